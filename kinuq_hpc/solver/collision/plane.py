"""A step in the plane. With T for free flight and V1, V2 for the two velocities' steps, it goes

    T(dt/2) V1 V2 T(dt) V2 V1 T(dt) V1 V2 ... T(dt/2).

Turning the order at every step makes pairs of steps symmetric, and so of second order, with two sweeps for three.

MPRK22's second stage needs the velocity u that agents align with at the step's end, but only to first order. A trial
of the first stage gives it, for another pass over f. Where steps are short and equal, that pass is spared: u is
taken to change as it did in the last velocity step. At a steady state both ways leave it alone.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...arrays import Floats, Ints, aligned_zeros
from ...grid import Grid
from ...grid.decomposition import Patch, SpatialCommunicator, cells_in
from ...scheme import Scheme
from ..batch import State
from ..kernels.sweep import add_moments
from ..kernels.tile_faces import PlaneTables
from ..linear.solver import SolverFactory
from ..mean_field import Sight, mean_velocity
from ..plane.equation import PlaneEquation
from ..plane.sweeper import Sweeper, tile_width
from ..plane.tables import tabulate
from ..steppers import STEPPERS
from ..timeline import Segment


def auxiliary_fields(equation: PlaneEquation, grid: Grid) -> int:
    return 3 * bool(equation.alignment) + grid.is_open


class PlaneBatch(State):
    """f starts at zero. If agents align, its first notes are the last step's change of u, and its K*rho."""

    def __init__(self, grid: Grid, scheme: Scheme, equation: PlaneEquation, patch: Patch) -> None:
        super().__init__(grid.w_cells, equation.samples, cells_in(patch), auxiliary_fields(equation, grid))
        self.equation = equation
        self.sight = None if equation.kernel is None else Sight(equation.kernel, grid)
        self._tabulate = partial(tabulate, equation, grid, scheme, positions=grid.positions(patch))
        self._tables: dict[float, list[PlaneTables]] = {}

    def tables(self, start: float, end: float) -> list[tuple[PlaneTables, PlaneTables]]:
        """For each velocity, those of both times. Older ones go first, to make room."""
        times = (start, end) if self.equation.depends_on_time else (0.0, 0.0)
        self._tables = {time: tables for time, tables in self._tables.items() if time in times}
        for time in times:
            if time not in self._tables:
                other = next(iter(self._tables.values()), None)
                self._tables[time] = [
                    self._tabulate(k, time=time, earlier=other[k] if other else None) for k in range(2)
                ]
        return list(zip(self._tables[times[0]], self._tables[times[1]], strict=True))


class PlaneCollision:
    def __init__(
        self,
        grid: Grid,
        scheme: Scheme,
        equation: PlaneEquation,
        solvers: SolverFactory,
        spatial: SpatialCommunicator,
        short_step: float,
    ) -> None:
        self.on_arrival = self._add_moments if equation.alignment else None
        self._grid, self._spatial, self._patch = grid, spatial, spatial.split.patch(grid.x_shape)
        self._w = [axis.centres for axis in grid.velocity.values()]
        self._lanes = equation.samples * cells_in(self._patch)
        self._width, self._order = tile_width(grid, self._lanes), STEPPERS[scheme.stepper].order
        self._short_step = short_step
        self._sweepers = [Sweeper(grid, direction, self._order, self._width, solvers) for direction in range(2)]
        # The sums of f, w1 f and w2 f; and u[direction, start or end, lane].
        self._moments, self._scratch = aligned_zeros(3, self._lanes), aligned_zeros(2, self._lanes)
        self._u = aligned_zeros(2, 2, self._lanes)

    def buffers(self, batch: PlaneBatch) -> tuple[Floats, Floats]:
        return batch.f, batch.f

    def operator(self, batch: PlaneBatch, steps: Segment) -> Callable[[int, float], int]:
        each = list(steps.cut(1))

        def collide(step: int, dt: float) -> int:
            self._telling = self._step(batch, each[step])
            return 0

        return collide

    def checked(self, f: Floats, status: int, time: float) -> Floats:
        return self._telling

    def _step(self, batch: PlaneBatch, step: Segment) -> Floats:
        if not batch.equation.alignment:
            return self._sweep(batch, step, self._moments[0])
        u, (change, earlier_crowd) = self._u, np.split(batch.auxiliary[:3].reshape(3, -1), [2])
        crowd, u[:, 0] = self._seen(batch)
        if step.steps.start and step.step <= self._short_step:
            # Where agents have only just come into sight, the last change of u was round-off.
            trust = np.divide(
                2 * earlier_crowd, crowd, out=np.ones_like(earlier_crowd), where=crowd > 2 * np.abs(earlier_crowd)
            )
            u[:, 1] = self._within_grid(u[:, 0] + trust * change, batch)
        elif self._order > 1:
            self._sweep(batch, step, crowd, is_trial=True)
            u[:, 1] = self._seen(batch)[1]
        telling = self._sweep(batch, step, crowd)
        change[:], earlier_crowd[:] = self._seen(batch)[1] - u[:, 0], crowd
        return telling

    def _add_moments(self, f: Floats, rows: Ints) -> None:
        w1, w2 = self._w
        if rows[0] == 0:
            self._moments.fill(0)
        add_moments(f.reshape(len(w1), len(w2), -1), rows, w1, w2, self._moments, self._scratch)

    def _sweep(self, batch: PlaneBatch, step: Segment, crowd: Floats, *, is_trial: bool = False) -> Floats:
        """Along both velocities. Returns the moments after it, since neither sweep changes the other's momentum."""
        f, moments, dt = batch.f.reshape(-1, self._lanes), self._moments, step.step
        tables = batch.tables(step.origin + dt * step.steps.start, step.end)
        moments[1:] = 0.0
        for first in range(0, self._lanes, self._width):
            for k in (0, 1) if step.stop % 2 else (1, 0):
                self._sweepers[k].sweep(f, first, tables[k], self._u[k], crowd, dt, moments[1 + k], is_trial)
        return moments.reshape(3, *batch.f.shape[1:])

    def _seen(self, batch: PlaneBatch) -> tuple[Floats, Floats]:
        """K*rho, and u: K*m, or its ratio to that."""
        seen, samples = self._moments * self._grid.dw, batch.equation.samples
        peak: Floats | float = 0.0
        if batch.sight:
            whole = self._spatial.gather(seen.reshape(3 * samples, -1, 1), self._grid.x_shape)
            whole = batch.sight(whole.reshape(3, samples, *self._grid.x_shape))
            seen = np.ascontiguousarray(whole[:, :, *self._patch]).reshape(3, -1)
            peak = np.repeat(whole[0].max(axis=(1, 2)), self._lanes // samples)
        if not batch.equation.is_normalised:
            return seen[0], seen[1:]
        return seen[0], self._within_grid(mean_velocity(seen[1:], seen[0], peak), batch)

    def _within_grid(self, u: Floats, batch: PlaneBatch) -> Floats:
        if not batch.equation.is_normalised:
            return u
        return np.array([part.clip(w[0], w[-1]) for part, w in zip(u, self._w, strict=True)])

    def close(self) -> None:
        for sweeper in self._sweepers:
            sweeper.close()
