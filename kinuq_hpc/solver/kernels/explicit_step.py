"""Forward Euler and the strong-stability-preserving Runge-Kutta methods, in the form of Shu and Osher.

Each stage is x <- b + weight * (euler(x) - b), so all keep f non-negative if one Euler step does.
"""

import math
from typing import NamedTuple

from ...arrays import Floats
from .chang_cooper import EMPTY
from .collision import take_stage
from .face_tables import Flux
from .fluxes import CENTRAL, Operator, set_flux_rates
from .jit import inlined, kernel

SHU_OSHER_WEIGHTS = {1: (1.0,), 2: (1.0, 1 / 2), 3: (1.0, 1 / 4, 2 / 3)}
TURNED_NEGATIVE = -1  # PETSc's error codes are positive
# At the bound on the step a cell may empty exactly, and so overshoot by round-off.
_OVERSHOOT = 1e-14


class ExplicitStep(NamedTuple):
    b: Floats
    x: Floats
    stages: int
    weights: Floats  # of each stage
    is_constant: bool  # if so, the caller has set the rates
    up: Floats
    down: Floats
    operator: Operator
    inflow: Floats  # scratch, [lane]
    lowest: Floats  # [lane]: negative where f turned so


@inlined
def _update(step: ExplicitStep, j: int, lane: int, outflow: float, weight: float, floor: float) -> None:
    old, start = step.x[j, lane], step.b[j, lane]
    new = old + (step.inflow[lane] - outflow)
    step.lowest[lane] = min(step.lowest[lane], new + (_OVERSHOOT * old + EMPTY))
    step.x[j, lane] = start + weight * ((floor if new < floor else new) - start)
    step.inflow[lane] = outflow


@kernel
def _euler_stage(step: ExplicitStep, stage: int, flux: Flux, dt: float) -> int:
    b, x, up, down = step.b, step.x, step.up, step.down
    faces, lanes = up.shape
    if stage == 0:
        for j in range(faces + 1):
            for lane in range(lanes):
                x[j, lane] = b[j, lane]
    if not step.is_constant:
        set_flux_rates(step.operator, flux, x, dt, up, down)
    weight, is_signed = step.weights[stage], step.operator.kind == CENTRAL
    floor = -math.inf if is_signed else 0.0
    step.inflow[:], step.lowest[:] = 0.0, 0.0
    for j in range(faces):
        for lane in range(lanes):
            _update(step, j, lane, up[j, lane] * x[j, lane] - down[j, lane] * x[j + 1, lane], weight, floor)
    for lane in range(lanes):
        _update(step, faces, lane, 0.0, weight, floor)
    for lowest in step.lowest:
        if lowest < 0 and not is_signed:
            return TURNED_NEGATIVE
    return 0


@take_stage.register
def _take_stage(step: ExplicitStep, stage: int, flux: Flux, dt: float) -> int:
    return _euler_stage(step, stage, flux, dt)
