"""What a case amounts to, worked out before anything large is allocated."""

import math

from ..case import schema
from ..case.case import Case
from ..errors import InputError
from ..models import MODELS
from ..solver.timeline import Timeline, default_step
from ..uq import ESTIMATORS
from ..uq.designs import GaussRule
from ..uq.laws import LAWS
from .observables import Observables

# A batch of this many cells stays in a core's second-level cache through a whole step.
_CELLS_IN_A_BATCH = 12_000
_CELLS_IN_A_SURVEY = 2**17
# Arrays the size of a batch: the solver's five and the temporaries of set-up and statistics;
# a face table that differs between lanes; PETSc's matrix, factors and Krylov vectors.
_WORKING_ARRAYS, _FACE_ARRAYS, _ASSEMBLED_ARRAYS = 18, 4, 70
_FILE_OVERHEAD = 2**15
# Python, NumPy, numba while it compiles, MPI and PETSc.
LIBRARY_BYTES = 300 * 10**6


class Plan:
    def __init__(self, case: Case) -> None:
        self.case = case
        laws = {name: LAWS[law.distribution](**law.parameters) for name, law in case.inputs.items()}
        self.model = MODELS[case.model.name](case.model.values, case.grid, case.time.outputs[-1])
        self.estimator = ESTIMATORS[case.method.name](laws, **case.method.options)
        self.observables = Observables(case.observables, case.grid)
        self.solves = self.estimator.design.size
        self.quantities = case.grid.cells + len(self.observables.names)
        self.batch_size = max(1, _CELLS_IN_A_BATCH // case.grid.cells)
        self.survey_size = max(1, _CELLS_IN_A_SURVEY // case.grid.cells)

        # At the inputs' means, so that every rank, seed and method solves the same discrete problem.
        rate = self.model.relaxation_rate(GaussRule(laws, 1, "the inputs' means, node").take(range(1)))
        step = case.time.step or default_step(case.grid, rate)
        self._check_step(step)
        self.timeline = Timeline(case.time.outputs, step, leg_duration=0.5 / rate)

    def _check_step(self, step: float) -> None:
        grid, end = self.case.grid, self.case.time.outputs[-1]
        if end > schema.MOST_STEPS * step:
            raise InputError(
                f"time.step: {'a' if self.case.time.step else 'the default'} step of {step:.3g} takes more than "
                f"{schema.MOST_STEPS:,} steps to reach time.end = {end:g}"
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
        share = math.ceil(self.solves / ranks)
        batch = min(share, self.batch_size)
        state = 1 + _FACE_ARRAYS * (batch > 1 or self.model.uses("x"))
        solves = (batch if self.estimator.streams else share) * state * cells
        working = (_WORKING_ARRAYS + _ASSEMBLED_ARRAYS * assembled) * max(batch * cells, _CELLS_IN_A_SURVEY)
        statistics = self.estimator.peak_arrays * len(self.timeline.outputs) * self.quantities
        return 8 * (solves + working + statistics)

    @property
    def file_size(self) -> int:
        values = (2 + self.estimator.has_stderr) * self.quantities + 4
        return 8 * values * len(self.timeline.outputs) + _FILE_OVERHEAD
