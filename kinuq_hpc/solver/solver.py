"""The solver: drives the compiled time loop over a batch."""

import weakref
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Floats
from ..equation.equation import Equation
from ..errors import RunError
from ..grid import Grid
from ..scheme import Scheme
from .batch import Batch
from .collision.steppers import WORKSPACES
from .kernels.advection import LineTransport, advect_lines
from .kernels.coefficients import Stages
from .kernels.explicit_step import TURNED_NEGATIVE
from .kernels.moments import ROUND_THE_RING
from .kernels.time_loop import march
from .linear.solver import SolverFactory
from .steppers import STEPPERS, step_kind
from .timeline import Segment
from .transport.line import line_transport

# About 20 ms of work, after which Python gets to see signals and the other ranks.
_CELLS_IN_A_BURST = 3 * 10**6
# A product with a matrix takes about as long, for this many entries, as the rest of a step does for a cell.
_ENTRIES_FOR_A_CELL = 30

# Called every few steps, with f and those steps. Says whether to pause.
Watcher: TypeAlias = Callable[[Floats, Segment], bool]


def burst_of(work: int, depends_on_time: bool) -> int:
    """The steps between two looks, where each is worth this many cells."""
    return 1 if depends_on_time else max(1, _CELLS_IN_A_BURST // work)


class VelocityStepper:
    """Serves any batch with the size and the terms of `equation`. No batch leaves a trace in another."""

    def __init__(self, grid: Grid, scheme: Scheme, equation: Equation, solvers: SolverFactory, outlook: int) -> None:
        self._scheme = scheme
        self._work = WORKSPACES[step_kind(equation, scheme)](grid, scheme, equation, solvers, outlook)
        self._march = march.py_func if callable(self._work.solves[0]) else march  # type: ignore[attr-defined]
        self._prepared_for: tuple[weakref.ref[Batch], float] | None = None

    def take(self, batch: Batch, f: Floats, steps: Segment, transport: LineTransport) -> Floats:
        """From f, with this flight before each velocity step. What it returns holds until the next call."""
        dt, first, stop = steps.step, steps.steps.start, steps.steps.stop
        step, stages = self._velocity_step(batch, dt), self._stages(batch, steps.origin + first * dt, steps.end)
        if status := self._march(f, first, stop, dt, transport, step, stages, self._work.solves):
            raise RunError(self._cause(status, steps.end))
        return self._work.x.reshape(f.shape)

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


def work_of(equation: Equation, grid: Grid) -> int:
    """Of one step, in cells."""
    entries = np.prod(equation.interaction.layout.shape(grid, 1)[3:]) if equation.interaction else 0
    return equation.samples * grid.cells * (1 + int(entries) // _ENTRIES_FOR_A_CELL)


class Solver:
    """For one velocity on a whole periodic line, or none, where the loop over the steps is compiled.

    Between outputs a batch's f lags half a transport step behind (see `kernels.march`).
    """

    def __init__(self, grid: Grid, scheme: Scheme, equation: Equation, solvers: SolverFactory) -> None:
        self._transport = line_transport(grid, scheme.transport)
        self._stepper = VelocityStepper(grid, scheme, equation, solvers, ROUND_THE_RING)
        self._burst = burst_of(work_of(equation, grid), equation.depends_on_time)

    def advance(self, batch: Batch, segment: Segment, watch: Watcher = lambda f, burst: False) -> int:
        """Returns the steps that the run has then taken, which fall short of the leg's if `watch` calls a pause."""
        f = batch.f
        for burst in segment.cut(self._burst):
            f = self._stepper.take(batch, f, burst, self._transport)
            if watch(f, burst):
                break
        if burst.output is None:
            np.copyto(batch.f, f)
        else:
            advect_lines(f, self._transport, segment.step / 2, batch.f)
        return burst.stop

    def close(self) -> None:
        self._stepper.close()
