"""The time loop: Strang's splitting of transport in x and collisions in w.

With T for transport and C for the collision step, the way from one output to the next is

    T(dt/2) C(dt) T(dt) C(dt) ... T(dt) C(dt) T(dt/2).

Each operator is either a record, for whose class a kernel is registered here, or a Python function. With two records
the loop is compiled. Otherwise the same source runs as Python around the same kernels (`march.py_func`).
"""

from typing import Any

from ...arrays import Floats
from .jit import by_record, kernel


@by_record
def advect(transport: Any, f: Floats, step: int, duration: float, target: Floats) -> None:
    """Move f[velocity, sample, position] for a `duration` into `target`, before the `step` of this number."""
    transport(f, step, duration, target)


@by_record
def collide(collision: Any, step: int, dt: float) -> int:
    """Take the collision step of this number, between the operator's own arrays. Returns 0, or why it failed."""
    return int(collision(step, dt))


@kernel
def march(
    f: Floats, moved: Floats, collided: Floats, transport: Any, collision: Any, steps: int, dt: float, first: float
) -> int:
    """Take some steps from f, of which the first transport lasts `first`. Returns 0, or why a step failed.

    The collision goes from `moved` to `collided`, where the result lags half a transport step behind.
    """
    for step in range(steps):
        advect(transport, collided if step else f, step, dt if step else first, moved)
        status = collide(collision, step, dt)
        if status:
            return status
    return 0
