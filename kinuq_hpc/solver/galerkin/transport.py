"""Transport of the modes: the semi-Lagrangian scheme with WENO's ideal weights and no limiter.

Being linear, it commutes with the projection. The limiter would be wrong, for a mode has both signs.
"""

from functools import lru_cache
from typing import Protocol

import numpy as np

from ...arrays import Floats, Ints
from ...grid import Grid
from ..kernels.advection import FLUX_POINTS, shift_lines


class Slabs(Protocol):
    """A rank holds all w for its own cells in x, and during transport all x for its own in w. All is collective."""

    own_w: slice
    own_x: slice

    def gather(self, values: Floats) -> Floats:
        """Join all ranks' values[..., own x] along x."""

    def to_lines(self, f: Floats) -> Floats:
        """Turn f[w, mode, own x] into [own w, mode, x]. With one rank it is `f` itself."""

    def from_lines(self, lines: Floats) -> Floats: ...


class LinearTransport:
    def __init__(self, grid: Grid, slabs: Slabs) -> None:
        self._speeds, self._slabs = grid.speeds(0)[slabs.own_w], slabs
        self._padded = np.empty(grid.x_cells + FLUX_POINTS)
        self._stencils = lru_cache(maxsize=2)(self._stencil)

    def moved(self, f: Floats, dt: float) -> Floats:
        """f[w, mode, own x] after a time dt. It may be overwritten. Collective."""
        lines = self._slabs.to_lines(f)
        shift_lines(lines, *self._stencils(dt), self._padded)
        return self._slabs.from_lines(lines)

    def _stencil(self, dt: float) -> tuple[Ints, Floats]:
        """Lagrange interpolation through six cells, as a difference of outflows so that it keeps mass."""
        whole, part = np.divmod(self._speeds * dt, 1.0)
        cells = np.arange(-3, 3)
        lagrange = [
            np.prod([(-part - other) / (cell - other) for other in cells if other != cell], axis=0) for cell in cells
        ]
        outflow = np.cumsum(np.transpose(lagrange) - (cells == 0), axis=1)[:, :FLUX_POINTS]
        return whole.astype(np.int64), np.ascontiguousarray(outflow)
