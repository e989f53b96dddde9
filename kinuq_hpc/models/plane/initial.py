"""Initial data in the plane. Every rank sums over all of space, a few velocities at a time, so none holds all of f."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from ...arrays import Floats, chunks
from ...case.expression import Expression
from ...equation.evaluation import evaluate, reject
from ...grid import Grid
from ...grid.decomposition import Patch
from ...points import Points

_VALUES_AT_ONCE = 2**17


def by_velocities(
    expression: Expression,
    points: Points,
    grid: Grid,
    where: Mapping[str, Floats | float],
    *,
    non_negative: bool = False,
) -> Iterator[tuple[slice, Floats]]:
    """Its values[velocity, sample, position] at the positions and time in `where`, in pieces of bounded size."""
    count = max((np.size(where[name]) for name in expression.variables & where.keys()), default=1)
    count *= len(points) if expression.variables & points.values.keys() else 1
    velocities = grid.velocities
    for some in chunks(range(grid.w_cells), max(1, _VALUES_AT_ONCE // count)):
        rows = slice(some.start, some.stop)
        coordinates = {**where, **{name: values[rows] for name, values in velocities.items()}}
        yield rows, evaluate(expression, points, coordinates, non_negative=non_negative)


class InitialData:
    def __init__(self, expression: Expression, grid: Grid, typical: Points) -> None:
        self._expression, self._grid, self._typical = expression, grid, typical
        self._is_certain = expression.variables.isdisjoint(typical.values)

    def fill(self, f: Floats, points: Points, patch: Patch) -> None:
        """f[velocity, sample, position], so that its mass over all of space is 1."""
        mass = self.totals(points).sum(axis=0)[:, None] * self._grid.volume / self._grid.w_cells
        for rows, values in by_velocities(self._expression, points, self._grid, self._grid.positions(patch)):
            f[rows] = values / mass

    def totals(self, points: Points) -> Floats:
        """The mean over space, [velocity, sample]. It also checks the data."""
        return self._typical_totals if self._is_certain else self._checked_totals(points)

    def shares(self, points: Points) -> Floats:
        """Of the mass, [velocity, sample]. A factor that depends on x alone costs nothing."""
        in_w = self._expression.split(self._grid.velocity)[1]
        if self._is_certain or not in_w.variables.isdisjoint(self._grid.space):
            totals = self.totals(points)
        else:
            totals = self._checked_totals(points, in_w)
        return np.asarray(totals / totals.sum(axis=0))

    def typical_density(self) -> Floats:
        """[x1, x2]"""
        density = np.zeros(self._grid.x_cells)
        for rows, values in by_velocities(self._expression, self._typical, self._grid, self._grid.positions()):
            density += values[:, 0].mean(axis=0) * (rows.stop - rows.start)
        return np.asarray(density / (density.sum() * self._grid.dx)).reshape(self._grid.x_shape)

    @cached_property
    def _typical_totals(self) -> Floats:
        return self._checked_totals(self._typical)

    def _checked_totals(self, points: Points, factor: Expression | None = None) -> Floats:
        grid, totals = self._grid, np.zeros((self._grid.w_cells, len(points)))
        pieces = by_velocities(factor or self._expression, points, grid, grid.positions(), non_negative=not factor)
        with np.errstate(over="ignore"):
            for rows, values in pieces:
                totals[rows] = np.abs(values.mean(axis=2))
            mass = totals.sum(axis=0)
        if (is_bad := ~((mass > 1e-280) & (mass < 1e280))).any():
            raise reject(self._expression, points, is_bad, "has no mass at the cell centres, or one that overflows")
        return totals
