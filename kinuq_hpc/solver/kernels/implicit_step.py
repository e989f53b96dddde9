"""An implicit step for any flux and equation.

Semi-implicit Euler solves once, with the rates of the old state. Kopecz and Meister's modified Patankar scheme
MPRK22(1) takes that as a stage and solves again from f, with a blend of the old rates and the stage's (see
`tridiagonal`).
"""

from typing import NamedTuple

from ...arrays import Floats
from .collision import Solves, take_stage
from .face_tables import Flux
from .fluxes import Operator, set_flux_rates
from .native import call


class ImplicitStep(NamedTuple):
    b: Floats
    x: Floats
    stages: int
    is_constant: bool  # if so, the caller has set the rates and factored the first system
    up: tuple[Floats, Floats]  # of each stage's system; the two share b and x
    down: tuple[Floats, Floats]
    operator: Operator
    solves: Solves


@take_stage.register
def _take_stage(step: ImplicitStep, stage: int, flux: Flux, dt: float) -> int:
    if not step.is_constant:
        set_flux_rates(step.operator, flux, step.x if stage else step.b, dt, step.up[stage], step.down[stage])
    return call(step.solves[stage])
