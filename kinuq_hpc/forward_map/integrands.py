"""The user's observables: expressions that are integrated against f."""

import numpy as np

from ..arrays import Floats
from ..case.expression import Expression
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
