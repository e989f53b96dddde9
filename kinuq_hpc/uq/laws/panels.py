"""A density as a polynomial on each of many panels, accurate relative to itself far into the tails; its quantiles."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.special
from numpy.polynomial import chebyshev

from ...arrays import Flags, Floats, slices
from .law import LARGEST_VALUE

_DEGREE = 24
# The ends are among the points, so that no kink can hide between a panel's last point and its edge.
_POINTS = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE))
_EPSILON = float(np.finfo(float).eps)
_TOLERANCE = 2e-14
_MOST_LOG_RANGE = 6.0  # within a panel, or its low end loses digits to its high end
_MOST_STALLS = 2
_MOST_PANELS = 10_000
_HOPELESS_ERROR = 1e-4

_KNOTS = np.linspace(0, 2, 33)  # distances into a panel
_NEWTON_STEPS = 5  # a fixed number, so that no value depends on the others in its array
_VALUES_AT_ONCE = 4096


@dataclass(frozen=True)
class Density:
    log: Callable[[Floats], Floats]  # need not integrate to one over [low, high]
    mass_between: Callable[[Floats, Floats], Floats]  # on the same scale; for singular points
    low: float
    high: float
    centre: float  # a point among most of the mass
    spread: float  # roughly the width of that mass
    offset: float = 0.0  # `log` adds this to its argument, which limits the resolution
    noise: float = 0.0  # of `log`, as a share of all the mass, if it is more than rounding


@dataclass(frozen=True, eq=False)
class Panels:
    left: Floats
    right: Floats
    log_mass: Floats
    series: Floats  # [term, panel]: the Chebyshev series of the density on [-1, 1], where it integrates to one
    error: Floats  # relative to the panel's mass


def tabulate(density: Density, depth: float) -> Panels:
    """Cut a density into ascending panels, less those under exp(-depth) times the heaviest. None may be left."""
    with np.errstate(all="ignore"):  # densities overflow, underflow and have poles
        edges = np.unique(np.hstack([_edges_towards(end, density, depth) for end in (density.low, density.high)]))
        left, right, logs = _bisect(density, edges[:-1], edges[1:], depth)
        series, peak, error = _fit(logs)
        # Such a polynomial could be negative. These panels are slivers, or else their error bars any rule.
        hopeless = error > _HOPELESS_ERROR
        series[1:, hopeless] = 0
        integral = chebyshev.chebval(1, chebyshev.chebint(series, lbnd=-1))
        log_mass = peak + np.log(integral * (right - left) / 2)
        # Beside a pole, rounding spoils the density, but not the difference of the distribution function.
        # What error remains only moves mass within the panel.
        breadth = (right - left) / _local_scale(density, left, log_mass)
        spoilt = (breadth < 1e-3) & (error > 1e-13) & (error * np.exp(log_mass) > max(_EPSILON, density.noise))
        log_mass[spoilt] = np.log(density.mass_between(left[spoilt], right[spoilt]))
        error[spoilt] *= breadth[spoilt]
    kept = np.flatnonzero(np.isfinite(log_mass))
    kept = kept[np.argsort(left[kept])]
    return Panels(left[kept], right[kept], log_mass[kept], series[:, kept] / integral[kept], error[kept])


def _local_scale(density: Density, left: Floats, log_mass: Floats) -> Floats:
    """Return each panel's scale: the spread or, if a pole with most of the mass makes that tiny, the rest's reach."""
    weights = np.exp(log_mass - log_mass.max(initial=-np.inf))
    reach = (weights * np.abs(left - density.centre)).sum() / weights.sum()
    return np.asarray(np.maximum(density.spread, np.minimum(reach, np.abs(left + density.offset))))


def _edges_towards(end: float, density: Density, depth: float) -> list[float]:
    """List edges at doubling distances from the centre, up to `end` or to where no mass is left."""
    end = float(np.clip(end, -LARGEST_VALUE, LARGEST_VALUE))
    edges, distance, heaviest = [density.centre], density.spread, -np.inf
    while distance < abs(end - density.centre) / 1.5:
        edges.append(density.centre + np.copysign(distance, end - density.centre))
        log_mass = density.log(np.array(edges[-1:]))[0] + np.log(distance)
        if not log_mass > heaviest - depth and len(edges) > 2:
            return edges
        heaviest = max(heaviest, log_mass) if np.isfinite(log_mass) else heaviest
        distance *= 2
    return [*edges, end]


def _bisect(density: Density, left: Floats, right: Floats, depth: float) -> tuple[Floats, Floats, Floats]:
    """Halve panels until each is resolved, negligible, a sliver or mere noise. Also gives log density[point, panel]."""
    done, count, heaviest = [], 0, -np.inf
    parent_error, stalls = np.full(len(left), np.inf), np.zeros(len(left))
    while len(left):
        width = right - left
        logs = density.log(np.minimum(left + width * (1 + _POINTS[:, None]) / 2, right))
        _, peak, error = _fit(logs)
        heaviest = max(heaviest, np.nan_to_num(logs.min(axis=0) + np.log(width), nan=-np.inf, posinf=-np.inf).max())
        matters = peak + np.log(width) > heaviest - depth
        gentle = peak - logs.min(axis=0) <= _MOST_LOG_RANGE
        resolved = gentle & (error <= _TOLERANCE + _EPSILON * np.abs(peak))
        resolved |= np.log(error * width) + peak < np.log(density.noise) + heaviest
        resolution = np.spacing(np.maximum(np.abs(left), abs(density.offset)))
        sliver = width <= np.maximum(64 * resolution, 1e-60 * density.spread)
        stalls += gentle & _stalled(error, parent_error)
        count += len(left)
        final = resolved | sliver | (stalls >= _MOST_STALLS) | (count > _MOST_PANELS)
        kept, split = matters & final, matters & ~final
        done.append((left[kept], right[kept], logs[:, kept]))
        middle = (left + width / 2)[split]
        left, right = np.append(left[split], middle), np.append(middle, right[split])
        parent_error, stalls = np.tile(error[split], 2), np.tile(stalls[split], 2)
    left, right, logs = map(np.hstack, zip(*done, strict=True))
    return left, right, logs


def _stalled(error: Floats, parent_error: Floats) -> Flags:
    """Mark the panels whose error is noise. Halving cures a smooth error in both halves and a kink in one."""
    sibling_error = np.roll(error, len(error) // 2)
    return (error > parent_error / 8) & (sibling_error > error / 30)


def _fit(logs: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the series of each panel's density over its peak, the logarithm of that peak, and the relative error."""
    finite = np.isfinite(logs)
    logs = np.where(finite, logs, -np.inf)
    peak = logs.max(axis=0, initial=-np.inf)
    series = np.einsum("tp,pn->tn", _TO_SERIES, np.exp(logs - peak))
    return series, peak, np.where(finite.all(axis=0), np.abs(series[-3:]).max(axis=0) / series[0], 1.0)


class Tail:
    """Sums mass from the low end (`direction` 1) or from the high end (-1), so that this tail keeps its digits."""

    def __init__(self, panels: Panels, direction: int) -> None:
        self._start = (panels.left if direction > 0 else panels.right)[::direction]
        self._span = direction * (panels.right - panels.left)[::direction]
        self._mass = scipy.special.softmax(panels.log_mass)[::direction]
        self._before = np.append(0, self._mass.cumsum()[:-1])
        self._density = (panels.series * direction ** np.arange(len(panels.series))[:, None])[:, ::direction]
        # Mass is kept as distance times mean density, which is accurate relative to itself right up to an end.
        self._mean_density = np.einsum("tk,kp->tp", _running_mean(len(panels.series)), self._density)
        self._at_knots = _KNOTS * chebyshev.chebval(_KNOTS - 1, self._mean_density)

    def end(self, mass: Floats) -> Floats:
        """Return the point at which the tail of each `mass` ends."""
        values = np.empty(len(mass))
        for part in slices(len(mass), _VALUES_AT_ONCE):
            values[part] = self._invert(mass[part])
        return values

    def _invert(self, mass: Floats) -> Floats:
        panel = np.searchsorted(self._before, mass) - 1
        share = np.minimum((mass - self._before[panel]) / self._mass[panel], 1)
        density, mean_density = self._density[:, panel], self._mean_density[:, panel]
        # The nearest of a few knots is close enough for Newton's method, since a panel's density varies little.
        distance = _KNOTS[np.abs(self._at_knots[panel] - share[:, None]).argmin(axis=1)]
        for _ in range(_NEWTON_STEPS):
            excess = distance * chebyshev.chebval(distance - 1, mean_density, tensor=False) - share
            distance = np.clip(distance - excess / chebyshev.chebval(distance - 1, density, tensor=False), 0, 2)
        return np.asarray(self._start[panel] + self._span[panel] * distance / 2)


@cache
def _running_mean(terms: int) -> Floats:
    """Return the matrix that turns a Chebyshev series into that of its mean over [-1, x]."""
    means = [chebyshev.chebdiv(chebyshev.chebint(unit, lbnd=-1), [1, 1])[0] for unit in np.eye(terms)]
    return np.column_stack([np.pad(mean, (0, terms - len(mean))) for mean in means])
