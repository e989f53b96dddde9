"""A batch of deterministic problems, in the form that the kernels read."""

import numpy as np

from ..arrays import Floats, aligned_zeros
from ..equation.equation import Equation
from ..grid import Grid
from ..scheme import Scheme
from .faces import separable
from .kernels.coefficients import Coefficients
from .steppers import is_fused
from .tables import Tables, folded_kernel, tabulate
from .transport.inflow import Inflow


class State:
    """f[velocity, sample, position], and a few `auxiliary` values for each sample and position.

    Where the grid is open, the last of these is what transport has added to the sum of f over the velocities.
    """

    inflow: Inflow | None = None

    def __init__(self, velocities: int, samples: int, positions: int, auxiliary: int) -> None:
        self.f = aligned_zeros(velocities, samples, positions)
        self.auxiliary = aligned_zeros(auxiliary, samples, positions)


class Batch(State):
    """A state with its coefficients. `tables` are those of t = 0, if the caller has them; `own` is its part of x."""

    def __init__(
        self,
        grid: Grid,
        scheme: Scheme,
        equation: Equation,
        f: Floats,
        tables: Tables | None = None,
        own: slice = slice(None),
    ) -> None:
        super().__init__(len(f), equation.samples, f.shape[2], auxiliary=int(grid.is_open))
        self.f[:], self._own = f, own
        self.equation = equation
        self._grid, self._scheme = grid, scheme
        tables = tables or tabulate(equation, grid, scheme, 0.0)
        self._coefficients, self._time = self._by_lane(tables), 0.0

        self.alignment_weights, self.interaction_weights = (
            folded_kernel(term.kernel if term else np.ones((1, 1)), equation.samples, grid.x.period if grid.x else 1)
            for term in (equation.alignment, equation.interaction)
        )

    def coefficients(self, time: float) -> Coefficients:
        if self.equation.depends_on_time and time != self._time:
            tables = tabulate(self.equation, self._grid, self._scheme, time)
            self._coefficients, self._time = self._by_lane(tables), time
        return self._coefficients

    def _own_part(self, values: Floats, axis: int) -> Floats:
        """`axis` is that of x, along which the values may be constant."""
        return values if values.shape[axis] == 1 else np.ascontiguousarray(values[(*[slice(None)] * axis, self._own)])

    def _by_lane(self, tables: Tables) -> Coefficients:
        table, lanes, separable_table = self._own_part(tables.faces, 3), self.f.shape[1:], None
        is_alike = False
        if is_fused(self.equation, self._scheme):
            is_alike = table.shape[2:] == (1, 1)
            if not self.equation.depends_on_time:  # its exponentials pay only if the table is used more than once
                separable_table = separable(table, self._grid.w)
        faces = aligned_zeros(*table.shape[:2], *((1, 1) if is_alike else lanes))
        faces[:] = table if separable_table is None else separable_table
        strength, matrices = np.zeros(lanes), np.zeros((0, 0, 0))
        if coupling := tables.coupling:
            strength[:] = self._own_part(coupling.strength, 1)
            *_, rows, partners, span = coupling.matrix.shape
            matrices = self._own_part(coupling.matrix, 1).reshape(-1, span * rows, partners * span)
        return Coefficients(
            faces.reshape(*table.shape[:2], -1), separable_table is not None, strength.ravel(), matrices
        )
