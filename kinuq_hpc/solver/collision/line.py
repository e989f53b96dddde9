"""The collision step with one velocity, as a record for the compiled time loop."""

import weakref
from collections.abc import Callable

import numpy as np

from ...arrays import Floats, aligned_zeros
from ...equation.equation import Equation
from ...errors import RunError
from ...scheme import Scheme
from ..batch import Batch
from ..kernels import fluxes
from ..kernels.face_tables import Flux
from ..kernels.steppers import TURNED_NEGATIVE
from ..kernels.time_loop import LineStep
from ..linear.systems import SolverFactory
from ..steppers import STEPPERS, step_kind
from ..timeline import Segment
from .nonlocal_terms import NonlocalTerms
from .workspaces import FLUXES, WORKSPACES


class LineCollision:
    """For batches like that of `equation`, each sample having this many positions on this rank."""

    def __init__(self, equation: Equation, scheme: Scheme, solvers: SolverFactory, positions: int) -> None:
        grid, self._lanes = equation.grid, equation.samples * positions
        self._scheme, kind = scheme, WORKSPACES[step_kind(equation, scheme)]
        self.workspace = kind(equation, grid.w, self._lanes, scheme, solvers)
        self._nonlocal, self._faces = NonlocalTerms(equation, positions), np.zeros((0, 0, 0, 0))
        self._batch: weakref.ref[Batch] | None = None
        self._step = 0.0

    def buffers(self, batch: Batch) -> tuple[Floats, Floats]:
        """The arrays that a step goes from and to, in the shape of f."""
        return self.workspace.b.reshape(batch.f.shape), self.workspace.x.reshape(batch.f.shape)

    def operator(self, batch: Batch, steps: Segment) -> LineStep | Callable[[int, float], int]:
        stages = batch.coefficients[0].stages(steps, with_middle=STEPPERS[self._scheme.stepper].order > 2)
        tables, force, strength, matrices = stages[0]
        lanes = self._lanes if tables.lanes_differ else 1
        if not tables.complete.size and self._faces.shape[3] < lanes:
            self._faces = aligned_zeros(2, batch.tables[0].rows, 4, lanes)
        if self._batch != weakref.ref(batch):
            self._faces.fill(0)  # this batch may have no term in some column
            self._moments, interaction = self._nonlocal.records(batch)
            self._operator = fluxes.Operator(FLUXES[self._scheme.flux], interaction)
            self._batch, self._step = weakref.ref(batch), 0.0
        if self._step != steps.step:  # constant rates and their factors are kept until then
            flux = None
            if self.workspace.is_constant:
                by_lane = self._moments.values[0], force[0], strength[0]
                flux = Flux(tables.complete[0], False, 0.0, *by_lane, matrices, tables.per_jump)
            self._stepper, self._step = self.workspace.record(self._operator, flux, steps.step), steps.step
        keeps_density = batch.equation.mass.keeps_density
        record = LineStep(
            self._stepper, stages, self._moments, keeps_density, self._scheme.order == 4, self._faces, np.full(2, -1)
        )
        return self._nonlocal.operator(record)

    def checked(self, f: Floats, status: int, time: float) -> Floats:
        """Raises if the steps up to this time failed. Returns values that are finite only if f is."""
        if status == TURNED_NEGATIVE:
            if self._scheme.flux == "entropic":
                cause = "an explicit entropic flux needs cells narrow enough that |B| dw is about D or less"
                remedy = "more grid.w.cells, or scheme.flux = chang-cooper"
            else:
                cause, remedy = "a coefficient outgrew the bound on the step", "a shorter time.step"
            raise RunError(f"f turned negative by t = {time:.6g}: {cause}. Use scheme.stepper = patankar2, {remedy}")
        return f

    def close(self) -> None:
        self.workspace.close()
