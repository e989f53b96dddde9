"""A batch of deterministic problems, in the form that the kernels read."""

import numpy as np

from ..arrays import Floats, aligned_zeros
from ..grid import Grid
from ..scheme import Scheme
from .equation import Equation
from .faces import factored
from .kernels.coefficients import Coefficients
from .steppers import is_fused
from .tables import Tables, folded_kernel, tabulate


class Batch:
    """The state f[w, sample, x] with its coefficients. All history is in `f`.

    `tables` are those of t = 0, if the caller has them.
    """

    def __init__(self, grid: Grid, scheme: Scheme, equation: Equation, f: Floats, tables: Tables | None = None) -> None:
        self.f = aligned_zeros(*f.shape)
        self.f[:] = f
        self.equation = equation
        self._grid, self._scheme = grid, scheme
        tables = tables or tabulate(equation, grid, scheme, 0.0)
        self._coefficients, self._time = self._by_lane(tables), 0.0

        self.alignment_weights, self.interaction_weights = (
            folded_kernel(term.kernel if term else np.ones((1, 1)), equation.samples, grid.x_cells)
            for term in (equation.alignment, equation.interaction)
        )

    def coefficients(self, time: float) -> Coefficients:
        if self.equation.depends_on_time and time != self._time:
            tables = tabulate(self.equation, self._grid, self._scheme, time)
            self._coefficients, self._time = self._by_lane(tables), time
        return self._coefficients

    def _by_lane(self, tables: Tables) -> Coefficients:
        table, lanes, factored_table = tables.faces, self.f.shape[1:], None
        is_alike = False
        if is_fused(self.equation, self._scheme):
            is_alike = table.shape[2:] == (1, 1)
            if not self.equation.depends_on_time:  # factoring pays only if the table is used more than once
                factored_table = factored(table, self._grid.w)
        faces = aligned_zeros(*table.shape[:2], *((1, 1) if is_alike else lanes))
        faces[:] = table if factored_table is None else factored_table
        strength, matrices = np.zeros(lanes), np.zeros((0, 0, 0))
        if coupling := tables.coupling:
            strength[:] = coupling.strength
            *_, rows, partners, span = coupling.matrix.shape
            matrices = coupling.matrix.reshape(-1, span * rows, partners * span)
        return Coefficients(faces.reshape(*table.shape[:2], -1), factored_table is not None, strength.ravel(), matrices)
