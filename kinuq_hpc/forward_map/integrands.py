"""The user's observables: expressions that are integrated against f."""

import numpy as np

from ..arrays import Floats
from ..case.expression import Expression
from ..equation.cell_values import CellValues
from ..grid import Grid
from ..grid.compact import is_compact, space_weights
from ..grid.decomposition import SpatialCommunicator
from ..points import Points


class Integrand:
    """An observable's `expression` as a weight for each cell. `probes` and `end` are as `CellValues` takes them."""

    def __init__(self, expression: Expression, grid: Grid, probes: Points, end: float) -> None:
        self._grid, self._weights = grid, CellValues(expression, grid, probes, end, is_density=False)
        self._is_compact = is_compact(grid)

    @property
    def order(self) -> int:
        """The order of the integral's own error, if f is smooth."""
        return self._weights.order if self._is_compact else 2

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
        sums, extremes = np.zeros((3, *masses.shape)), np.full((2, masses.shape[1]), -np.inf)
        for rows, layers in self._weights.in_layers(points, time):
            self._widen(extremes, layers[0])
            for own, weights in zip(sums, layers, strict=False):
                own[rows] = (weights * space_weights(self._grid) if weights.shape[2] > 1 else weights).mean(
                    axis=2
                ) * masses[rows]
        return (
            _within(sums.sum(axis=1), extremes, masses.sum(axis=0)) if self._is_compact else _limited(sums.sum(axis=1))
        )

    def over_patches(self, points: Points, time: float, spatial: SpatialCommunicator, f: Floats) -> Floats:
        """Return the integral[sample] from f[velocity, sample, position] on each rank's patch. Collective."""
        grid, sums, extremes = self._grid, np.zeros((3, *f.shape[:2])), np.full((2, f.shape[1]), -np.inf)
        for rows, layers in self._weights.in_layers(points, time, spatial.split.patch(grid.x_shape)):
            self._widen(extremes, layers[0])
            for own, weights in zip(sums, layers, strict=False):
                own[rows] = (weights * f[rows]).sum(axis=2)
        if self._is_compact:
            sums[2] = f.sum(axis=2)  # the mass, in place of a bound
        sums = spatial.sum((sums * grid.w_weights[:, None]).sum(axis=1) * grid.dx)
        return _within(sums, spatial.max(extremes), sums[2]) if self._is_compact else _limited(sums)

    def _widen(self, extremes: Floats, weights: Floats) -> None:
        """Take weights[velocity, sample, position] into each sample's negated minimum and its maximum."""
        if self._is_compact:
            np.maximum(extremes, [-weights.min(axis=(0, 2)), weights.max(axis=(0, 2))], out=extremes)


def _within(sums: Floats, extremes: Floats, mass: Floats) -> Floats:
    """Add what f's slope brings, but keep within the weights' range, which an interpolant that rings may leave."""
    return np.asarray(np.clip(sums[0] + sums[1], -extremes[0] * mass, extremes[1] * mass))


def _limited(sums: Floats) -> Floats:
    """Add what f's slope brings, but no more than a positive f could, so that a share stays within 0 and 1."""
    plain, by_slope, bound = sums
    return np.asarray(plain + np.clip(by_slope, -np.abs(bound), np.abs(bound)))
