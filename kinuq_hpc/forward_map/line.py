"""A level with one velocity. Its f is small, so a split one is gathered wherever the model needs it whole."""

import math

import numpy as np

from ..arrays import Floats
from ..case.case import Case
from ..errors import InputError
from ..grid.decomposition import Decomposition, SpatialCommunicator
from ..models import MODELS
from ..models.base import Model
from ..points import Points
from ..scheme import Scheme
from ..solver.batch import Batch
from ..solver.kernels.coefficients import DIFFUSION
from ..solver.linear.solver import SolverFactory
from ..solver.solver import Solver
from ..solver.stability import explicit_bound
from ..solver.steppers import STEPPERS, step_kind
from ..solver.tables import tabulate
from .discretisation import CELLS_IN_A_BATCH, CELLS_IN_AN_EVALUATION, CoefficientSummary, Discretisation
from .observables import ObservableEvaluator, Observables

# Where each sample has an interaction matrix of its own, these stay in the third-level cache.
_ENTRIES_IN_A_BATCH = 2**19
# Arrays the size of a batch: the solver's own and the temporaries of set-up and statistics; a face table
# that differs between lanes; the diagnostics; PETSc's matrices, factors and Krylov vectors.
WORKING_ARRAYS, _FACE_ARRAYS, _DIAGNOSTIC_ARRAYS, _ASSEMBLED_ARRAYS = 26, 4, 5, 140
# Beside the solves' own interaction matrices: the shared one, or those of a step's other times and of the equilibrium.
_WORKING_MATRICES = 4
# The rows of one face, at all of a rule's points, while an expression is evaluated.
_WORKING_ROWS = 60


class LineDiscretisation(Discretisation):
    model: Model

    def __init__(self, case: Case, probes: Points, split: Decomposition, galerkin_scheme: Scheme | None = None) -> None:
        super().__init__(case, probes, split)
        self.scheme, end = case.scheme, case.time.outputs[-1]
        self.model = MODELS[case.model.name](case.model.values, case.grid, galerkin_scheme or case.scheme, end, probes)
        self.equation = equation = self.model.equation(self.model.typical)
        if case.scheme.quadrature == "exact" and not equation.primitive:
            raise InputError(
                f"scheme.quadrature: exact weights need the steady state in closed form, and this {case.model.name} "
                "equation has none. Use gauss, which is as accurate for smooth coefficients"
            )
        self.kernels = [
            step_kind(equation, case.scheme) + ("" if case.grid.is_periodic and split.ranks == 1 else "-bounded")
        ]
        self.observables = Observables(case.observables, self.model, bool(galerkin_scheme) or case.scheme.is_central)

        layout = equation.interaction.layout if equation.interaction else None
        self.couples_space = bool(layout and layout.by_xs)
        self.matrix_entries = math.prod(layout.shape(case.grid, 1)) if layout else 0
        self.own_entries = self.matrix_entries if layout and (layout.by_sample or layout.by_time) else 0
        self.uses_blas = layout is not None
        self.batch_size = self._samples_in(CELLS_IN_A_BATCH)
        self.evaluation_size = self._samples_in(CELLS_IN_AN_EVALUATION)
        self._set_timeline()

    def validate(self, points: Points, found: CoefficientSummary) -> None:
        equation = self.model.equation(points)
        for time in self.model.sampled_times:
            tables = tabulate(equation, self.grid, self.scheme, time)
            if STEPPERS[self.scheme.stepper].is_explicit:
                found.bound = min(found.bound, explicit_bound(tables, self.grid))
            found.is_diffusive &= bool(tables.faces[:, DIFFUSION].min() > 0)
        self.model.initial.validate(points)
        self._validate_the_rest(points)

    def start(
        self, points: Points, f: Floats | None, spatial: SpatialCommunicator
    ) -> tuple[Batch, ObservableEvaluator]:
        grid, equation, own = self.grid, self.model.equation(points), self.patch[0]
        if f is None:
            f = np.empty((grid.w.cells, len(points), own.stop - own.start))
            self.model.initial.fill(f, points, self.patch)
        tables = tabulate(equation, grid, self.scheme, 0.0)
        measure = self.observables.evaluator(points, spatial, (equation, tables.faces))
        return Batch(grid, self.scheme, equation, f, tables, own), measure

    def solver(self, batch: Batch, solvers: SolverFactory, spatial: SpatialCommunicator) -> Solver:
        return Solver(self.grid, self.scheme, batch.equation, solvers, spatial)

    def equilibrium(self, points: Points) -> tuple[Floats, ObservableEvaluator]:
        return self.model.equilibrium(points), self.observables.evaluator(points)

    def values_held(self, batch: int, solves: int, ranks_per_sample: int, assembled: bool) -> tuple[int, int]:
        cells, has_faces = self.grid.cells, batch > 1 or self.model.uses("x") or "fused" not in self.kernels[0]
        # f, and its copy for a checkpoint.
        state = (2 + _FACE_ARRAYS * has_faces) * cells // ranks_per_sample + _DIAGNOSTIC_ARRAYS * self.grid.w.cells
        working = (WORKING_ARRAYS + _ASSEMBLED_ARRAYS * assembled) * max(batch * cells, CELLS_IN_AN_EVALUATION)
        working += max(self.matrix_entries, _WORKING_MATRICES * self.evaluation_size * self.own_entries)
        working += _WORKING_ROWS * self.matrix_entries // (self.grid.w.cells - 1)
        return solves * (state + self.own_entries), working

    def _samples_in(self, cells: int) -> int:
        return max(1, min(cells // self.grid.cells, _ENTRIES_IN_A_BATCH // max(1, self.own_entries)))
