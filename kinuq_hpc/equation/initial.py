"""Initial data. Every rank sums over all of space; in the plane a few velocities at a time, so none holds all of f."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..case.expression import Expression
from ..grid.decomposition import WHOLE, Patch
from ..points import InadmissiblePointsError, Points
from .cell_values import CellValues, on_middles
from .evaluation import evaluate, reject
from .mass import MassBalance


class _Sums(NamedTuple):
    """Data in units of its peak[sample], so that no sum overflows."""

    marginal: Floats  # the mean over space of the solver's state, [velocity, sample]
    peak: Floats
    whole: Floats | None  # [velocity, sample, position], on a line


class InitialData:
    """A case's `expression` in the cells, scaled to the initial `mass`. The rest is as `CellValues` takes it.

    Where the expression has no random input, results have one sample, which stands for all.
    """

    def __init__(self, expression: Expression, mass: MassBalance, probes: Points, *, is_smooth: bool = False) -> None:
        self._expression, self._mass, self._grid = expression, mass, mass.grid
        self._values = CellValues(expression, self._grid, probes, is_density=True, is_smooth=is_smooth)
        self._last: tuple[Points, _Sums] | None = None

    def validate(self, points: Points) -> None:
        """Raises InadmissiblePointsError if the data is negative, not finite, or zero everywhere."""
        if not (self._grid.is_planar or self._expression.variables.isdisjoint(points.values)):
            values = evaluate(self._expression, points, on_middles(self._grid).coordinates, non_negative=True)
            if values.any(axis=(0, 2)).all():  # then only each batch need look between the centres
                return
        self._sums(points)

    def is_amended(self, points: Points) -> bool:
        """Whether it has a jump or a narrow peak within a cell."""
        return self._values.is_amended(points)

    @property
    def rough_axes(self) -> frozenset[str]:
        """On a compact grid: the axes along which it has a kink or worse, about which f at t = 0 is of lower order."""
        return self._values.rough_axes

    @property
    def order(self) -> int:
        """On a compact grid: the order of the error in its moments, and so of what it leaves once f is smooth."""
        return self._values.order

    def fill(self, f: Floats, points: Points, patch: Patch = WHOLE) -> None:
        """Write the solver's state on this patch into f[velocity, sample, position]."""
        marginal, peak, whole = self._sums(points)
        scale = (self._mass.initial / self._grid.integrate(marginal[:, :, None]) * self._grid.volumes[:, None])[
            ..., None
        ]
        if whole is not None:
            np.multiply(whole if whole.shape[2] == 1 else whole[:, :, patch[0]], scale, out=f)
            return
        for rows, values in self._values.by_velocities(points, patch=patch):
            f[rows] = values / peak[:, None] * scale[rows]

    def on_grid(self, points: Points) -> Floats:
        """The data on all of space, as f[velocity, sample, position]."""
        f = np.empty((self._grid.w_cells, len(points), self._grid.x_cells))
        self.fill(f, points)
        return f

    def fractions(self, points: Points) -> Floats:
        """The fraction of the mass at each velocity, as [velocity, sample]."""
        masses = self._profile(points) * self._grid.w_weights[:, None]
        return np.asarray(masses / masses.sum(axis=0))

    def moments(self, points: Points) -> tuple[Floats, Floats]:
        """The mean velocity[direction, sample], and the variance[sample] about it in one direction."""
        fractions, w = self.fractions(points), np.array(list(self._grid.velocities.values()))[..., 0]
        mean = (w * fractions).sum(axis=1)
        return mean, ((w - mean[:, None]) ** 2 * fractions).sum(axis=(0, 1)) / len(w)

    def density(self, point: Points) -> Floats:
        """The integral of f over the velocities for one point, as [position]."""
        grid, peak, density = self._grid, self._sums(point).peak, np.zeros(self._grid.x_cells)
        for rows, values in self._values.by_velocities(point):
            density += ((grid.w_weights * grid.volumes)[rows, None] * (values[:, 0] / peak)).sum(axis=0)
        return np.asarray(density * (self._mass.mean_density / density.mean()))

    @cached_property
    def _factors(self) -> tuple[CellValues, CellValues]:
        return self._values.split(self._grid.velocity)

    def _profile(self, points: Points) -> Floats:
        """A multiple of the marginal. It takes no sum over space if the data is a product of valid factors."""
        grid, (in_space, in_velocity) = self._grid, self._factors
        if grid.x and not self._is_known(points) and in_velocity.expression.variables.isdisjoint(grid.space):
            with suppress(InadmissiblePointsError):
                if next(in_space.by_velocities(points))[1].any(axis=(0, 2)).all():
                    return self._summed(in_velocity, points).marginal
        return self._sums(points).marginal

    def _is_known(self, points: Points) -> bool:
        is_certain = self._expression.variables.isdisjoint(points.values)
        return self._last is not None and (is_certain or self._last[0] is points)

    def _sums(self, points: Points) -> _Sums:
        """The last are kept, since a batch asks for them to state its equation and again to start."""
        if not (self._last and self._is_known(points)):
            self._last = points, self._summed(self._values, points)
        return self._last[1]

    def _summed(self, data: CellValues, points: Points) -> _Sums:
        expression = data.expression
        grid, samples = self._grid, 1 if expression.variables.isdisjoint(points.values) else len(points)
        means, peaks = np.empty((2, grid.w_cells, samples))
        for rows, values in data.by_velocities(points):
            peaks[rows] = peak = values.max(axis=(0, 2))
            scaled = values / np.where(peak > 0, peak, 1.0)[:, None]
            means[rows] = scaled.sum(axis=2) / scaled.shape[2]
        peak = peaks.max(axis=0)
        if not peak.all():
            raise reject(
                expression,
                points,
                peak == 0,
                "has no mass: it is zero at every cell centre, and none was found between them",
            )
        return _Sums(means * (peaks / peak) * grid.volumes[:, None], peak, None if grid.is_planar else scaled)
