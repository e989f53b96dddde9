"""What a case amounts to, worked out from one typical sample before the others are touched."""

import math
from dataclasses import replace
from decimal import ROUND_FLOOR, Context

from ..case import schema
from ..case.case import Case
from ..errors import InputError
from ..models import MODELS
from ..scheme import Scheme
from ..solver.steppers import step_kind
from ..solver.timeline import Timeline, default_step
from ..uq import ESTIMATORS
from ..uq.designs import probes
from ..uq.laws import LAWS
from .observables import Observables

# A batch of this many cells stays in a core's second-level cache through a whole step.
_CELLS_IN_A_BATCH = 12_000
_CELLS_IN_A_SURVEY = 2**17
# Where each sample has an interaction matrix of its own, these stay in the third-level cache.
_ENTRIES_IN_A_BATCH = 2**19
# Arrays the size of a batch: the solver's own and the temporaries of set-up and statistics; a face table
# that differs between lanes; the diagnostics; PETSc's matrices, factors and Krylov vectors.
_WORKING_ARRAYS, _FACE_ARRAYS, _DIAGNOSTIC_ARRAYS, _ASSEMBLED_ARRAYS = 26, 4, 5, 140
# Beside the solves' own interaction matrices: the shared one, or those of a step's other times and of the equilibrium.
_WORKING_MATRICES = 4
# The rows of one face, at all of a rule's points, while an expression is evaluated.
_WORKING_ROWS = 60
_FILE_OVERHEAD = 2**15
# Python, NumPy, numba while it compiles, MPI and PETSc.
LIBRARY_BYTES = 300 * 10**6


def least_memory(case: Case) -> int:
    """The bytes that any plan for this case needs. They suffice to make the plan."""
    return 8 * case.grid.cells * (_WORKING_ARRAYS + ESTIMATORS[case.method.name].peak_arrays * len(case.time.outputs))


def memory_advice(case: Case) -> str:
    advice = "Use fewer grid cells or time.outputs"
    if ESTIMATORS[case.method.name].streams:
        return advice
    return f"{advice}, fewer method.samples, or m3c, which does not hold all its samples at once"


class Plan:
    may_be_negative = False

    def __init__(self, case: Case, model_scheme: Scheme | None = None) -> None:
        self.case, self.scheme = case, case.scheme
        laws = {name: LAWS[law.distribution](**law.parameters) for name, law in case.inputs.items()}
        self.model = MODELS[case.model.name](
            case.model.values, case.grid, model_scheme or case.scheme, case.time.outputs[-1], probes(laws)
        )
        self.equation = equation = self.model.equation(self.model.typical)
        if case.scheme.quadrature == "exact" and not equation.primitive:
            raise InputError(
                f"scheme.quadrature: exact weights need the steady state in closed form, and this {case.model.name} "
                "equation has none. Use gauss, which is as accurate for smooth coefficients"
            )
        self.step_kind = step_kind(equation, case.scheme)
        self.estimator = ESTIMATORS[case.method.name](laws, **case.method.options)
        self.observables = Observables(case.observables, self.model, self.may_be_negative or case.scheme.is_central)
        self.solves = self.estimator.design.size
        self.quantities = case.grid.cells + len(self.observables.names)

        layout = equation.interaction.layout if equation.interaction else None
        self.matrix_entries = math.prod(layout.shape(case.grid, 1)) if layout else 0
        self.own_entries = self.matrix_entries if layout and (layout.by_sample or layout.by_time) else 0
        self.uses_blas = layout is not None
        self.batch_size = self._samples_in(_CELLS_IN_A_BATCH, _ENTRIES_IN_A_BATCH)
        self.survey_size = self._samples_in(_CELLS_IN_A_SURVEY, _ENTRIES_IN_A_BATCH)

        rate = self.model.relaxation_rate
        step = case.time.step or default_step(case.grid, rate)
        self._check_step(step)
        self.model.longest_step = step
        self.timeline = Timeline(case.time.outputs, step, leg_duration=0.5 / rate)

    @property
    def case_text(self) -> str:
        """As it is stored, with the step in use."""
        return self.case.to_toml(self.timeline.longest_step)

    @property
    def size(self) -> str:
        return f"{self.solves:,} solve(s)"

    @property
    def memory_advice(self) -> str:
        return memory_advice(self.case)

    def notes(self, ranks: int) -> list[str]:
        """How the run will differ from what the user may expect."""
        return []

    def bound_step(self, bound: float) -> None:
        """Keep an explicit stepper within the `bound` that holds for all solves."""
        given, stepper = self.case.time.step, self.case.scheme.stepper
        # Three digits are the same on any number of ranks, and can be typed back in.
        stated = float(Context(prec=3, rounding=ROUND_FLOOR).create_decimal(f"{bound:.12g}"))
        if given and given > bound * (1 + 1e-12):
            raise InputError(
                f"time.step: {given:g} is above the bound of {stated:g}, dw^2 / (2 (U dw + D)), under which {stepper} "
                "keeps f non-negative. Leave the step out, or use scheme.stepper = patankar2, which has no bound"
            )
        if not given and stated < self.timeline.longest_step:
            self._check_step(stated, f"; that is the bound for {stepper}, so use scheme.stepper = patankar2")
            self.timeline = replace(self.timeline, longest_step=stated)

    def _samples_in(self, cells: int, entries: int) -> int:
        return max(1, min(cells // self.case.grid.cells, entries // max(1, self.own_entries)))

    def _check_step(self, step: float, advice: str = "") -> None:
        grid, end = self.case.grid, self.case.time.outputs[-1]
        if end > schema.MOST_STEPS * step:
            raise InputError(
                f"time.step: {'a' if self.case.time.step else 'the default'} step of {step:.3g} takes more than "
                f"{schema.MOST_STEPS:,} steps to reach time.end = {end:g}{advice}"
            )
        if grid.x:
            cells = min(step, end) * max(abs(grid.w.min), abs(grid.w.max)) / grid.x.spacing
            if cells > schema.MOST_CELLS_IN_A_STEP:
                raise InputError(
                    f"time.step: agents would cross {cells:.3g} cells in one step, "
                    f"and the limit is {schema.MOST_CELLS_IN_A_STEP:,}"
                )

    def memory(self, ranks: int, assembled: bool = False) -> int:
        """An upper estimate of the bytes of arrays on the busiest rank."""
        cells = self.case.grid.cells
        share = math.ceil(self.estimator.design.size / ranks)
        batch = min(share, self.batch_size)
        has_faces = batch > 1 or self.model.uses("x") or self.step_kind != "fused"
        # f, and its copy for a checkpoint.
        state = (2 + _FACE_ARRAYS * has_faces) * cells + _DIAGNOSTIC_ARRAYS * self.case.grid.w.cells
        solves = (batch if self.estimator.streams else share) * (state + self.own_entries)
        working = (_WORKING_ARRAYS + _ASSEMBLED_ARRAYS * assembled) * max(batch * cells, _CELLS_IN_A_SURVEY)
        working += max(self.matrix_entries, _WORKING_MATRICES * self.survey_size * self.own_entries)
        working += _WORKING_ROWS * self.matrix_entries // (self.case.grid.w.cells - 1)
        statistics = self.estimator.peak_arrays * len(self.timeline.outputs) * self.quantities
        return 8 * (solves + working + statistics)

    @property
    def file_size(self) -> int:
        values = (2 + self.estimator.has_stderr) * self.quantities + 4
        return 8 * values * len(self.timeline.outputs) + _FILE_OVERHEAD
