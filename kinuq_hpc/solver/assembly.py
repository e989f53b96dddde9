"""An implicit system as one sparse matrix, for solvers that need its entries."""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from .linear import ImplicitSystem


class SparseSystem:
    """Unknown j * lanes + lane couples only to the unknowns `lanes` before and after it."""

    def __init__(self, system: ImplicitSystem) -> None:
        self._system = system
        cells, lanes = system.b.shape
        self._bands = np.zeros((cells, lanes, 3))
        columns = np.arange(cells * lanes).reshape(cells, lanes, 1) + np.array([-lanes, 0, lanes])
        self._present = (columns >= 0) & (columns < cells * lanes)
        self._columns = columns[self._present].astype(np.int32)
        self._row_starts = np.append(0, np.cumsum(self._present.sum(axis=2))).astype(np.int32)

    @property
    def diagonal(self) -> Floats:
        return self._bands[:, :, 1]

    def csr(self) -> tuple[NDArray[np.int32], NDArray[np.int32], Floats]:
        """Row starts, columns and values for the system's present rates."""
        up, down = self._system.up, self._system.down
        self._bands[1:, :, 0] = -up
        self._bands[:-1, :, 2] = -down
        self.diagonal[:] = 1.0
        self.diagonal[:-1] += up
        self.diagonal[1:] += down
        return self._row_starts, self._columns, self._bands[self._present]

    def relative_residual(self) -> float:
        """|b - A x| over the size of the terms that it is made of, in the maximum norm."""
        system = self._system
        own = self.diagonal * system.x
        residual = system.b - own
        residual[1:] += system.up * system.x[:-1]
        residual[:-1] += system.down * system.x[1:]
        return float(np.abs(residual).max() / max(np.abs(own).max(), system.b.max(), np.finfo(float).tiny))
