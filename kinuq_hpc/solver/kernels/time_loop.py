"""The time loop: Strang's splitting of transport in x and collisions in w.

With T for transport and C for the collision step, the way from one output to the next is

    T(dt/2) C(dt) T(dt) C(dt) ... T(dt) C(dt) T(dt/2).

Each operator is either a record, for whose class a kernel is registered here, or a Python function. With two records
the loop is compiled. Otherwise the same source runs as Python around the same kernels (`march.py_func`).
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...arrays import Floats, Ints
from .face_tables import Flux, Stages, assemble_faces, faces_in
from .jit import by_record, kernel
from .moments import MomentData, update_moments
from .native import Call


@by_record
def advect(transport: Any, f: Floats, step: int, duration: float, target: Floats) -> None:
    """Move f[velocity, sample, position] for a `duration` into `target`, before the `step` of this number."""
    transport(f, step, duration, target)


@by_record
def collide(collision: Any, step: int, dt: float) -> int:
    """Take the collision step of this number, between the operator's own arrays. Returns 0, or why it failed."""
    return int(collision(step, dt))


@kernel
def march(
    f: Floats, moved: Floats, collided: Floats, transport: Any, collision: Any, steps: int, dt: float, first: float
) -> int:
    """Take some steps from f, of which the first transport lasts `first`. Returns 0, or why a step failed.

    The collision goes from `moved` to `collided`, where the result lags half a transport step behind.
    """
    for step in range(steps):
        advect(transport, collided if step else f, step, dt if step else first, moved)
        status = collide(collision, step, dt)
        if status:
            return status
    return 0


# The linear solve of each implicit stage.
Solves: TypeAlias = tuple[Call, Call]


class LineStep(NamedTuple):
    """The collision steps of one batch over some steps."""

    stepper: Any  # a record for `take_stage`, with b[w, lane], x[w, lane] and its number of `stages`
    coefficients: Stages
    moments: MomentData
    keeps_density: bool
    is_centred: bool  # whether the times are the steps' middles, each of which serves all stages
    faces: Floats  # scratch, [2, face, column, lane]: a second stage may read the first one's
    times: Ints  # the number of the time that each of those two is for


@by_record
def take_stage(stepper: Any, stage: int, flux: Flux, dt: float) -> int:
    """One stage of the step from the record's `b` into its `x`. Returns 0, or why it failed."""
    raise NotImplementedError


@collide.register
def _collide(collision: LineStep, step: int, dt: float) -> int:
    stepper, moments = collision.stepper, collision.moments
    for stage in range(stepper.stages):
        if len(moments.weights):
            update_moments(stepper.x if stage else stepper.b, moments, stage > 0 and collision.keeps_density)
        tables, force, strength, matrices = collision.coefficients[stage]
        # Times are numbered from the first step's start. Three stages also have each step's middle, which comes last.
        time = step if collision.is_centred else step + stage if stepper.stages < 3 else 2 * step + 2 * stage % 3
        if tables.complete.size:
            faces = tables.complete[0]
        else:
            faces = faces_in(collision.faces[time % 2], tables)
            if tables.has_moments or collision.times[time % 2] != time:
                zero: Any = np.intp(0)  # a literal would compile it a second time
                assemble_faces(tables, zero, time, moments.values, zero, faces.shape[2], faces)
                collision.times[time % 2] = time
        by_lane = (
            moments.values[tables.leading_row],
            force[min(time, len(force) - 1)],
            strength[min(time, len(strength) - 1)],
        )
        flux = Flux(faces, tables.is_separable[0], tables.least_diffusion, *by_lane, matrices, tables.per_jump)
        status = take_stage(stepper, stage, flux, dt)
        if status:
            return status
    return 0
