"""Transport along a line that one rank holds whole, as records for the compiled time loop."""

import math

import numpy as np

from ...arrays import aligned_zeros
from ...grid import REFLECTING, Grid
from ..batch import Batch
from ..kernels import advection, bounded, weno, window
from ..kernels.stencils import Stencil
from ..kernels.vectors import WIDTH
from ..timeline import Segment

TRANSPORTS = {"semi-lagrangian": advection.SEMI_LAGRANGIAN, "weno": advection.RUNGE_KUTTA}
_NO_INFLOW = np.zeros((0, 0, 0, 0))


class PeriodicTransport:
    """Round a periodic line, by the `scheme` of this name. On a homogeneous grid nothing moves."""

    def __init__(self, grid: Grid, stencil: Stencil, scheme: str) -> None:
        row = 8 * math.ceil(max(grid.x_cells, WIDTH * weno.SHORTEST) / 8)  # each starts on a cache line
        self.lines = advection.PeriodicLines(
            scheme=TRANSPORTS[scheme] if grid.x else advection.AT_REST,
            speeds=grid.speeds(0) if grid.x else np.zeros(grid.w.cells),
            stencil=stencil,
            scratch=aligned_zeros(advection.SCRATCH_ROWS, row),
        )

    def operator(self, batch: Batch, steps: Segment) -> advection.PeriodicLines:
        return self.lines


class BoundedTransport:
    """Between walls or open ends, by the semi-Lagrangian scheme."""

    def __init__(self, grid: Grid, stencil: Stencil) -> None:
        low, high = (end == REFLECTING for end in grid.directions[0][0].ends)
        scratch = window.scratch_for(grid.x_cells, 1, stencil)
        self.lines = bounded.BoundedLines(grid.speeds(0), (low, high), _NO_INFLOW, np.zeros(0), stencil, scratch)

    def operator(self, batch: Batch, steps: Segment) -> bounded.BoundedLines:
        if not batch.inflow:
            return self.lines
        inflow = batch.inflow.table(0, steps.transport_times()[None, None])
        return self.lines._replace(inflow=inflow, gained=batch.auxiliary[-1].reshape(-1))
