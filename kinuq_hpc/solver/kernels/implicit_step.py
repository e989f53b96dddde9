"""An implicit step for any flux and equation.

Semi-implicit Euler solves once, with the rates of the old state. The modified Patankar scheme MPRK22(1) takes
that as a stage and solves again from f, with the rate out of cell i at (rate(f) f[i] / stage[i] + rate(stage)) / 2.
"""

import math
from typing import NamedTuple

from ...arrays import Floats
from .chang_cooper import EMPTY
from .coefficients import Stages
from .fluxes import CENTRAL, Operator, set_flux_rates
from .jit import kernel
from .march import Solves, relax
from .native import call

# A central flux's f may change sign. Where f is resolved f / stage is near 1, so bounding it costs no order.
_WIDEST_SIGNED_RATIO = 2.0


class ImplicitStep(NamedTuple):
    b: Floats
    x: Floats
    order: int
    is_constant: bool  # if so, the caller has set the first system's rates and factored it
    up: tuple[Floats, Floats]  # of each stage's system; the two share b and x
    down: tuple[Floats, Floats]
    operator: Operator
    weight: Floats  # scratch, [lane]


@kernel
def _blend(step: ImplicitStep) -> None:
    """Turn the second system's rates, which are the stage's unless all are constant, into MPRK22's."""
    f, stage, weight, is_constant = step.b, step.x, step.weight, step.is_constant
    (old_up, up), (old_down, down) = step.up, step.down
    most = _WIDEST_SIGNED_RATIO if step.operator.flux == CENTRAL else math.inf
    least = 1 / most
    for lane in range(f.shape[1]):
        weight[lane] = min(max(f[0, lane] / (stage[0, lane] + EMPTY), least), most)
    for face in range(up.shape[0]):
        for lane in range(up.shape[1]):
            weight_above = min(max(f[face + 1, lane] / (stage[face + 1, lane] + EMPTY), least), most)
            upwards, downwards = old_up[face, lane], old_down[face, lane]
            stage_up, stage_down = (upwards, downwards) if is_constant else (up[face, lane], down[face, lane])
            up[face, lane] = 0.5 * (upwards * weight[lane] + stage_up)
            down[face, lane] = 0.5 * (downwards * weight_above + stage_down)
            weight[lane] = weight_above


@relax.register
def _relax(step: ImplicitStep, stages: Stages, dt: float, solves: Solves) -> int:
    for stage in range(step.order):
        if not step.is_constant:
            f = step.x if stage else step.b
            set_flux_rates(step.operator, stages[stage], f, dt, step.up[stage], step.down[stage])
        if stage:
            _blend(step)
        status = call(solves[stage])
        if status:
            return status
    return 0
