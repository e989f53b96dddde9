"""An implicit Chang-Cooper step for agents that at most align, with the rates formed in one pass a stage."""

from typing import NamedTuple

from ...arrays import Floats
from .alignment import AlignmentData, set_mean_velocity
from .chang_cooper import blend_rates, set_rates
from .coefficients import Stages
from .jit import kernel, pasted
from .march import Solves, relax
from .native import call


class FusedStep(NamedTuple):
    b: Floats
    x: Floats
    order: int  # 1 is semi-implicit Euler, 2 the modified Patankar scheme MPRK22(1)
    up: Floats
    down: Floats
    alignment: AlignmentData
    factors: Floats  # scratch, [2, lane]
    weight: Floats  # scratch, [lane]


@pasted
def _rates(faces: Floats, factors: Floats | None, dt: float, step: FusedStep, blend: bool) -> None:
    u = step.alignment.u
    if blend:
        blend_rates(faces, u, factors, dt, step.up, step.down, step.b, step.x, step.weight)
    else:
        set_rates(faces, u, factors, dt, step.up, step.down)


@kernel
def update_rates(faces: Floats, factored: bool, dt: float, step: FusedStep, blend: bool) -> None:
    """The first stage's rates; or with `blend` the second's, from b and the stage in x. The caller has set u."""
    # Each call compiles to a loop of its own, with no choice left inside it.
    if faces.shape[2] == 1 and factored:
        _rates(faces[:, :, 0], step.factors, dt, step, blend)
    elif faces.shape[2] == 1:
        _rates(faces[:, :, 0], None, dt, step, blend)
    elif factored:
        _rates(faces, step.factors, dt, step, blend)
    else:
        _rates(faces, None, dt, step, blend)


@relax.register
def _relax(step: FusedStep, stages: Stages, dt: float, solves: Solves) -> int:
    for stage in range(step.order):
        set_mean_velocity(step.x if stage else step.b, step.alignment, stage > 0)
        update_rates(stages[stage].faces, stages[stage].is_factored, dt, step, stage > 0)
        status = call(solves[stage])
        if status:
            return status
    return 0
