"""One velocity's step in the plane: the one-dimensional step, on one line of velocities after another.

A *tile* is such a line at some consecutive lanes of f[velocity, lane]. It is copied into the step's own arrays,
where it stays in cache through both stages.
"""

from typing import Any, NamedTuple

from ...arrays import Floats, Ints
from .copying import copy
from .face_tables import Flux, Stages, assemble_faces, faces_in
from .jit import kernel
from .moments import sum_over_w
from .native import borrowed
from .time_loop import take_stage


class Tile(NamedTuple):
    """The working memory for the tiles along one velocity."""

    step: Any  # a record for `take_stage`
    is_centred: bool  # as in `LineStep`; the first of two stages is then only a prediction
    w: Floats
    strides: tuple[int, int]  # in f, to the next cell of a line and to the next line
    faces: Floats  # [stage, face, column, lane]
    u: Floats  # [1, lane]
    sums: Floats  # [2, lane]


@kernel
def add_moments(f: Floats, rows: Ints, w1: Floats, w2: Floats, moments: Floats, scratch: Floats) -> None:
    """Add these rows of f[w1, w2, lane] to the sums of f, w1 f and w2 f in moments[3, lane]."""
    density, momentum = scratch[0], scratch[1]
    for row in rows:
        sum_over_w(f[row], w2, density, momentum)
        for lane in range(f.shape[2]):
            moments[0, lane] += density[lane]
            moments[1, lane] += w1[row] * density[lane]
            moments[2, lane] += momentum[lane]


@kernel
def _copy_tile(f: Floats, row: int, along: int, first: int, count: int, tile: Floats, is_loading: bool) -> None:
    values, own = borrowed(f, f.size), borrowed(tile, tile.size)
    for j in range(tile.shape[0]):
        if is_loading:
            copy(values, (row + j * along) * f.shape[1] + first, own, j * tile.shape[1], count)
        else:
            copy(own, j * tile.shape[1], values, (row + j * along) * f.shape[1] + first, count)


@kernel
def _add_momentum(f: Floats, w: Floats, sums: Floats, momentum: Floats) -> None:
    sum_over_w(f, w, sums[0], sums[1])
    for lane in range(momentum.size):
        momentum[lane] += sums[1, lane]


@kernel
def sweep(
    f: Floats,
    first: int,
    tile: Tile,
    coefficients: Stages,
    step: int,
    dt: float,
    moments: Floats,
    momentum: Floats,
    is_trial: bool,
) -> int:
    """Step all tiles whose lanes begin at `first`, under moments[stage, row, lane]. Returns 0, or why it failed.

    The sum of w f is added to momentum[lane]. A trial takes only the first stage, and leaves f as it is. Centred
    steps have no use for any sum but the trial's.
    """
    (along, across), stepper = tile.strides, tile.step
    count = min(stepper.b.shape[1], f.shape[1] - first)
    first_stage = stepper.stages - 1 if tile.is_centred and not is_trial else 0
    for line in range(len(coefficients[0].tables.is_separable)):
        _copy_tile(f, line * across, along, first, count, stepper.b, True)
        for stage in range(first_stage, 1 if is_trial else stepper.stages):
            tables, force, strength, matrices = coefficients[stage]
            if tables.complete.size:
                faces = tables.complete[line]
            elif stage == first_stage or not tables.is_steady:
                faces = faces_in(tile.faces[stage], tables)
                time = step if tile.is_centred else step + stage
                assemble_faces(tables, line, time, moments[stage], first, count, faces)
            _copy_tile(moments[stage], tables.leading_row, 0, first, count, tile.u, True)
            by_lane = tile.u[0], force[0], strength[0]
            flux = Flux(faces, tables.is_separable[line], tables.least_diffusion, *by_lane, matrices, tables.per_jump)
            status = take_stage(stepper, stage, flux, dt)
            if status:
                return status
        if not is_trial:
            _copy_tile(f, line * across, along, first, count, stepper.x, False)
        if is_trial or not tile.is_centred:
            _add_momentum(stepper.x, tile.w, tile.sums, momentum[first : first + count])
    return 0
