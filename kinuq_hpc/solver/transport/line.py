"""Free flight on a grid: df/dt + w df/dx = 0."""

import math

import numpy as np

from ...arrays import aligned_zeros
from ...grid import Grid
from ..kernels import advection, weno
from ..kernels.vectors import WIDTH

TRANSPORTS = {"semi-lagrangian": advection.SEMI_LAGRANGIAN, "weno": advection.RUNGE_KUTTA}


def line_transport(grid: Grid, transport: str) -> advection.LineTransport:
    """For an f of unit mass. On a homogeneous grid nothing moves."""
    row = 8 * math.ceil(max(grid.x_cells, WIDTH * weno.SHORTEST) / 8)  # each starts on a cache line
    return advection.LineTransport(
        scheme=TRANSPORTS[transport] if grid.x else advection.AT_REST,
        speeds=grid.w.centres / grid.x.spacing if grid.x else np.zeros(grid.w.cells),
        scale=1 / grid.volume,
        scratch=aligned_zeros(advection.SCRATCH_ROWS, row),
    )
