"""The f of agents that enter. A beam narrower than a cell keeps its mass and mean, and so brings in the right flux."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Floats, Ints
from ..case.expression import Expression
from ..grid import Grid
from ..points import Points
from .evaluation import function_of
from .factors import PROBED_PARTS, Factor
from .function import Function, Place, one_time_after_another


class InflowData:
    """A case's `expression` in the cells of the velocities. `probes` and `end` are as `CellValues` takes them."""

    def __init__(self, expression: Expression, grid: Grid, probes: Points, end: float) -> None:
        self._expression, self._grid = expression, grid
        self._amplitude, profile = expression.split(grid.velocity)
        # If the profile varies along the boundary or in time, each place and time counts as a sample of its own.
        ranges = {name: (axis.min, axis.max) for name, axis in grid.space.items()}
        ranges |= {} if expression.is_callable else {"t": (0.0, end)}
        self._others = sorted(ranges.keys() & profile.variables)
        probed = {name: np.interp(PROBED_PARTS, (0, 1), ranges[name]).reshape(1, 1, -1) for name in self._others}
        self._probes, self._end = self._spread(probes, probed)[0], end
        self._profile = Factor(profile, grid.velocity, self._probes, end, is_density=True)

    @property
    def is_amended(self) -> bool:
        """Whether it has a jump or a narrow peak within a cell, at the probes."""
        times = [part * self._end for part in PROBED_PARTS] if self._takes_one_time else [0.0]
        return any(self._profile.amendments(self._probes, time).values.size for time in times)

    def inflow_function(self, points: Points) -> Function:
        """The solver's state at these points, as a function that checks its values whenever it is evaluated."""
        function = function_of(self._expression, points, non_negative=True)
        at = partial(self._state, function, points)
        return replace(function, at=partial(one_time_after_another, at) if self._takes_one_time else at)

    @property
    def _takes_one_time(self) -> bool:
        return self._expression.is_callable and "t" in self._expression.variables

    def _state(self, function: Function, points: Points, place: Place) -> Floats:
        values = self._amended(function, points, place)
        for name, axis in self._grid.velocity.items() if self._grid.has_volumes else ():
            values = values * axis.volumes[np.searchsorted(axis.faces, place[name])]
        return values

    def _amended(self, function: Function, points: Points, place: Place) -> Floats:
        values, time = function.at(place), float(place["t"]) if self._takes_one_time else 0.0
        spread, samples = self._spread(points, place, values.ndim)
        found = self._profile.amendments(spread, time)
        if not found.values.size:
            return values
        axes = self._profile.axes
        indices = {name: np.searchsorted(axis.faces, place[name]) for name, axis in axes.items()}
        (profile,), is_amended = self._profile.layers(found, spread, time, samples, indices)
        inputs = {name: column.reshape(1, -1, *[1] * (values.ndim - 2)) for name, column in points.values.items()}
        return np.where(is_amended, profile * np.abs(self._amplitude({**place, **inputs})), values)

    def _spread(self, points: Points, place: Place, axes: int = 3) -> tuple[Points, Ints]:
        """Each point at each of the place's positions and times, and the number of each, shaped as for the place."""
        own = np.arange(len(points)).reshape(1, -1, *[1] * (axes - 2))
        own, *others = np.broadcast_arrays(own, *(place[name] for name in self._others))
        spread = points[own.ravel()]  # type: ignore[index]
        columns = {name: values.ravel() for name, values in zip(self._others, others, strict=True)}
        return replace(spread, values=spread.values | columns), np.arange(own.size).reshape(own.shape)
