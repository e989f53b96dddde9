"""Free flight: df/dt + w df/dx = 0."""

import math

import numpy as np

from ..arrays import Floats, aligned_zeros
from ..grid import Grid
from .kernels import advection, weno

TRANSPORTS = {"semi-lagrangian": advection.semi_lagrangian, "weno": advection.runge_kutta}


class Transport:
    """Moves f[w, sample, x] of unit mass. On a homogeneous grid nothing moves."""

    def __init__(self, grid: Grid, scheme: str) -> None:
        self._kernel = TRANSPORTS[scheme]
        self._cells_per_time = grid.w.centres / grid.x.spacing if grid.x else None
        self._mean_f = 1 / grid.volume
        self._scratch = aligned_zeros(advection.SCRATCH_ROWS, 8 * math.ceil((grid.x_cells + weno.GHOSTS) / 8))

    def move(self, f: Floats, duration: float, target: Floats) -> None:
        if self._cells_per_time is None:
            np.copyto(target, f)
        else:
            self._kernel(f, self._cells_per_time, duration, self._mean_f, target, self._scratch)
