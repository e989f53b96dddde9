"""The user's observables: expressions that are integrated against f."""

import numpy as np

from ..arrays import Floats
from ..case.expression import Expression
from ..equation.cell_values import CellValues
from ..equation.evaluation import by_velocities
from ..grid import Grid
from ..grid.decomposition import Patch
from ..points import Points


def averaged_over_space(
    expression: Expression, points: Points, grid: Grid, time: float, first: np.ufunc = np.positive
) -> Floats:
    """Return the mean over all of space of `first` of the expression, as [velocity, sample]."""
    averages = np.empty((grid.w_cells, len(points)))
    for rows, values in by_velocities(expression, points, grid, {**grid.positions(), "t": time}):
        averages[rows] = first(values).mean(axis=2)
    return averages


def summed_over_patch(
    expression: Expression, points: Points, grid: Grid, time: float, patch: Patch, f: Floats
) -> Floats:
    """Return the sum over a patch's positions of the expression times f[velocity, sample, position]."""
    pieces = by_velocities(expression, points, grid, {**grid.positions(patch), "t": time})
    return np.concatenate([(integrand * f[rows]).sum(axis=2) for rows, integrand in pieces])


class Integrand:
    """An observable's `expression` as a weight for each cell. `probes` and `end` are as `CellValues` takes them."""

    def __init__(self, expression: Expression, grid: Grid, probes: Points, end: float) -> None:
        self._grid, self._weights = grid, CellValues(expression, grid, probes, end, is_density=False)

    def averaged_over_space(self, points: Points, time: float, first: np.ufunc = np.positive) -> Floats:
        """Return the mean over all of space of `first` of the weights, as [velocity, sample]."""
        averages = np.empty((self._grid.w_cells, len(points)))
        for rows, weights in self._weights.by_velocities(points, time):
            averages[rows] = first(weights).mean(axis=2)
        return averages

    def summed_over_patch(self, points: Points, time: float, patch: Patch, f: Floats) -> Floats:
        """Return the sum over a patch's positions of the weights times f[velocity, sample, position]."""
        pieces = self._weights.by_velocities(points, time, patch)
        return np.concatenate([(weights * f[rows]).sum(axis=2) for rows, weights in pieces])
