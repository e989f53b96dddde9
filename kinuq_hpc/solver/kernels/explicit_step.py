"""Forward Euler and the strong-stability-preserving Runge-Kutta methods, in the form of Shu and Osher.

Each stage is x <- b + share * (euler(x) - b), so all keep f non-negative if one Euler step does.
"""

import math
from typing import NamedTuple

from ...arrays import Floats
from .chang_cooper import EMPTY
from .coefficients import Stages
from .collision import Solves, take_stages
from .fluxes import CENTRAL, Operator, set_flux_rates
from .jit import inlined

SHARES = {1: (1.0,), 2: (1.0, 1 / 2), 3: (1.0, 1 / 4, 2 / 3)}
TURNED_NEGATIVE = -1  # PETSc's error codes are positive
# At the bound on the step a cell may empty exactly, and so overshoot by round-off.
_OVERSHOOT = 1e-14


class ExplicitStep(NamedTuple):
    b: Floats
    x: Floats
    shares: Floats
    is_constant: bool  # if so, the caller has set the rates
    up: Floats
    down: Floats
    operator: Operator
    inflow: Floats  # scratch, [lane]
    lowest: Floats  # [lane]: negative where f turned so


@inlined
def _update(step: ExplicitStep, j: int, lane: int, outflow: float, share: float, floor: float) -> None:
    old, start = step.x[j, lane], step.b[j, lane]
    new = old + (step.inflow[lane] - outflow)
    step.lowest[lane] = min(step.lowest[lane], new + (_OVERSHOOT * old + EMPTY))
    step.x[j, lane] = start + share * ((floor if new < floor else new) - start)
    step.inflow[lane] = outflow


@inlined
def _take_stage(step: ExplicitStep, share: float, floor: float) -> None:
    x, up, down = step.x, step.up, step.down
    faces, lanes = up.shape
    step.inflow[:] = 0.0
    for j in range(faces):
        for lane in range(lanes):
            _update(step, j, lane, up[j, lane] * x[j, lane] - down[j, lane] * x[j + 1, lane], share, floor)
    for lane in range(lanes):
        _update(step, faces, lane, 0.0, share, floor)


@take_stages.register
def _take_stages(step: ExplicitStep, stages: Stages, dt: float, solves: Solves) -> int:
    b, x, is_signed = step.b, step.x, step.operator.flux == CENTRAL
    for j in range(b.shape[0]):
        for lane in range(b.shape[1]):
            x[j, lane] = b[j, lane]
    step.lowest[:] = 0.0
    for stage, share in enumerate(step.shares):
        if not step.is_constant:
            set_flux_rates(step.operator, stages[stage], x, dt, step.up, step.down)
        _take_stage(step, share, -math.inf if is_signed else 0.0)
    for lowest in step.lowest:
        if lowest < 0 and not is_signed:
            return TURNED_NEGATIVE
    return 0
