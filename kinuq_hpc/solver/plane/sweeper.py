"""The working memory and the linear solver of one velocity's tiles."""

import math

import numpy as np

from ...arrays import Floats, aligned_zeros
from ...errors import RunError
from ...grid import Grid
from ..kernels import alignment
from ..kernels.fused_step import FusedStep
from ..kernels.sweep import PlaneTables, sweep
from ..linear import SolverFactory
from ..systems import Tridiagonal

# Five arrays of this many cells stay in a core's second-level cache.
_CELLS_IN_A_TILE = 7000
_VECTOR = 4


def tile_width(grid: Grid, lanes: int) -> int:
    """Equal tiles of whole vectors. The last may have idle lanes."""
    tiles = math.ceil(lanes * max(axis.cells for axis in grid.velocity.values()) / _CELLS_IN_A_TILE)
    return lanes if lanes < _VECTOR else _VECTOR * math.ceil(lanes / tiles / _VECTOR)


class Sweeper:
    def __init__(self, grid: Grid, direction: int, order: int, width: int, solvers: SolverFactory) -> None:
        axis, second = list(grid.velocity.values())[direction], grid.w_cells // grid.w.cells
        self._strides = (1, second) if direction else (second, 1)
        system = Tridiagonal(aligned_zeros(axis.cells, width), aligned_zeros(axis.cells, width))
        scratch = aligned_zeros(alignment.SCRATCH_ROWS * width)
        aligning = alignment.AlignmentData(axis.centres, np.ones((1, 1)), aligned_zeros(width), scratch, 0)
        rows = aligned_zeros(2, width), aligned_zeros(width)
        self._step = FusedStep(system.b, system.x, order, system.up, system.down, aligning, *rows)
        self._faces = aligned_zeros(axis.cells - 1, 4, width)
        self._solver = solvers(system)
        self._solve = self._solver.call()
        self._sweep = sweep.py_func if callable(self._solve) else sweep  # type: ignore[attr-defined]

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
        own = self._step, self._faces, self._solve
        if status := self._sweep(f, first, self._strides, tables, u, crowd, dt, *own, momentum, is_trial):
            raise RunError(f"PETSc's KSPSolve failed with error code {status}")

    def close(self) -> None:
        self._solver.close()
