"""The collision step of the fourth-order scheme, which `extrapolation` raises from second order.

The coefficients are those of the step's middle. If they depend on f, half a step of implicit Euler first predicts it
there. The step itself is Alexander's L-stable SDIRK2, whose two stages share a matrix:

    (M - gamma dt L) y = M b,        (M - gamma dt L) x = M (b + (1 - gamma) / gamma (y - b)).

The second also gets the wide part of the flux, from y - b (see `compact`). It is linear in b,
unlike Patankar's weights, whose error would rule. So x may be slightly negative.
"""

import math
from typing import NamedTuple

from ...arrays import Floats, Ints
from .chang_cooper import store_rates
from .compact_callback import AGAIN, DT, IS_WIDE, KEEP, ONCE, REACH, TASK, use_flux
from .compact_solve import GENERAL, SEPARABLE, STORED
from .face_tables import ALIGNMENT, DIFFUSION, DRIFT, INVERSE_DIFFUSION, Flux
from .interaction import InteractionData, set_nonlocal_drift
from .jit import kernel
from .native import Call, call
from .time_loop import take_stage

GAMMA = 1 - math.sqrt(0.5)


class SystemData(NamedTuple):
    """The arrays of the stages' linear system."""

    up: Floats  # room for the rates of second order; empty for the compact flux
    down: Floats
    context: Ints  # with `numbers`, what the solve reads; see `compact_callback`
    numbers: Floats


class SdirkStep(NamedTuple):
    b: Floats
    x: Floats
    stages: int  # 2 with the prediction, otherwise 1
    is_constant: bool  # if so, a system serves for as long as the step keeps its length
    system: SystemData
    solve: Call


@kernel
def _prepare(system: SystemData, flux: Flux, dt: float, task: int) -> None:
    system.context[TASK], system.numbers[DT], system.numbers[REACH] = task, dt, 0.0
    system.numbers[IS_WIDE] = task != ONCE  # the prediction's error counts only times dt
    if system.up.size and task != AGAIN:
        store_rates(flux, 1.0, system.up, system.down)
    use_flux(system.context, flux, STORED if system.up.size else SEPARABLE if flux.is_separable else GENERAL)


@take_stage.register
def _sdirk_stage(step: SdirkStep, stage: int, flux: Flux, dt: float) -> int:
    system, is_prediction = step.system, stage < step.stages - 1
    length = dt / 2 if is_prediction else GAMMA * dt
    is_kept = step.is_constant and system.numbers[DT] == length
    _prepare(system, flux, length, ONCE if is_prediction else AGAIN if is_kept else KEEP)
    status = call(step.solve)
    if status or is_prediction:
        return status
    system.context[TASK], system.numbers[REACH] = AGAIN, (1 - GAMMA) / GAMMA
    return call(step.solve)


class InteractingStep(NamedTuple):
    """An `SdirkStep` for an equation with an interaction's matrix, and a table for every lane."""

    b: Floats
    x: Floats
    stages: int
    step: SdirkStep
    interaction: InteractionData
    products: Floats  # scratch, [2, face, lane]
    faces: Floats  # scratch: the table with the interaction's part in its drift


@kernel
def _add_interaction(step: InteractingStep, f: Floats, flux: Flux) -> None:
    product, faces = step.products[0], step.faces
    set_nonlocal_drift(f, step.interaction, flux.matrices, product, step.products[1])
    for face in range(len(faces)):
        for lane in range(faces.shape[2]):
            faces[face, DRIFT, lane] = flux.faces[face, DRIFT, lane] + flux.strength[lane] * product[face, lane]
        for column in (ALIGNMENT, DIFFUSION, INVERSE_DIFFUSION):
            for lane in range(faces.shape[2]):
                faces[face, column, lane] = flux.faces[face, column, lane]


@take_stage.register
def _interacting_stage(step: InteractingStep, stage: int, flux: Flux, dt: float) -> int:
    _add_interaction(step, step.x if stage else step.b, flux)
    with_pairs = Flux(step.faces, False, 0.0, flux.u, flux.force, flux.strength, flux.matrices, flux.per_jump)
    return take_stage(step.step, stage, with_pairs, dt)
