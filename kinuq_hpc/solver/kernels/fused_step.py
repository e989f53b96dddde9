"""An implicit Chang-Cooper step for agents that at most align. Separable rates are formed within the solve."""

from typing import NamedTuple

from ...arrays import Floats, Ints
from .callbacks import use_table
from .chang_cooper import Separable, set_lane_terms, store_rates
from .coefficients import DIFFUSION, Stages
from .collision import Solves, take_stages
from .jit import kernel
from .moments import AlignmentData, set_mean_velocity
from .native import call

# Separable rates are divided by this product of dt and D, which must be far from underflow.
_LEAST_RATE = 1e-200


class StageData(NamedTuple):
    """Those arrays of a stage's system."""

    up: Floats
    down: Floats
    terms: Floats
    near_zero: Ints
    context: Ints


class FusedStep(NamedTuple):
    b: Floats
    x: Floats
    order: int  # 1 is semi-implicit Euler, 2 the modified Patankar scheme MPRK22(1)
    is_assembled: bool  # if so, the linear solver needs even separable rates stored
    stages: tuple[StageData, StageData]
    alignment: AlignmentData


@kernel
def update_rates(faces: Floats, is_separable: bool, dt: float, step: FusedStep, stage: int) -> None:
    """The caller has set u, and keeps `faces` until the step is done."""
    own, u = step.stages[stage], step.alignment.u
    if is_separable and not step.is_assembled and dt * faces[0, DIFFUSION].min() > _LEAST_RATE:
        use_table(own.context, faces)
        set_lane_terms(Separable(faces, own.terms, own.near_zero), u, dt)
    else:
        use_table(own.context, faces[:0])
        store_rates(faces, is_separable, u, dt, own.up, own.down)


@take_stages.register
def _take_stages(step: FusedStep, stages: Stages, dt: float, solves: Solves) -> int:
    for stage in range(step.order):
        set_mean_velocity(step.x if stage else step.b, step.alignment, stage > 0)
        update_rates(stages[stage].faces, stages[stage].is_separable, dt, step, stage)
        status = call(solves[stage])
        if status:
            return status
    return 0
