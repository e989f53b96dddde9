"""An implicit step for any flux and equation.

Semi-implicit Euler solves once, with the rates of the old state. The modified Patankar scheme MPRK22(1) takes
that as a stage and solves again from f, with a blend of the old rates and the stage's (see `tridiagonal`).
"""

from typing import NamedTuple

from ...arrays import Floats
from .coefficients import Stages
from .collision import Solves, take_stages
from .fluxes import Operator, set_flux_rates
from .native import call


class ImplicitStep(NamedTuple):
    b: Floats
    x: Floats
    order: int
    is_constant: bool  # if so, the caller has set the rates and factored the first system
    up: tuple[Floats, Floats]  # of each stage's system; the two share b and x
    down: tuple[Floats, Floats]
    operator: Operator


@take_stages.register
def _take_stages(step: ImplicitStep, stages: Stages, dt: float, solves: Solves) -> int:
    for stage in range(step.order):
        if not step.is_constant:
            f = step.x if stage else step.b
            set_flux_rates(step.operator, stages[stage], f, dt, step.up[stage], step.down[stage])
        status = call(solves[stage])
        if status:
            return status
    return 0
