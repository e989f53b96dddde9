"""The collision step with two velocities, by dimensional splitting. With V1 and V2 for their steps, a run goes

    T(dt/2) V1 V2 T(dt) V2 V1 T(dt) V1 V2 ... T(dt/2).

Turning the order at every step makes pairs of steps symmetric, and so of second order, with two sweeps for three.

MPRK22's second stage needs the first moments u at the step's end, but only to first order. A trial of the first stage
gives them, for another pass over f. Where steps are short and equal, that pass is spared: u is taken to change as it
did in the last collision step. At a steady state both ways leave it alone.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...arrays import Floats, Ints, aligned_zeros
from ...equation.equation import Equation
from ...grid.nodes import flux_rows
from ...scheme import Scheme
from ..batch import Batch
from ..kernels.face_tables import Stages
from ..kernels.sweep import Tile, add_moments, sweep
from ..kernels.tridiagonal import TILE
from ..linear.systems import SolverFactory
from ..steppers import step_kind
from ..timeline import Segment
from .workspaces import WORKSPACES

# A tile's few arrays of this many cells stay in a core's second-level cache.
_CELLS_IN_A_TILE = 7000
# In default steps. Over a longer one, u is not extrapolated.
_SHORT_STEPS = 1.3


class PlaneCollision:
    """For batches like that of `equation`, each sample having this many positions on this rank. It works in place."""

    def __init__(
        self, equation: Equation, scheme: Scheme, solvers: SolverFactory, positions: int, default_step: float
    ) -> None:
        self._grid = grid = equation.grid
        self._lanes, self._short_step = equation.samples * positions, _SHORT_STEPS * default_step
        # Equal tiles of whole vectors. The last may have idle lanes.
        tiles = math.ceil(self._lanes * max(axis.cells for axis in grid.velocity.values()) / _CELLS_IN_A_TILE)
        self._width = width = self._lanes if tiles == 1 else TILE * math.ceil(self._lanes / tiles / TILE)
        self._workspaces, self._tiles, columns = [], [], grid.w_cells // grid.w.cells
        for axis, strides in zip(grid.velocity.values(), ((columns, 1), (1, columns)), strict=True):
            self._workspaces.append(WORKSPACES[step_kind(equation, scheme)](equation, axis, width, scheme, solvers))
            scratch = aligned_zeros(2, flux_rows(axis), 4, width), aligned_zeros(1, width), aligned_zeros(2, width)
            self._tiles.append(Tile(self._workspaces[-1].step, scheme.order == 4, axis.centres, strides, *scratch))
        self._sweep = sweep.py_func if solvers.is_assembled() else sweep  # type: ignore[attr-defined]
        # The sums of f, w1 f and w2 f; and at the step's start and end, K * rho and the first moments.
        self._sums, self._scratch = aligned_zeros(3, self._lanes), aligned_zeros(2, self._lanes)
        self._moments = aligned_zeros(2, 3, self._lanes)

    def add_moments(self, f: Floats, rows: Ints) -> None:
        """Take in these indices of w1, once transport has moved them. The first group of a step has index 0."""
        if rows[0] == 0:
            self._sums.fill(0)
        w1, w2 = (tile.w for tile in self._tiles)
        add_moments(f.reshape(len(w1), len(w2), -1), rows, w1, w2, self._sums, self._scratch)

    def buffers(self, batch: Batch) -> tuple[Floats, Floats]:
        """The arrays that a step goes from and to."""
        return batch.f, batch.f

    def operator(self, batch: Batch, steps: Segment) -> Callable[[int, float], int]:
        return partial(self._collide, batch, steps, [tables.stages(steps) for tables in batch.coefficients])

    def checked(self, f: Floats, status: int, time: float) -> Floats:
        """Returns values that are finite only if f is, and far fewer."""
        return self._sums.reshape(3, *f.shape[1:])

    def close(self) -> None:
        for workspace in self._workspaces:
            workspace.close()

    def _collide(self, batch: Batch, steps: Segment, coefficients: list[Stages], step: int, dt: float) -> int:
        is_odd = (steps.earlier + steps.steps[step]) % 2 == 1
        sweep_both = partial(
            self._sweep_all, batch.f, coefficients, step, [(k, dt) for k in ((1, 0) if is_odd else (0, 1))]
        )
        if not batch.moments:
            return sweep_both(False)
        start, end = self._moments[0], self._moments[1]
        change, last_density = batch.auxiliary[:2].reshape(2, -1), batch.auxiliary[2].reshape(-1)
        start[:] = end[:] = self._mean_field(batch)
        if steps.steps[step] and dt <= self._short_step:
            # Where agents have only just come within the kernel's reach, the last change of u was round-off.
            trust = np.ones_like(last_density)
            np.divide(2 * last_density, start[0], out=trust, where=start[0] > 2 * np.abs(last_density))
            end[1:] += trust * change
            for moment, values in zip(batch.moments, end[1:], strict=True):
                moment.clip(values, self._grid)
        elif self._tiles[0].step.stages > 1:
            if status := sweep_both(True):
                return status
            end[1:] = self._mean_field(batch)[1:]
        if status := sweep_both(False):
            return status
        change[:], last_density[:] = self._mean_field(batch)[1:] - start[1:], start[0]
        return 0

    def _sweep_all(
        self, f: Floats, coefficients: list[Stages], step: int, sweeps: list[tuple[int, float]], is_trial: bool
    ) -> int:
        """Take these sweeps, each along a velocity and for a time.

        One along each leaves the sums up to date, since neither changes the density or the other's momentum.
        """
        f, self._sums[1:] = f.reshape(-1, self._lanes), 0.0
        for first in range(0, self._lanes, self._width):
            for k, dt in sweeps:
                own = self._tiles[k], coefficients[k]
                if status := self._sweep(f, first, *own, step, dt, self._moments, self._sums[1 + k], is_trial):
                    return int(status)
        return 0

    def _mean_field(self, batch: Batch) -> Floats:
        """K * rho and the first moments from the sums, as [3, lane]. Collective."""
        integrals = (self._sums * self._grid.dw).reshape(3, *batch.f.shape[1:])
        return batch.mean_fields[0].moments(batch.moments, integrals).reshape(3, -1)


class SymmetricPlaneCollision(PlaneCollision):
    """For the fourth order, where each substep must be of second order alone: V1(dt/2) V2(dt) V1(dt/2).

    All three take the first moments that a trial predicts for the middle. They work on a copy of f.
    """

    _copy: Floats | None = None

    def buffers(self, batch: Batch) -> tuple[Floats, Floats]:
        if self._copy is None:
            self._copy = aligned_zeros(*batch.f.shape)
        return self._copy, self._copy

    def _collide(self, batch: Batch, steps: Segment, coefficients: list[Stages], step: int, dt: float) -> int:
        sweep_all = partial(self._sweep_all, self.buffers(batch)[0], coefficients, step)
        if batch.moments:
            self._moments[:] = self._mean_field(batch)
            if status := sweep_all([(0, dt), (1, dt)], True):
                return status
            self._moments[1, 1:] = self._mean_field(batch)[1:]
        return sweep_all([(0, dt / 2), (1, dt), (0, dt / 2)], False)
