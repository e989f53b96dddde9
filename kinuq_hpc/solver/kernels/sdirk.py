"""The collision step of the fourth-order scheme, which `extrapolation` raises from second order.

The coefficients are those of the step's middle. If they depend on f, half a step of implicit Euler first predicts it
there. The step itself is Alexander's L-stable SDIRK2, whose two stages share a matrix:

    (M - gamma dt L) y = M b,        (M - gamma dt L) x = M (b + (1 - gamma) / gamma (y - b)).

It is linear in b, unlike Patankar's weights, whose error would rule. So x may be slightly negative.
"""

import math
from typing import NamedTuple

from ...arrays import Floats
from .chang_cooper import store_rates
from .compact import CompactSystem, multiply_by_mass, set_compact_system
from .face_tables import ALIGNMENT, DIFFUSION, DRIFT, INVERSE_DIFFUSION, Flux
from .interaction import InteractionData, set_nonlocal_drift
from .jit import kernel
from .native import Call, call, flush_denormals, restore_mode
from .time_loop import take_stage
from .tridiagonal import factor_tridiagonal

GAMMA = 1 - math.sqrt(0.5)


class SdirkStep(NamedTuple):
    b: Floats
    x: Floats
    stages: int  # 2 with the prediction, otherwise 1
    is_constant: bool  # if so, a system serves for as long as the step keeps its length
    length: Floats  # [1]: the dt in the system's matrix
    system: CompactSystem
    right_side: Floats
    solve: Call


@kernel
def _prepare(step: SdirkStep, flux: Flux, length: float) -> None:
    system, mode = step.system, flush_denormals()
    if not (step.is_constant and step.length[0] == length):
        step.length[0] = length
        if len(system.stencils):
            set_compact_system(system, flux, length)
        else:
            store_rates(flux, length, system.up, system.down)
            factor_tridiagonal(system.up, system.down, system.factors)
    multiply_by_mass(system, step.b, step.b, 0.0, step.right_side)
    restore_mode(mode)


@take_stage.register
def _sdirk_stage(step: SdirkStep, stage: int, flux: Flux, dt: float) -> int:
    is_prediction = stage < step.stages - 1
    _prepare(step, flux, (0.5 if is_prediction else GAMMA) * dt)
    status = call(step.solve)
    if status or is_prediction:
        return status
    multiply_by_mass(step.system, step.b, step.x, (1 - GAMMA) / GAMMA, step.right_side)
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
