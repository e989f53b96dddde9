"""Which laws are better integrated in their normal scores than by their own Gauss rules."""

import numpy as np

from .classical import Beta
from .elementary import Normal
from .law import Law

# Beyond it lies a probability of 1e-15, where quantile functions give out.
LARGEST_SCORE = 8.0
# From half that score to it, an exponential tail goes under 4 times as far out; a lognormal of log_std 0.35 goes 5.
_HEAVY_GROWTH = 5.0
# From a score of 1 to the largest, an exponential tail goes 30 times as far out.
_LONG_REACH = 50.0
# In widths of the middle 68% of the law. Past it, a function that varies over that width is off by about 1e-4 or more.
_WIDEST_GAP = 0.75
# The quantiles of fewer values are too coarse a staircase for a rule in the scores.
_FEWEST_ATOMS = 100


def is_unbounded(law: Law) -> bool:
    return not (isinstance(law, Normal) or np.isfinite(law.support).all())


def misleads_its_rule(law: Law, nodes: int) -> bool:
    """Whether a heavy tail makes that rule wrong, while the decay of an expansion in it gives no sign.

    An unbounded one has too few moments, or shares them all with other laws, to which its rules then converge.
    A truncated one has rules that converge in the end, but until then spend nearly all their nodes on the tail.
    """
    if isinstance(law, Normal | Beta) or (law.atoms and law.atoms <= max(nodes, _FEWEST_ATOMS)):
        return False
    scores = np.outer([1, LARGEST_SCORE / 2, LARGEST_SCORE], [-1, 1])
    near, halfway, far = np.abs(law.from_score(scores) - law.from_score(np.zeros(1)))
    if is_unbounded(law):
        return bool((far > _HEAVY_GROWTH * halfway).any())
    if not 0 < _LONG_REACH * near.max() < far.max():
        return False
    places, weights = law.gauss_rule(max(nodes, 2))
    heaviest = int(weights.argmax())
    return bool(np.diff(places[max(heaviest - 1, 0) : heaviest + 2]).max() > _WIDEST_GAP * near.sum())
