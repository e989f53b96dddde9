"""Free flight: df/dt + w df/dx = 0."""

import numpy as np

from ..arrays import Floats
from ..grid import Grid
from .kernels import advection

TRANSPORTS = {"semi-lagrangian": advection.semi_lagrangian, "weno": advection.runge_kutta}


class Transport:
    """Moves f[w, sample, x] of unit mass. On a homogeneous grid nothing moves."""

    def __init__(self, grid: Grid, scheme: str) -> None:
        self._kernel = TRANSPORTS[scheme]
        self._cells_per_time = grid.w.centres / grid.x.spacing if grid.x else None
        self._mean_f = 1 / grid.volume
        self._scratch = np.zeros((advection.SCRATCH_ROWS, grid.x_cells + advection.GHOSTS))

    def move(self, f: Floats, duration: float, target: Floats) -> None:
        if self._cells_per_time is None:
            np.copyto(target, f)
        else:
            self._kernel(f, self._cells_per_time, duration, self._mean_f, target, self._scratch)
