"""The collision step with one velocity."""

import ctypes
import weakref
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Floats
from ...equation.equation import Equation
from ...errors import RunError
from ...grid import Axis, Grid
from ...grid.decomposition import SpatialCommunicator, cells_in
from ...scheme import Scheme
from ..batch import Batch
from ..kernels.coefficients import Stages
from ..kernels.collision import LineStep
from ..kernels.convolution import convolve_rows, scratch_for
from ..kernels.explicit_step import TURNED_NEGATIVE
from ..kernels.moments import ROUND_THE_RING, TO_THE_ENDS
from ..linear.solver import SolverFactory
from ..steppers import STEPPERS, step_kind
from ..timeline import Segment
from .steppers import WORKSPACES


class _Outlook:
    """What `kernels.alignment.look_around` calls: it gathers the whole line, and sums as the kernels would."""

    def __init__(self, x: Axis, spatial: SpatialCommunicator) -> None:
        self._x, self._spatial, self._patch = x, spatial, spatial.split.patch((x.cells, 1))
        self._padded = scratch_for(x.cells)
        self._callback = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_ssize_t] * 3)(self._look)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        self.kernels: list[Floats] = []
        self.failure: BaseException | None = None  # it cannot pass through compiled code

    def _look(self, weights_address: int, values_address: int, rows: int) -> int:
        try:
            if not self.failure:
                (weights,) = (weights for weights in self.kernels if weights.ctypes.data == weights_address)
                size = rows * len(weights) * cells_in(self._patch)
                values = memoryview((ctypes.c_double * size).from_address(values_address))
                self._convolve(np.frombuffer(values), rows, weights)
        except BaseException as error:
            self.failure = error
        return 0

    def _convolve(self, values: Floats, rows: int, weights: Floats) -> None:
        x, lines = self._x, rows * len(weights)
        whole = self._spatial.gather(values.reshape(lines, -1, 1), (x.cells, 1)).reshape(rows, -1)
        convolve_rows(whole, weights, self._padded, x.is_periodic)
        values.reshape(lines, -1)[:] = whole.reshape(lines, -1)[:, self._patch[0]]


class LineCollision:
    def __init__(
        self,
        grid: Grid,
        scheme: Scheme,
        equation: Equation,
        solvers: SolverFactory,
        spatial: SpatialCommunicator | None,
    ) -> None:
        self._scheme, self._outlook, outlook = scheme, None, ROUND_THE_RING if grid.is_periodic else TO_THE_ENDS
        if grid.x and spatial and spatial.split.ranks > 1:
            self._outlook = _Outlook(grid.x, spatial)
            outlook = self._outlook.address
            grid = replace(grid, x=replace(grid.x, cells=cells_in(spatial.split.patch(grid.x_shape))))
        self._work = WORKSPACES[step_kind(equation, scheme)](grid, scheme, equation, solvers, outlook)
        self._prepared_for: tuple[weakref.ref[Batch], float] | None = None

    def buffers(self, batch: Batch) -> tuple[Floats, Floats]:
        return self._work.b.reshape(batch.f.shape), self._work.x.reshape(batch.f.shape)

    def operator(self, batch: Batch, steps: Segment) -> LineStep:
        if self._outlook:
            self._outlook.kernels = [batch.alignment_weights, batch.interaction_weights]
        stages = self._stages(batch, steps.origin + steps.steps.start * steps.step, steps.end)
        return LineStep(self._velocity_step(batch, steps.step), stages, self._work.solves)

    def checked(self, f: Floats, status: int, time: float) -> Floats:
        if self._outlook and self._outlook.failure:
            raise self._outlook.failure
        if status:
            raise RunError(self._cause(status, time))
        return f

    def close(self) -> None:
        self._work.close()

    def _velocity_step(self, batch: Batch, dt: float) -> Any:
        """Constant rates and their factors are kept for as long as the batch and the step stay."""
        if self._prepared_for != (weakref.ref(batch), dt):
            self._step, self._prepared_for = self._work.prepare(batch, dt), (weakref.ref(batch), dt)
        return self._step

    def _stages(self, batch: Batch, start: float, end: float) -> Stages:
        first = batch.coefficients(start)
        middle = batch.coefficients((start + end) / 2) if STEPPERS[self._scheme.stepper].order > 2 else first
        return first, batch.coefficients(end), middle

    def _cause(self, status: int, time: float) -> str:
        if status != TURNED_NEGATIVE:
            return f"PETSc's KSPSolve failed with error code {status}"
        if self._scheme.flux == "entropic":
            cause = "an explicit entropic flux needs cells narrow enough that |B| dw is about D or less"
            remedy = "more grid.w.cells, or scheme.flux = chang-cooper"
        else:
            cause, remedy = "a coefficient outgrew the bound on the step", "a shorter time.step"
        return f"f turned negative by t = {time:.6g}: {cause}. Use scheme.stepper = patankar2, {remedy}"
