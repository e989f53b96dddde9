"""Heavy tails, which are better integrated in another variable than by their own Gauss rules."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ...arrays import Floats
from .classical import Beta, Normal
from .discrete import Discrete
from .law import Law

# Beyond it lies a probability of 1e-15, where quantile functions give out.
_LARGEST_SCORE = 8.0
# From half that score to it, an exponential tail goes under 4 times as far out; a lognormal of log_std 0.35 goes 5.
_HEAVY_GROWTH = 5.0
# From a score of 1 to the largest, a normal law goes 8 times as far out.
_LONG_REACH = 8.2
# A law's own rule is exact for polynomials, so it gives way only if it is this far off, and the other much less so.
_TOLERATED_ERROR, _TIMES_THE_USUAL, _LEAST_GAIN = 1e-2, 3.0, 2.0
# A bulk this much narrower on one side is a pole of the density, or one value of data, and has no width of its own.
_POLE = 1e-3
_FEWEST_ATOMS = 100
_NORMAL = Normal(0.0, 1.0)

Rule: TypeAlias = tuple[Floats, Floats]  # nodes and weights


class StandIn(NamedTuple):
    """A law, written as the function `realise` of a `germ` whose tail is lighter."""

    germ: Law
    realise: Callable[[Floats], Floats]


def from_score(law: Law, scores: Floats) -> Floats:
    return law.from_score(scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE))


def stand_in_for(law: Law) -> StandIn:
    """Write a law as a function of its normal score or, if bounded, of an asinh, which keeps its farthest values."""
    if is_unbounded(law):
        return StandIn(_NORMAL, partial(from_score, law))
    values, weights = fine = _fine_rule(law)
    median, width = _bulk(law, fine)
    germ = Discrete(np.arcsinh((values - median) / width), weights)
    return StandIn(germ, lambda drawn_in: (median + width * np.sinh(drawn_in)).clip(*law.support))


def is_unbounded(law: Law) -> bool:
    return not (isinstance(law, Normal) or np.isfinite(law.support).all())


def misleads_its_rule(law: Law, nodes: int) -> bool:
    """Say whether a heavy tail makes the law's Gauss rule wrong, while the decay of an expansion gives no sign.

    An unbounded one has too few moments, or shares them all with other laws, to which its rules then converge.
    A bounded one has rules that converge in the end, but until then spend nearly all their nodes on the tail.
    """
    if isinstance(law, Normal | Beta) or (law.atoms and law.atoms <= max(nodes, _FEWEST_ATOMS)):
        return False
    median = law.from_score(np.zeros(1))
    near, halfway, far = np.abs(law.from_score(np.outer([1, _LARGEST_SCORE / 2, _LARGEST_SCORE], [-1, 1])) - median)
    if is_unbounded(law):
        return bool((far > _HEAVY_GROWTH * halfway).any())
    if far.max() <= _LONG_REACH * near.max():
        return False
    fine, own = _fine_rule(law), law.gauss_rule(nodes)
    bulk = _bulk(law, fine)
    # With few nodes even a normal law's rule is rough.
    usual = _error_in_bulk(_NORMAL.gauss_rule(nodes), _fine_rule(_NORMAL), 0.0, 1.0)
    own_error = _error_in_bulk(own, fine, *bulk)
    if own_error < max(_TOLERATED_ERROR, _TIMES_THE_USUAL * usual):
        return False
    germ, realise = stand_in_for(law)
    germs, weights = germ.gauss_rule(nodes)
    other = realise(germs), weights
    return _LEAST_GAIN * max(_error_in_bulk(other, fine, *bulk), _error_in_spread(other, fine)) < own_error


def _error_in_bulk(rule: Rule, fine: Rule, median: float, width: float) -> float:
    """Return a rule's larger error in the means of a step and of a bump, each as wide as the law's bulk."""
    rough, exact = (np.tanh((values - median) / width) ** [[1], [2]] @ weights for values, weights in (rule, fine))
    return float(np.abs(rough - exact).max())


def _error_in_spread(rule: Rule, fine: Rule) -> float:
    """Return a rule's relative error in the mean distance from the law's mean, which no heavy tail dominates."""
    mean = fine[0] @ fine[1]
    rough, exact = (np.abs(values - mean) @ weights for values, weights in (rule, fine))
    return float(abs(rough / exact - 1))


def _bulk(law: Law, fine: Rule) -> tuple[float, float]:
    """Return the median and its distance from the nearer of the 16% and 84% quantiles; at a pole, the mean distance."""
    low, median, high = law.from_score(np.array([-1.0, 0.0, 1.0]))
    narrow, wide = sorted([median - low, high - median])
    return median, narrow if narrow > _POLE * wide else np.abs(fine[0] - median) @ fine[1]


def _fine_rule(law: Law) -> Rule:
    """Return the trapezoid rule in the normal score, which is exact to round-off where the density is smooth."""
    if law.atoms:
        return law.gauss_rule(law.atoms)
    scores = np.linspace(-1, 1, 4001) * (_LARGEST_SCORE + 2)  # what lies beyond still counts in a high moment
    weights = np.exp(-(scores**2) / 2)
    return from_score(law, scores), weights / weights.sum()
