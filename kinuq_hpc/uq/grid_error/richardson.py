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
_SAFETY = (2, 4), (2, 1.6)
# Below this order the grids hardly converge, and the error is a guess.
_STALLED = math.log2(1.5)
# The least order that is believed, by the rule's. Where 4 is due, less than 2 means that the coarsest grid has missed
# all that it can; should it be real, the factor of safety still covers an order of 1.4.
_LEAST_ORDERS = (2, 4), (_STALLED, 2)
# The first change can vanish by chance, where terms of two orders cancel. The error is then taken for this share of
# what the second alone would show: it is 0.27 for the orders 2 and 4, and 0.86 for 2 and 3.
_SHARE_OF_SECOND = 0.75
# On nearer cells it is 2.6 for the orders 4 and 6, which the factor of safety makes up.
_SHARE_ON_NEARER_CELLS = 1.6
# A step's error that norms hide is from none to twice the cells' part of the first change. This much is assumed.
_SHARE_OF_HIDDEN = 0.8


@dataclass(frozen=True)
class Richardson:
    """The rule for grids whose steps are each `ratio` times the last one's, and errors of this `order` in that at most.

    Cells of a higher order have a smaller `cell_ratio`, so that their error grows as the steps' does.
    """

    ratio: float
    cell_ratio: float
    order: Floats | float
    is_of_norms: bool = False  # which, unlike an observable's changes, hardly vanish by chance

    @property
    def least_growth(self) -> float:
        """The second change over the first, below which the grids do not converge."""
        return float(self.ratio**_STALLED)

    @property
    def _safety(self) -> Floats:
        return np.asarray(np.interp(self.order, *_SAFETY))

    def seen_order(self, first: Floats, second: Floats) -> Floats:
        """Return the order that two positive changes show, but at least half of the rule's in the cells."""
        tiny = np.finfo(float).tiny
        order = (np.log(second + tiny) - np.log(first + tiny)) / math.log(self.ratio)
        return np.asarray(order.clip(self.order / 2 * math.log(self.cell_ratio, self.ratio), self.order))

    def bound(
        self, first: Floats, second: Floats, irregularity: Floats | float = 0.0, first_ratio: Floats | None = None
    ) -> Floats:
        """Bound the error of q0 from the changes q0 - q1 and q1 - q2.

        From an `irregularity` of 1 on, their growth is not believed, and the order is taken for half at most.
        The first coarser grid may have a `first_ratio` that falls short of the rule's.
        """
        ratio, most = self.ratio, self.ratio**self.order
        growth = np.divide(second, first, out=most * np.ones_like(first), where=first != 0)
        may_vanish = (self.cell_ratio < ratio and not self.is_of_norms) & ((growth < 0) | (growth >= most))
        # Changes of opposite signs show no order, so it is taken for half the highest that the cells can have.
        growth = np.where(
            growth < 0,
            most ** (0.5 * math.log(ratio, self.cell_ratio)),
            growth.clip(ratio ** np.interp(self.order, *_LEAST_ORDERS), most),
        )
        share = np.where(may_vanish, _SHARE_ON_NEARER_CELLS, _SHARE_OF_SECOND)
        if first_ratio is not None:
            growth **= np.log(first_ratio) / np.log(ratio)
        first, second = np.abs(first), np.abs(second)
        regular = np.maximum(first / (growth - 1), share * second / (most * (most - 1)))
        irregular = np.maximum(first, second / most) / (self.cell_ratio ** (self.order / 2) - 1)
        return np.asarray(self._safety * np.maximum(regular, irregularity * irregular))

    def term_by_term(self, first: Floats, second: Floats) -> Floats:
        """Bound the error of q0 where both coarser grids take the same shorter steps, and so differ only in space.

        The second change then shows the cells' error. What that does not explain of the first is the step's.
        """
        most = self.ratio**self.order
        of_cells = second / (most * (most - 1))
        return np.asarray(self._safety * (np.abs(of_cells) + np.abs(first - (most - 1) * of_cells)))

    def of_hidden_steps(self, second: Floats) -> Floats:
        """Guess, for those grids, at a step's error that the cells' part of the first change has cancelled."""
        return np.asarray(_SHARE_OF_HIDDEN * second / self.ratio**self.order)
