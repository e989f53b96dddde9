"""Heavy tails, which are better integrated in another variable than by their own Gauss rules."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from .classical import Beta
from .discrete import Discrete
from .elementary import Normal
from .law import Law

# Beyond it lies a probability of 1e-15, where quantile functions give out.
_LARGEST_SCORE = 8.0
# From half that score to it, an exponential tail goes under 4 times as far out; a lognormal of log_std 0.35 goes 5.
_HEAVY_GROWTH = 5.0
# From a score of 1 to the largest, a normal law goes 8 times as far out.
_LONG_REACH = 8.2
# A law's own rule is exact for polynomials, so it gives way only if it is this far off, and the other much less so.
_TOLERATED_ERROR, _LEAST_GAIN = 1e-2, 2.0
_FEWEST_ATOMS = 100


class StandIn(NamedTuple):
    """A law, as a function of another."""

    germ: Law
    realise: Callable[[Floats], Floats]


def from_score(law: Law, scores: Floats) -> Floats:
    return law.from_score(scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE))


def stand_in_for(law: Law) -> StandIn:
    """The normal score. A bounded law is drawn in by asinh instead, which keeps its farthest values in sight."""
    if is_unbounded(law):
        return StandIn(Normal(0.0, 1.0), partial(from_score, law))
    (median, width), (values, weights) = _bulk(law), _fine_rule(law)
    germ = Discrete(np.arcsinh((values - median) / width), weights)
    return StandIn(germ, lambda drawn_in: (median + width * np.sinh(drawn_in)).clip(*law.support))


def is_unbounded(law: Law) -> bool:
    return not (isinstance(law, Normal) or np.isfinite(law.support).all())


def misleads_its_rule(law: Law, nodes: int) -> bool:
    """Whether a heavy tail makes that rule wrong, while the decay of an expansion in it gives no sign.

    An unbounded one has too few moments, or shares them all with other laws, to which its rules then converge.
    A bounded one has rules that converge in the end, but until then spend nearly all their nodes on the tail.
    """
    if isinstance(law, Normal | Beta) or (law.atoms and law.atoms <= max(nodes, _FEWEST_ATOMS)):
        return False
    median, width = _bulk(law)
    near, halfway, far = np.abs(law.from_score(np.outer([1, _LARGEST_SCORE / 2, _LARGEST_SCORE], [-1, 1])) - median)
    if is_unbounded(law):
        return bool((far > _HEAVY_GROWTH * halfway).any())
    if far.max() < _LONG_REACH * near.max():
        return False

    def probes(values: Floats, weights: Floats) -> Floats:
        """The means of a step and of a bump as wide as the bulk."""
        step = np.tanh((values - median) / width)
        return np.array([step, step**2]) @ weights

    truth = probes(*_fine_rule(law))
    own_error = np.abs(probes(*law.gauss_rule(nodes)) - truth).max()
    if own_error < _TOLERATED_ERROR:
        return False
    germ, realise = stand_in_for(law)
    germs, weights = germ.gauss_rule(nodes)
    return bool(_LEAST_GAIN * np.abs(probes(realise(germs), weights) - truth).max() < own_error)


def _bulk(law: Law) -> tuple[float, float]:
    """The median, and its distance from the nearer of the 16% and 84% quantiles; or failing that, the next value."""
    median = float(law.from_score(np.zeros(1))[0])
    distances = np.abs(law.from_score(np.array([-1.0, 1.0])) - median)
    if not distances.any():
        distances = np.abs(_fine_rule(law)[0] - median)
    return median, float(distances[distances > 0].min(initial=np.inf))


def _fine_rule(law: Law) -> tuple[Floats, Floats]:
    """The trapezoid rule in the score, which is exact to round-off where the density is smooth."""
    if law.atoms:
        return law.gauss_rule(law.atoms)
    scores = np.linspace(-1, 1, 4001) * (_LARGEST_SCORE + 2)  # what lies beyond still counts in a high moment
    weights = np.exp(-(scores**2) / 2)
    return from_score(law, scores), weights / weights.sum()
