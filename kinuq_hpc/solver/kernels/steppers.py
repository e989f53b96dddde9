"""The three steppers of a collision step: a record for each, and its `take_stage`.

Semi-implicit Euler solves once, with the rates of the old state. Kopecz and Meister's modified Patankar scheme
MPRK22(1) takes that as a stage and solves again from f, with a blend of the old rates and the stage's (see
`tridiagonal`). `FusedStep` serves Chang and Cooper's flux without an interaction's matrix, and forms separable rates
within the solve. `ImplicitStep` serves any flux and equation.

`ExplicitStep` is forward Euler or a strong-stability-preserving Runge-Kutta method, in the form of Shu and Osher.
Each stage is x <- b + weight * (euler(x) - b), so all keep f non-negative if one Euler step does.
"""

import math
from typing import NamedTuple

from ...arrays import Floats, Ints
from .callbacks import use_table
from .chang_cooper import EMPTY, Separable, set_lane_terms, store_rates
from .face_tables import Flux
from .fluxes import CENTRAL, Operator, set_flux_rates
from .jit import inlined, kernel
from .native import call
from .time_loop import Solves, take_stage

# Separable rates are divided by this product of dt and D, which must be far from underflow.
_LEAST_RATE = 1e-200


class StageData(NamedTuple):
    """The arrays of one stage's linear system."""

    up: Floats
    down: Floats
    terms: Floats
    near_zero: Ints
    context: Ints


class FusedStep(NamedTuple):
    b: Floats
    x: Floats
    stages: int  # 1 is semi-implicit Euler, 2 the modified Patankar scheme MPRK22(1)
    is_assembled: bool  # if so, the linear solver needs even separable rates stored
    systems: tuple[StageData, StageData]
    solves: Solves


@kernel
def _set_rates(system: StageData, flux: Flux, dt: float, is_assembled: bool) -> None:
    """The caller keeps the flux's faces until the step is done."""
    if flux.is_separable and not is_assembled and dt * flux.least_diffusion > _LEAST_RATE:
        use_table(system.context, flux.faces)
        set_lane_terms(Separable(flux.faces, system.terms, system.near_zero), flux.u, flux.force, dt)
    else:
        use_table(system.context, flux.faces[:0])
        store_rates(flux, dt, system.up, system.down)


@take_stage.register
def _fused_stage(step: FusedStep, stage: int, flux: Flux, dt: float) -> int:
    _set_rates(step.systems[stage], flux, dt, step.is_assembled)
    return call(step.solves[stage])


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
def _implicit_stage(step: ImplicitStep, stage: int, flux: Flux, dt: float) -> int:
    if not step.is_constant:
        set_flux_rates(step.operator, flux, step.x if stage else step.b, dt, step.up[stage], step.down[stage])
    return call(step.solves[stage])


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
def _explicit_stage(step: ExplicitStep, stage: int, flux: Flux, dt: float) -> int:
    return _euler_stage(step, stage, flux, dt)
