"""A level with two velocities. No array here has all of space at all velocities."""

import math

from ..arrays import Floats
from ..case.case import Case
from ..grid.decomposition import HALO, Decomposition, SpatialCommunicator
from ..models import PLANAR_MODELS
from ..models.plane import PlanarModel
from ..points import Points
from ..solver.collision.plane import PlaneBatch, auxiliary_fields
from ..solver.linear.solver import SolverFactory
from ..solver.plane.tables import line_tables, size_of_tables
from ..solver.solver import Solver
from ..solver.timeline import default_step
from .discretisation import CELLS_IN_AN_EVALUATION, CoefficientSummary, Discretisation
from .observables import ObservableEvaluator, Observables

# A tile's vectors run along samples and positions, of which there should be about this many.
_LANES = 64
# In default steps. Over a longer one, u is not extrapolated.
_SHORT_STEPS = 1.3
# The temporaries of a survey or an equilibrium; and the moments and their transforms, on space's rings.
_WORKING_ARRAYS, _SPACE_ARRAYS = 40, 120


class PlaneDiscretisation(Discretisation):
    model: PlanarModel
    uses_blas = True

    def __init__(self, case: Case, probes: Points, split: Decomposition) -> None:
        super().__init__(case, probes, split)
        grid = self.grid
        self.model = PLANAR_MODELS[case.model.name](case.model.values, grid, case.scheme, case.time.outputs[-1], probes)
        self._equation = self.model.equation(self.model.typical)
        self.observables = Observables(case.observables, self.model, may_be_negative=False)
        self.kernels = ["planar"]
        self.evaluation_size = max(1, CELLS_IN_AN_EVALUATION // grid.w_cells)
        self.batch_size = max(1, min(_LANES, self.evaluation_size) // grid.x_cells)
        self._set_timeline()

    @property
    def auxiliary(self) -> int:
        return auxiliary_fields(self._equation, self.grid)

    def validate(self, points: Points, found: CoefficientSummary) -> None:
        size = self.batch_size if self._equation.depends_on_x else len(points)
        positions, scheme = self.grid.positions(self.patch), self.case.scheme
        for first in range(0, len(points), size):
            equation = self.model.equation(points[first : first + size])
            for time in self.model.sampled_times:
                for direction in range(2):
                    for _ in line_tables(equation, self.grid, scheme, direction, positions, time):
                        pass
        self.model.initial.validate(points)
        self._validate_the_rest(points)

    def start(
        self, points: Points, f: Floats | None, spatial: SpatialCommunicator
    ) -> tuple[PlaneBatch, ObservableEvaluator]:
        batch = PlaneBatch(self.grid, self.case.scheme, self.model.equation(points), self.patch)
        if f is None:
            self.model.initial.fill(batch.f, points, self.patch)
        else:
            batch.f[:] = f
        return batch, self.observables.evaluator(points, spatial)

    def solver(self, batch: PlaneBatch, solvers: SolverFactory, spatial: SpatialCommunicator) -> Solver:
        short_step = _SHORT_STEPS * default_step(self.grid, self.model.relaxation_rate)
        return Solver(self.grid, self.case.scheme, batch.equation, solvers, spatial, short_step)

    def equilibrium(self, points: Points) -> tuple[Floats, ObservableEvaluator]:
        return self.model.equilibrium(points), self.observables.evaluator(points, None)

    def values_held(self, batch: int, solves: int, ranks_per_sample: int, assembled: bool) -> tuple[int, int]:
        grid, equation = self.grid, self._equation
        parts = Decomposition(ranks_per_sample).parts(grid.x_shape) or grid.x_shape
        sides = [math.ceil(cells / count) for cells, count in zip(grid.x_shape, parts, strict=True)]
        cells = math.prod(sides) * grid.w_cells
        tables = size_of_tables(equation, grid, batch, math.prod(sides)) // batch
        working = _WORKING_ARRAYS * CELLS_IN_AN_EVALUATION + _SPACE_ARRAYS * batch * grid.x_cells
        working += 12 * batch * (sides[0] + HALO) * sides[1] * grid.w_cells // grid.w.cells  # messages
        working += 2 * grid.is_open * grid.w_cells * batch * sum(sides)
        return solves * (2 * cells + tables), working  # f, and its copy for a checkpoint
