"""From the values q1, q2 and q4 of a quantity on grids 1, 2 and 4 times as coarse, to the error of q1.

If the error is c h^p, the changes grow by the ratio (q2 - q4) / (q1 - q2) = 2^p, and

    error = |q1 - q2| / (2^p - 1).

As in Roache's grid convergence index, p is the order that is observed, but no more than the scheme's, and a factor
of safety turns the estimate into a bound.
"""

import numpy as np

from ...arrays import Floats

_SAFETY = 2.0
_SCHEME_RATIO = 4.0
# Below this ratio the grids hardly converge, and the error is a guess.
LEAST_RATIO = 1.5
# The first change can vanish by chance, where terms of two orders cancel. The error is then about this share of the
# second: 1/45 for the orders 2 and 4, and 1/14 for 2 and 3.
_SHARE_OF_SECOND = 1 / 16


def richardson(first: Floats, second: Floats, irregularity: Floats | float = 0.0) -> Floats:
    """Bound the error of q1 from the changes q1 - q2 and q2 - q4.

    From an `irregularity` of 1 on, their ratio is not believed, and the order is taken for 1 at most.
    """
    ratio = np.divide(second, first, out=np.full(first.shape, _SCHEME_RATIO), where=first != 0)
    # Changes of opposite signs show no order, so the error is taken for as large as the last change.
    ratio = np.where(ratio < 0, 2.0, ratio.clip(LEAST_RATIO, _SCHEME_RATIO))
    regular = np.maximum(np.abs(first) / (ratio - 1), _SHARE_OF_SECOND * np.abs(second))
    return np.asarray(_SAFETY * np.maximum(regular, irregularity * np.maximum(np.abs(first), np.abs(second) / 4)))


def term_by_term(first: Floats, second: Floats) -> Floats:
    """Bound the error of q1 where both coarser grids take far shorter steps than it, and so differ only in space.

    The second change then shows the cells' error. What that does not explain of the first is the step's.
    """
    of_cells = second / (_SCHEME_RATIO * (_SCHEME_RATIO - 1))
    return np.asarray(_SAFETY * (np.abs(of_cells) + np.abs(first - (_SCHEME_RATIO - 1) * of_cells)))
