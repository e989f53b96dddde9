"""A system as one sparse matrix, for solvers that need its entries."""

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from .systems import System


class SparseSystem:
    """Unknown [j, mode, lane] couples to all modes of that lane at j - 1, j and j + 1. A scalar system has one mode."""

    def __init__(self, system: System) -> None:
        self._system = system
        cells, lanes = len(system.b), system.b.shape[-1]
        unknowns = np.arange(system.b.size).reshape(cells, -1, lanes)
        self._shape, modes = unknowns.shape, unknowns.shape[1]
        # [j, row's mode, lane, neighbour, column's mode]
        self._bands = np.zeros((cells, modes, lanes, 3, modes))
        own = unknowns.swapaxes(1, 2)[:, None, :, None, :]
        columns = np.broadcast_to(own + np.array([[-1], [0], [1]]) * (modes * lanes), self._bands.shape)
        self._present = (columns >= 0) & (columns < unknowns.size)
        self._columns = columns[self._present].astype(np.int32)
        self._row_starts = np.append(0, np.cumsum(self._present.sum(axis=(3, 4)))).astype(np.int32)

    def csr(self) -> tuple[NDArray[np.int32], NDArray[np.int32], Floats]:
        """Row starts, columns and values for the system's present rates."""
        _, modes, lanes = self._shape
        up, down = (
            np.moveaxis(rate.reshape(-1, modes, modes, lanes), 1, 3) for rate in (self._system.up, self._system.down)
        )
        below, diagonal, above = np.moveaxis(self._bands, 3, 0)
        below[1:], above[:-1], diagonal[:] = -up, -down, np.eye(modes)[:, None]
        diagonal[:-1] += up
        diagonal[1:] += down
        return self._row_starts, self._columns, self._bands[self._present]

    def relative_residual(self) -> float:
        """|b - A x| over the size of the terms that it is made of, in the maximum norm."""
        b, x = self._system.b.reshape(self._shape), self._system.x.reshape(self._shape)
        below, own, above = (
            np.einsum("jhlk,jkl->jhl", self._bands[:, :, :, band], np.roll(x, 1 - band, axis=0)) for band in range(3)
        )
        return float(
            np.abs(b - below - own - above).max() / max(np.abs(own).max(), np.abs(b).max(), np.finfo(float).tiny)
        )

    def restore_sign(self) -> None:
        """Without negative rates or data, x >= b / diagonal. Enforcing that only removes error."""
        system = self._system
        if self._shape[1] == 1 and min(system.up.min(), system.down.min(), system.b.min()) >= 0:
            np.maximum(system.x, system.b / self._bands[:, :, :, 1].reshape(system.b.shape), out=system.x)
