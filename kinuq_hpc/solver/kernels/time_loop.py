"""The time loop: Strang splitting of free flight and a velocity step.

With T for transport and V for the velocity step, the way from one output to the next is

    T(dt/2) V(dt) T(dt) V(dt) ... T(dt) V(dt) T(dt/2).

The loop is compiled once for each kind of velocity step that a run asks for. If a solve needs Python,
as an assembled PETSc matrix does, the same source runs as Python around the same kernels (`march.py_func`).
"""

from typing import Any, TypeAlias

from ...arrays import Floats
from .advection import LineTransport, advect_lines
from .coefficients import Stages
from .jit import by_record, kernel
from .native import Call

# The linear solve of each implicit stage.
Solves: TypeAlias = tuple[Call, Call]


@by_record
def collide(velocity_step: Any, stages: Stages, dt: float, solves: Solves) -> int:
    """One velocity step, from the record's `b` into its `x`. Returns 0, or why it failed."""
    raise NotImplementedError


@kernel
def march(
    f: Floats,
    first: int,
    stop: int,
    dt: float,
    transport: LineTransport,
    velocity_step: Any,
    stages: Stages,
    solves: Solves,
) -> int:
    """Take the steps from `first` to `stop` after an output, from f[w, sample, x] into `velocity_step.x`."""
    moved, relaxed = velocity_step.b.reshape(f.shape), velocity_step.x.reshape(f.shape)
    for step in range(first, stop):
        advect_lines(f if step == first else relaxed, transport, dt if step else dt / 2, moved)
        status = collide(velocity_step, stages, dt, solves)
        if status:
            return status
    return 0
