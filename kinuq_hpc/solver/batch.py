"""A batch of deterministic problems, in the form that the kernels read."""

import numpy as np

from ..arrays import Floats, aligned_zeros
from ..grid import Grid
from .chang_cooper import face_table, factor_if_possible
from .equation import Equation


class Batch:
    """The state f[w, sample, x] with its coefficients. All history is in `f`."""

    def __init__(self, grid: Grid, equation: Equation, f: Floats) -> None:
        self.f = aligned_zeros(*f.shape)
        self.f[:] = f
        self.samples = f.shape[1]
        self.kernel_weights = _folded_kernel(equation.kernel, self.samples, grid.x_cells)
        self.depends_on_time = equation.depends_on_time
        self._grid = grid
        self._equation = equation
        table = face_table(equation, grid.w, 0.0)
        # Factoring pays only if the table is used more than once.
        self.is_factored = not self.depends_on_time and factor_if_possible(table, grid.w)
        self._faces, self._faces_time = self._by_lane(table), 0.0

    def faces(self, time: float) -> Floats:
        """The table [face, column, lane] at this time, with a single lane if all are alike."""
        if self.depends_on_time and time != self._faces_time:
            self._faces, self._faces_time = self._by_lane(face_table(self._equation, self._grid.w, time)), time
        return self._faces

    def _by_lane(self, table: Floats) -> Floats:
        lanes = (1, 1) if table.shape[2:] == (1, 1) else (self.samples, self._grid.x_cells)
        faces = aligned_zeros(*table.shape[:2], *lanes)
        faces[:] = table
        return faces.reshape(*table.shape[:2], -1)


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
