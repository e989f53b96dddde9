"""From the values q0, q1 and q2 of a quantity on grids 1, r and r^2 times as coarse, to the error of q0.

If the error is c h^p, the changes grow by the factor (q1 - q2) / (q0 - q1) = r^p, and

    error = |q0 - q1| / (r^p - 1).

As in Roache's grid convergence index, p is the order that is observed, but no more than the scheme's, and a factor
of safety turns the estimate into a bound.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats

# The factor of safety, by order. Nearer grids need less, as the first coarser one is more like the case's own.
_SAFETY = (2, 4), (2, 1.75)
# Below this order the grids hardly converge, and the error is a guess.
_STALLED = math.log2(1.5)
# The least order that is believed, by the rule's. Where 4 is due, less than 2 means that the coarsest grid has missed
# all that it can; should it be real, the factor of safety still covers an order of 1.3.
_LEAST_ORDERS = (2, 4), (_STALLED, 2)
# The first change can vanish by chance, where terms of two orders cancel. The error is then taken for this share of
# what the second alone would show: it is 0.27 for the orders 2 and 4, and 0.86 for 2 and 3.
_SHARE_OF_SECOND = 0.75


@dataclass(frozen=True)
class Richardson:
    """The rule for grids that are each `ratio` times as coarse as the last, and errors of this `order` at most."""

    ratio: float
    order: Floats | float

    @property
    def least_growth(self) -> float:
        """The second change over the first, below which the grids do not converge."""
        return float(self.ratio**_STALLED)

    @property
    def _safety(self) -> Floats:
        return np.asarray(np.interp(self.order, *_SAFETY))

    def seen_order(self, first: Floats, second: Floats) -> Floats:
        """Return the order that two positive changes show, but at least half of the rule's."""
        tiny = np.finfo(float).tiny
        order = (np.log(second + tiny) - np.log(first + tiny)) / math.log(self.ratio)
        return np.asarray(order.clip(self.order / 2, self.order))

    def bound(
        self, first: Floats, second: Floats, irregularity: Floats | float = 0.0, first_ratio: Floats | None = None
    ) -> Floats:
        """Bound the error of q0 from the changes q0 - q1 and q1 - q2.

        From an `irregularity` of 1 on, their growth is not believed, and the order is taken for half at most.
        The first coarser grid may have a `first_ratio` that falls short of the rule's.
        """
        ratio, most = self.ratio, self.ratio**self.order
        growth = np.divide(second, first, out=most * np.ones_like(first), where=first != 0)
        # Changes of opposite signs show no order, so it is taken for half.
        growth = np.where(growth < 0, most**0.5, growth.clip(ratio ** np.interp(self.order, *_LEAST_ORDERS), most))
        if first_ratio is not None:
            growth **= np.log(first_ratio) / np.log(ratio)
        first, second = np.abs(first), np.abs(second)
        regular = np.maximum(first / (growth - 1), _SHARE_OF_SECOND * second / (most * (most - 1)))
        irregular = np.maximum(first, second / most) / (most**0.5 - 1)
        return np.asarray(self._safety * np.maximum(regular, irregularity * irregular))

    def term_by_term(self, first: Floats, second: Floats) -> Floats:
        """Bound the error of q0 where both coarser grids take the same shorter steps, and so differ only in space.

        The second change then shows the cells' error. What that does not explain of the first is the step's.
        """
        most = self.ratio**self.order
        of_cells = second / (most * (most - 1))
        return np.asarray(self._safety * (np.abs(of_cells) + np.abs(first - (most - 1) * of_cells)))
