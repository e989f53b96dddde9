"""A batch of deterministic problems, in the form that the kernels read."""

import numpy as np

from ..arrays import Floats
from ..grid import Grid
from .chang_cooper import face_table
from .equation import Equation


class Batch:
    """The state f[w, sample, x] with its coefficients. All history is in `f`."""

    def __init__(self, grid: Grid, equation: Equation, f: Floats) -> None:
        self.f = np.array(f, dtype=float, order="C")
        self.samples = self.f.shape[1]
        self.kernel_weights = _folded_kernel(equation.kernel, self.samples, grid.x_cells)
        self._grid = grid
        self._equation = equation
        self._faces_time = 0.0
        self._faces = self._packed_faces(0.0)

    def faces(self, time: float) -> Floats:
        """The face table of `kernels.rates` at this time."""
        if self._equation.depends_on_time and time != self._faces_time:
            self._faces, self._faces_time = self._packed_faces(time), time
        return self._faces

    def _packed_faces(self, time: float) -> Floats:
        table = face_table(self._equation, self._grid.w, time)
        faces, columns = table.shape[:2]
        if table.size == faces * columns:
            return table.reshape(faces, columns)
        for_each_lane = np.broadcast_to(table, (faces, columns, self.samples, self._grid.x_cells))
        return np.array(for_each_lane, order="C").reshape(faces, columns, -1)


def _folded_kernel(kernel: Floats, samples: int, cells: int) -> Floats:
    """Weights for the sum of the two cells at each distance; where they are one cell, half each."""
    # u is a ratio, so the kernel's scale is free; fixing it rules out overflow.
    weights = np.array(np.broadcast_to(kernel / kernel.max(axis=1, keepdims=True), (samples, kernel.shape[1])))
    weights[:, 0] /= 2
    if 2 * (weights.shape[1] - 1) == cells:
        weights[:, -1] /= 2
    reach = np.flatnonzero(weights.any(axis=0))[-1]
    return np.array(weights[:, : reach + 1], order="C")
