"""A batch of deterministic problems, in the form that the kernels read."""

import numpy as np

from ..arrays import Floats, aligned_zeros
from ..grid import Grid
from .chang_cooper import face_table, factor_if_possible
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

    def faces(self, time: float) -> tuple[Floats, bool]:
        """The face table of `kernels.rates` at this time, and whether it is in factored form."""
        if self._equation.depends_on_time and time != self._faces_time:
            self._faces, self._faces_time = self._packed_faces(time), time
        return self._faces

    def _packed_faces(self, time: float) -> tuple[Floats, bool]:
        table = face_table(self._equation, self._grid.w, time)
        is_factored = factor_if_possible(table, self._grid.w)
        faces, columns = table.shape[:2]
        if table.size == faces * columns:
            return table.reshape(faces, columns), is_factored
        for_each_lane = aligned_zeros(faces, columns, self.samples, self._grid.x_cells)
        for_each_lane[:] = table
        return for_each_lane.reshape(faces, columns, -1), is_factored


def _folded_kernel(kernel: Floats, samples: int, cells: int) -> Floats:
    """Weights for the sum of the two cells at each distance; where they are one cell, half each."""
    # u is a ratio, so the kernel's scale is free; fixing it rules out overflow.
    weights = np.array(np.broadcast_to(kernel / kernel.max(axis=1, keepdims=True), (samples, kernel.shape[1])))
    weights[:, 0] /= 2
    if 2 * (weights.shape[1] - 1) == cells:
        weights[:, -1] /= 2
    reach = np.flatnonzero(weights.any(axis=0))[-1]
    padding = 1 if reach > 0 and reach % 2 == 0 else 0  # the convolution takes distances in pairs
    return np.ascontiguousarray(np.pad(weights[:, : reach + 1], ((0, 0), (0, padding))))
