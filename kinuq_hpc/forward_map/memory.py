"""How many solves make a batch, and the memory that they take."""

import math

from ..equation.equation import Equation
from ..grid.decomposition import HALO, Decomposition
from ..scheme import Scheme
from ..solver.steppers import step_kind
from ..solver.tables import Tables

# A batch on a line stays in a core's second-level cache through a whole step, and its own matrices in the third.
# A run of the fourth order is so short that Python's cost for each batch counts for more.
_CELLS_IN_A_BATCH, _ENTRIES_IN_A_BATCH = {2: 12_000, 4: 60_000}, 2**19
# In the plane a tile's vectors run along samples and positions, of which there should be about this many.
_LANES_IN_THE_PLANE = 64
_CELLS_IN_AN_EVALUATION = 2**17

# For the memory estimate on a line, arrays the size of a batch: the solver's own and the temporaries of set-up and
# statistics; faces that differ between lanes; the diagnostics; PETSc's matrices, factors and Krylov vectors.
WORKING_ARRAYS, _FACE_ARRAYS, _DIAGNOSTIC_ARRAYS, _ASSEMBLED_ARRAYS = 26, 4, 5, 140
# Beside the solves' own interaction matrices: the shared one, or those of a step's other times and of the equilibrium.
# And the rows of one face, at all of a rule's points, while an expression is evaluated.
_WORKING_MATRICES, _WORKING_ROWS = 4, 60
# In the plane: the temporaries of a validation or an equilibrium; and the moments with their transforms.
_PLANAR_WORKING_ARRAYS, _SPACE_ARRAYS = 40, 120
# What the fourth order adds, in arrays the size of a batch, on a line and in the plane.
_EXTRAPOLATION_ARRAYS = 8, 2


class Footprint:
    """The sizes of the solves of an equation, given for one point.

    Attributes:
        own_entries: Of the interaction matrix that each solve has to itself.
        batch_size: The points to solve at once, which is the same on all ranks.
        evaluation_size: The points to evaluate at once without solving.
    """

    def __init__(self, equation: Equation, order: int) -> None:
        self._equation, grid = equation, equation.grid
        layout = equation.interaction.layout if equation.interaction else None
        self._matrix_entries = math.prod(layout.shape(grid, 1)) if layout else 0
        self.own_entries = self._matrix_entries if layout and (layout.by_sample or layout.by_time) else 0
        if grid.is_planar:
            self.evaluation_size = max(1, _CELLS_IN_AN_EVALUATION // grid.w_cells)
            self.batch_size = max(1, min(_LANES_IN_THE_PLANE, self.evaluation_size) // grid.x_cells)
        else:
            most = _ENTRIES_IN_A_BATCH // max(1, self.own_entries)
            self.evaluation_size = max(1, min(_CELLS_IN_AN_EVALUATION // grid.cells, most))
            self.batch_size = max(1, min(_CELLS_IN_A_BATCH[order] // grid.cells, most))

    def values_held(
        self, scheme: Scheme, batch: int, solves: int, ranks_per_sample: int, assembled: bool
    ) -> tuple[int, int]:
        """Upper estimates of the numbers on one rank: in this many solves, and in the work on a batch of them."""
        grid, equation = self._equation.grid, self._equation
        parts = Decomposition(ranks_per_sample).parts(grid.x_shape) or grid.x_shape
        sides = [math.ceil(cells / count) for cells, count in zip(grid.x_shape, parts, strict=True)]
        positions, directions = math.prod(sides), range(len(grid.velocity))
        state = 2 * positions * grid.w_cells  # f, and its copy for a checkpoint
        extrapolating = (scheme.order == 4) * _EXTRAPOLATION_ARRAYS[grid.is_planar] * batch * positions * grid.w_cells
        state += sum(Tables(equation, scheme, k).size(batch, positions) for k in directions)
        if grid.is_planar:
            working = _PLANAR_WORKING_ARRAYS * _CELLS_IN_AN_EVALUATION + _SPACE_ARRAYS * batch * grid.x_cells
            working += 12 * batch * (sides[0] + HALO) * sides[1] * grid.w_cells // grid.w.cells  # messages
            return solves * state, working + extrapolating + 2 * grid.is_open * grid.w_cells * batch * sum(sides)
        if batch > 1 or equation.depends_on_x or step_kind(equation, scheme) != "fused":
            state += _FACE_ARRAYS * positions * grid.w_cells
        working = (WORKING_ARRAYS + _ASSEMBLED_ARRAYS * assembled) * max(batch * grid.cells, _CELLS_IN_AN_EVALUATION)
        working += max(self._matrix_entries, _WORKING_MATRICES * self.evaluation_size * self.own_entries)
        working += _WORKING_ROWS * self._matrix_entries // (grid.w.cells - 1)
        return solves * (state + _DIAGNOSTIC_ARRAYS * grid.w.cells + self.own_entries), working + extrapolating
