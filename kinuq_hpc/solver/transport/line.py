"""Transport along a line that one rank holds whole, as records for the compiled time loop."""

import math
from functools import lru_cache

import numpy as np

from ...arrays import aligned_zeros
from ...equation.mass import MassBalance
from ..batch import Batch
from ..kernels import advection, weno, window
from ..kernels.vectors import WIDTH
from ..timeline import Segment
from .patch import plan_route

TRANSPORTS = {"semi-lagrangian": advection.SEMI_LAGRANGIAN, "weno": advection.RUNGE_KUTTA}
_NO_INFLOW = np.zeros((0, 0, 0, 0))


class PeriodicTransport:
    """Round a periodic line, by the `scheme` of this name. On a homogeneous grid nothing moves."""

    def __init__(self, mass: MassBalance, scheme: str) -> None:
        grid = mass.grid
        row = 8 * math.ceil(max(grid.x_cells, WIDTH * weno.SHORTEST) / 8)  # each starts on a cache line
        self.lines = advection.PeriodicLines(
            scheme=TRANSPORTS[scheme] if grid.x else advection.AT_REST,
            speeds=grid.speeds(0) if grid.x else np.zeros(grid.w.cells),
            scale=mass.mean_f,
            scratch=aligned_zeros(advection.SCRATCH_ROWS, row),
        )

    def operator(self, batch: Batch, steps: Segment) -> advection.PeriodicLines:
        return self.lines


class BoundedTransport:
    """Between walls or open ends, by the semi-Lagrangian scheme, for batches of this many samples."""

    def __init__(self, mass: MassBalance, samples: int) -> None:
        self._grid, self._scale, self._samples = mass.grid, mass.mean_f, samples
        self._scratch = window.scratch_for(mass.grid.x_cells, 1)
        self._shifts = lru_cache(maxsize=4)(self._shift)

    def operator(self, batch: Batch, steps: Segment) -> window.BoundedLines:
        inflow = batch.inflow.table(0, steps.transport_times()[None, None]) if batch.inflow else _NO_INFLOW
        gained = batch.auxiliary[-1].reshape(-1) if batch.inflow else np.zeros(0)
        durations = steps.transport_durations
        shifts = tuple(map(self._shifts, durations))
        return window.BoundedLines(durations, shifts, inflow, gained, self._scale, self._scratch)

    def _shift(self, duration: float) -> window.LineShift:
        (x, w), none = self._grid.directions[0], np.zeros(0, np.int64)
        route = plan_route(x, self._grid.speeds(0) * duration, np.arange(w.cells), [0, x.cells], 0)
        extras = np.empty((route.extras, self._samples, 1))
        return window.LineShift(route.windows, *route.sent.get(0, (none, none)), *route.inflow, extras)
