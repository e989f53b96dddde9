"""An implicit Chang-Cooper step without an interaction's matrix. Separable rates are formed within the solve."""

from typing import NamedTuple

from ...arrays import Floats, Ints
from .callbacks import use_table
from .chang_cooper import Separable, set_lane_terms, store_rates
from .collision import Solves, take_stage
from .face_tables import Flux
from .jit import kernel
from .native import call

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
def _take_stage(step: FusedStep, stage: int, flux: Flux, dt: float) -> int:
    _set_rates(step.systems[stage], flux, dt, step.is_assembled)
    return call(step.solves[stage])
