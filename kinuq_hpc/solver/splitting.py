"""The solver: owns the working memory, and drives the compiled time loop."""

from collections.abc import Callable

import numpy as np

from ..arrays import aligned_zeros, chunks
from ..errors import RunError
from ..grid import Grid
from .batch import Batch
from .kernels import alignment
from .kernels.advection import fly
from .kernels.march import Workspace, march
from .linear import ImplicitSystem
from .timeline import Leg
from .transport import plan_flight

# The number of implicit stages, which is also the order.
STEPPERS = {"patankar2": 2, "semi-implicit": 1}

# About 20 ms of work, after which Python gets to see signals and the other ranks.
_CELLS_IN_A_BURST = 3 * 10**6


class Solver:
    """Advances any batch of `samples` problems on one grid, and remembers nothing of it.

    Between outputs a batch's f lags half a transport step behind (see `kernels.march`).
    """

    def __init__(
        self, grid: Grid, samples: int, stepper: str, transport: str, systems: Callable[[int, int], ImplicitSystem]
    ) -> None:
        lanes = samples * grid.x_cells
        self._system = system = systems(grid.w.cells, lanes)
        self._stages = STEPPERS[stepper]
        self._flight = plan_flight(grid, transport)
        self._w, self._u = grid.w.centres, aligned_zeros(lanes)
        self._alignment_scratch = aligned_zeros(alignment.SCRATCH_ROWS * lanes)
        self._work = Workspace(
            system.up, system.down, system.b, system.x, aligned_zeros(2, lanes), aligned_zeros(lanes)
        )
        self._march = march if system.solves_in_c else march.py_func  # type: ignore[attr-defined]

    def advance(self, batch: Batch, leg: Leg, after_steps: Callable[[int], None] = lambda steps: None) -> None:
        neighbours = alignment.Alignment(self._w, batch.kernel_weights, self._u, self._alignment_scratch)
        problem = batch.is_factored, self._flight, neighbours, self._work
        f, dt = batch.f, leg.step
        for steps in chunks(leg.steps, 1 if batch.depends_on_time else max(1, _CELLS_IN_A_BURST // f.size)):
            faces = batch.faces(leg.origin + steps.start * dt), batch.faces(leg.origin + steps.stop * dt)
            status = self._march(f, steps.start, steps.stop, dt, self._stages, faces, *problem, *self._system.call())
            if status:
                raise RunError(f"PETSc's KSPSolve failed with error code {status}")
            f = self._system.x.reshape(f.shape)
            after_steps(len(steps))
        if leg.output is None:
            np.copyto(batch.f, f)
        else:
            fly(f, self._flight, dt / 2, batch.f)

    def close(self) -> None:
        self._system.close()
