"""The working memory and the linear solver of one velocity's tiles."""

import math

import numpy as np

from ...arrays import Floats, aligned_zeros
from ...errors import RunError
from ...grid import Grid
from ..kernels import moments
from ..kernels.fused_step import FusedStep
from ..kernels.sweep import sweep
from ..kernels.tile_faces import PlaneTables
from ..kernels.tridiagonal import TILE
from ..linear.solver import SolverFactory
from ..linear.systems import stages_of

# A tile's few arrays of this many cells stay in a core's second-level cache.
_CELLS_IN_A_TILE = 7000


def tile_width(grid: Grid, lanes: int) -> int:
    """Equal tiles of whole vectors. The last may have idle lanes."""
    tiles = math.ceil(lanes * max(axis.cells for axis in grid.velocity.values()) / _CELLS_IN_A_TILE)
    return lanes if tiles == 1 else TILE * math.ceil(lanes / tiles / TILE)


class Sweeper:
    def __init__(self, grid: Grid, direction: int, order: int, width: int, solvers: SolverFactory) -> None:
        axis, second = list(grid.velocity.values())[direction], grid.w_cells // grid.w.cells
        self._strides = (1, second) if direction else (second, 1)
        b, x = aligned_zeros(axis.cells, width), aligned_zeros(axis.cells, width)
        systems, rows = (
            stages_of(b, x, order),
            (aligned_zeros(width), aligned_zeros(width), aligned_zeros(width)),
        )
        aligning = moments.AlignmentData(axis.centres, np.ones((1, 1)), *rows, moments.ROUND_THE_RING)
        stages = systems[0].stage_data(), systems[-1].stage_data()
        self._step = FusedStep(b, x, order, solvers.is_assembled(), stages, aligning)
        self._faces = aligned_zeros(axis.cells - 1, 4, width)
        self._solvers = list(map(solvers, systems))
        self._solves = self._solvers[0].call(), self._solvers[-1].call()
        self._sweep = sweep.py_func if callable(self._solves[0]) else sweep  # type: ignore[attr-defined]

    def sweep(
        self,
        f: Floats,
        first: int,
        tables: tuple[PlaneTables, PlaneTables],
        u: Floats,
        crowd: Floats,
        dt: float,
        momentum: Floats,
        is_trial: bool,
    ) -> None:
        """As `kernels.sweep.sweep`."""
        own = self._step, self._faces, self._solves
        if status := self._sweep(f, first, self._strides, tables, u, crowd, dt, *own, momentum, is_trial):
            raise RunError(f"PETSc's KSPSolve failed with error code {status}")

    def close(self) -> None:
        for solver in self._solvers:
            solver.close()
