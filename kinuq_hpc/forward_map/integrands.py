"""The user's observables: expressions that are integrated against f."""

import numpy as np

from ..arrays import Floats
from ..case.expression import Expression
from ..equation.cell_values import CellValues
from ..grid import Grid
from ..grid.decomposition import SpatialCommunicator
from ..points import Points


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

    def cuts_cells(self, points: Points, time: float) -> bool:
        """Say whether any weight differs from the value at its cell's centre."""
        return any(len(layers) > 1 for _, layers in self._weights.in_layers(points, time))

    def over_velocities(self, points: Points, time: float, masses: Floats) -> Floats:
        """Return the integral[sample] from masses[velocity, sample], if f or the weights are uniform in space."""
        sums = np.zeros((3, *masses.shape))
        for rows, layers in self._weights.in_layers(points, time):
            for own, weights in zip(sums, layers, strict=False):
                own[rows] = weights.mean(axis=2) * masses[rows]
        return _limited(sums.sum(axis=1))

    def over_patches(self, points: Points, time: float, spatial: SpatialCommunicator, f: Floats) -> Floats:
        """Return the integral[sample] from f[velocity, sample, position] on each rank's patch. Collective."""
        grid, sums = self._grid, np.zeros((3, *f.shape[:2]))
        for rows, layers in self._weights.in_layers(points, time, spatial.split.patch(grid.x_shape)):
            for own, weights in zip(sums, layers, strict=False):
                own[rows] = (weights * f[rows]).sum(axis=2)
        return _limited(spatial.sum((sums * grid.w_weights[:, None]).sum(axis=1) * grid.dx))


def _limited(sums: Floats) -> Floats:
    """Add what f's slope brings, but no more than a positive f could, so that a share stays within 0 and 1."""
    plain, by_slope, bound = sums
    return np.asarray(plain + np.clip(by_slope, -np.abs(bound), np.abs(bound)))
