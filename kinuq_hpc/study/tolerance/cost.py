"""The cost of a run in nominal core-seconds. It is a formula and no clock, so that choices are the same anywhere."""

import math
from dataclasses import dataclass

from ...forward_map.discretisation import Discretisation
from .curves import METHOD, STEPS, Sizes

# For one cell: a step of the second order, and an output. For one entry of an interaction's matrix: its product.
_STEP, _OUTPUT, _ENTRY = 5e-9, 2e-8, 2e-10
# For a batch: a step, and an output.
_STEP_OF_A_BATCH, _OUTPUT_OF_A_BATCH, _CELLS_IN_A_BATCH = 2e-6, 3e-4, 12_000
# For a solve's start, and each of its cells then; and for a step of Galerkin's system, which runs as Python.
_START, _START_OF_A_CELL, _STEP_OF_A_SYSTEM = 1e-5, 1e-7, 4e-4
# The coarser grids of the error estimate, and the check of an expansion.
_WITH_THE_ESTIMATE = 1.3
# Each grid's values are examined on a finer lattice along each axis. That costs this much a cell, past so many.
_SET_UP_OF_A_CELL, _CELLS_OF_THE_LATTICE, _GRIDS_OF_A_RUN = 2e-5, 512, 3


@dataclass(frozen=True)
class Cost:
    """What is known of a case's cost before its sizes are.

    Attributes:
        effort: That of a step, over that of a plain one of the second order.
        has_matrix: Whether a step multiplies by a matrix in w.
        steps_by_cell: Under an explicit stepper, the steps over the square of the cells in w.
    """

    axes: list[str]
    outputs: int
    effort: float
    has_matrix: bool
    steps_by_cell: float
    is_galerkin: bool

    @classmethod
    def of(cls, discretisation: Discretisation, is_explicit: bool, is_galerkin: bool) -> "Cost":
        grid, equation, timeline = discretisation.grid, discretisation.equation, discretisation.timeline
        effort = discretisation.step_cost * (2 if grid.is_planar else 1) * (3 if equation.depends_on_time else 1)
        steps_by_cell = is_explicit * timeline.steps / grid.w.cells**2
        has_matrix = equation.interaction is not None
        return cls(list(grid.axes), len(timeline.outputs), effort, has_matrix, steps_by_cell, is_galerkin)

    def power(self, axis: str) -> float:
        """Return the power of this axis's cells that the cost grows with."""
        return 1 + (axis == "w") * (0.5 * self.has_matrix + 2 * bool(self.steps_by_cell))

    def of_solves(self, sizes: Sizes, count: float) -> float:
        cells, velocities = math.prod(sizes[name] for name in self.axes), sizes.get("w", 0)
        steps = self.effort * self._steps(sizes)
        of_a_cell = steps * (_STEP + _ENTRY * velocities * self.has_matrix) + self.outputs * _OUTPUT + _START_OF_A_CELL
        batches = min(count, math.ceil(count * cells / _CELLS_IN_A_BATCH))
        of_a_batch = steps * _STEP_OF_A_BATCH + self.outputs * _OUTPUT_OF_A_BATCH
        return count * (cells * of_a_cell + _START) + batches * of_a_batch

    def of_set_up(self, sizes: Sizes) -> float:
        return _SET_UP_OF_A_CELL * sum(max(sizes[name] - _CELLS_OF_THE_LATTICE, 0) for name in self.axes)

    def of_run(self, sizes: Sizes) -> float:
        """The method's size is its cost in solves."""
        of_system = self.is_galerkin * _STEP_OF_A_SYSTEM * self._steps(sizes)
        of_solves = _WITH_THE_ESTIMATE * (self.of_solves(sizes, sizes[METHOD]) + of_system)
        return of_solves + _GRIDS_OF_A_RUN * self.of_set_up(sizes)

    def _steps(self, sizes: Sizes) -> float:
        return max(sizes.get(STEPS, 0), self.steps_by_cell * sizes.get("w", 0) ** 2, self.outputs - 1)
