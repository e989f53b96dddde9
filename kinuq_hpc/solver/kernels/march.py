"""The time loop: Strang splitting of free flight and an implicit velocity step.

With T for transport and V for the velocity step, the way from one output to the next is

    T(dt/2) V(dt) T(dt) V(dt) ... T(dt) V(dt) T(dt/2).

`march` runs compiled when `solve` is a C function, PETSc's KSPSolve, so that no Python runs
between steps. With any other `solve` the same source runs as Python (`march.py_func`).
"""

from collections.abc import Callable
from typing import NamedTuple

from ...arrays import Floats
from .advection import Flight, fly
from .alignment import Alignment, set_mean_velocity
from .jit import kernel, pasted
from .rates import blend_rates, set_rates


class Workspace(NamedTuple):
    """An `ImplicitSystem`'s arrays, and scratch for the rate kernels."""

    up: Floats
    down: Floats
    b: Floats
    x: Floats
    factors: Floats
    weight: Floats


@pasted
def _rates(faces: Floats, u: Floats, factors: Floats | None, dt: float, work: Workspace, blend: bool) -> None:
    if blend:
        blend_rates(faces, u, factors, dt, work.up, work.down, work.b, work.x, work.weight)
    else:
        set_rates(faces, u, factors, dt, work.up, work.down)


@kernel
def update_rates(faces: Floats, factored: bool, alignment: Alignment, dt: float, work: Workspace, blend: bool) -> None:
    """The first stage's rates, from b; or with `blend` the second's, from b and the stage in x."""
    u = alignment.u
    set_mean_velocity(work.x if blend else work.b, alignment, blend)
    # Each call compiles to a loop of its own, with no choice left inside it.
    if faces.shape[2] == 1 and factored:
        _rates(faces[:, :, 0], u, work.factors, dt, work, blend)
    elif faces.shape[2] == 1:
        _rates(faces[:, :, 0], u, None, dt, work, blend)
    elif factored:
        _rates(faces, u, work.factors, dt, work, blend)
    else:
        _rates(faces, u, None, dt, work, blend)


@kernel
def march(
    f: Floats,
    first: int,
    stop: int,
    dt: float,
    stages: int,
    faces: tuple[Floats, Floats],
    factored: bool,
    flight: Flight,
    alignment: Alignment,
    work: Workspace,
    solve: Callable[[int, int, int], int],
    handles: tuple[int, int, int],
) -> int:
    """Take the steps from `first` to `stop` after an output, from f[w, sample, x] into `work.x`.

    One stage is semi-implicit Euler; two are the modified Patankar scheme MPRK22(1), with the
    `faces` of the step's start and end. Returns the status of the first solve that fails, or 0.
    """
    moved, relaxed = work.b.reshape(f.shape), work.x.reshape(f.shape)
    for step in range(first, stop):
        fly(f if step == first else relaxed, flight, dt if step else dt / 2, moved)
        for stage in range(stages):
            update_rates(faces[stage], factored, alignment, dt, work, stage > 0)
            status = solve(handles[0], handles[1], handles[2])
            if status:
                return status
    return 0
