"""The values that an observable can take, whatever f is, and quantiles that are held to them."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..forward_map.map import ForwardMap
from ..grid import Grid
from .designs.samples import latin_lattice
from .inputs import Inputs

_VALUES_AT_ONCE, _VALUES_AT_ALL_TIMES = 2**17, 2**22
# Of a range's width: how far round-off, or an f that is slightly negative, may take a solve beyond it.
_SLACK = 0.02
_POINTS, _MULTIPLIER = 251, 76
_FEWEST_PLACES_ON_AN_AXIS = 5
_ANY = -math.inf, math.inf


def confined(quantiles: Floats, seen: Floats, forward: ForwardMap, inputs: Inputs) -> Floats:
    """Clip quantiles[output, observable, level] to the observables' ranges. It needs no other rank.

    True solves gave seen[point, output, observable], which may be NaN. Where they lie well beyond a range, the search
    for it has missed something, and they widen it.
    """
    quantiles, ranges = quantiles.copy(), Ranges(forward, inputs)
    least, most = np.fmin.reduce(seen, initial=np.inf), np.fmax.reduce(seen, initial=-np.inf)
    for column, name in enumerate(forward.observables):
        low, high = np.array([ranges.of(name, time) for time in forward.timeline.outputs]).T
        if name in forward.discretisation.case.observables:
            slack = _SLACK * np.minimum(high - low, np.abs(most[:, column] - least[:, column]).max())
            low = np.where(least[:, column] < low - slack, least[:, column], low)
            high = np.where(most[:, column] > high + slack, most[:, column], high)
        quantiles[:, column] = quantiles[:, column].clip(low[:, None], high[:, None])
    return quantiles


class Ranges:
    """The least and the greatest value of each of a map's observables, over all f >= 0 and all inputs."""

    def __init__(self, forward: ForwardMap, inputs: Inputs) -> None:
        discretisation, self._inputs = forward.discretisation, inputs
        self._grid, self._expressions = discretisation.grid, discretisation.case.observables
        mass, self._outputs = discretisation.model.mass, len(forward.timeline.outputs)
        self._mass = mass.initial if mass.is_conserved else None
        self._built_in = _built_in(self._grid, self._mass)
        self._known: dict[tuple[str, float], tuple[float, float]] = {}

    def of(self, name: str, time: float) -> tuple[float, float]:
        if name not in self._expressions:
            return self._built_in.get(name, _ANY)
        key = name, time * ("t" in self._expressions[name].variables)
        if key not in self._known:
            low, high = self._integrand_extremes(*key)
            if self._mass is None:
                self._known[key] = -math.inf if low < 0 else 0.0, math.inf if high > 0 else 0.0
            else:
                self._known[key] = low * self._mass, high * self._mass
        return self._known[key]

    def _integrand_extremes(self, name: str, time: float) -> tuple[float, float]:
        """Search the cells' centres and edges, or as many evenly spaced places as are affordable."""
        expression = self._expressions[name]
        values = self._spanning_values if expression.variables & self._inputs.laws.keys() else {}
        axes = {key: axis for key, axis in self._grid.axes.items() if key in expression.variables}
        budget = min(_VALUES_AT_ONCE, _VALUES_AT_ALL_TIMES / (self._outputs if "t" in expression.variables else 1))
        affordable = (budget / (_POINTS if values else 1)) ** (1 / max(len(axes), 1))
        count = max(_FEWEST_PLACES_ON_AN_AXIS, int(affordable) | 1)
        places = [np.linspace(axis.min, axis.max, min(count, 2 * axis.cells + 1)) for axis in axes.values()]
        place = {key: own.reshape(-1, 1, 1) for key, own in zip(axes, np.meshgrid(*places), strict=True)}
        with suppress(Exception):  # a callable need not work where no solve takes it
            found = expression({**place, **{key: own[None, :, None] for key, own in values.items()}, "t": time})
            if not np.isnan(found).all():
                return float(np.nanmin(found)), float(np.nanmax(found))
        return _ANY

    @cached_property
    def _spanning_values(self) -> dict[str, Floats]:
        """Return the inputs on a lattice, whose outermost values are moved to the ends of each germ's law."""
        germs = latin_lattice(self._inputs.germs, _POINTS, _MULTIPLIER)
        for name, own in germs.items():
            own[[own.argmin(), own.argmax()]] = self._inputs.germs[name].quantile(np.array([0.0, 1.0]))
        return self._inputs.points("point", np.arange(_POINTS), germs).values


def _built_in(grid: Grid, mass: float | None) -> dict[str, tuple[float, float]]:
    """Return the ranges of the moments and the diagnostics. `mass` is None if it is not conserved."""
    velocities = grid.velocity.values()
    ranges = {f"{name}_mean": (axis.min, axis.max) for name, axis in grid.velocity.items()}
    if grid.is_planar:
        ranges["w_mean"] = 0.0, math.hypot(*(axis.extent for axis in velocities))
    ranges["w_variance"] = 0.0, sum(axis.length**2 for axis in velocities) / 4
    ranges["entropy_dissipation"] = 0.0, math.inf
    ranges |= {"gini": (0.0, 1.0), "top_10_percent_share": (0.1, 1.0), "top_1_percent_share": (0.01, 1.0)}
    if mass is None:
        return ranges | {"mass": (0.0, math.inf)}
    return ranges | {"mass": (mass, mass), "relative_entropy": (0.0, math.inf)}
