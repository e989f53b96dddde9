"""One velocity's step in the plane: the one-dimensional fused step, on one line of velocities after another.

A *tile* is such a line at some consecutive lanes of f[velocity, lane]. It is copied into the step's own arrays,
where it stays in cache through both stages.
"""

from ...arrays import Floats, Ints
from .collision import Solves
from .copying import copy
from .fused_step import FusedStep, update_rates
from .jit import kernel
from .moments import set_moments
from .native import borrowed, call
from .tile_faces import PlaneTables, faces_of_tile


@kernel
def add_moments(f: Floats, rows: Ints, w1: Floats, w2: Floats, moments: Floats, scratch: Floats) -> None:
    """Add these rows of f[w1, w2, lane] to the sums of f, w1 f and w2 f."""
    density, momentum = scratch[0], scratch[1]
    for row in rows:
        set_moments(f[row], w2, density, momentum)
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
def _add_momentum(step: FusedStep, momentum: Floats) -> None:
    scratch = step.alignment.scratch
    set_moments(step.x, step.alignment.w, step.alignment.density, scratch)
    for lane in range(momentum.size):
        momentum[lane] += scratch[lane]


@kernel
def sweep(
    f: Floats,
    first: int,
    strides: tuple[int, int],
    tables: tuple[PlaneTables, PlaneTables],
    u: Floats,
    crowd: Floats,
    dt: float,
    step: FusedStep,
    faces: Floats,
    solves: Solves,
    momentum: Floats,
    is_trial: bool,
) -> int:
    """All tiles whose lanes begin at `first`. `tables` and u[stage, lane] are those of the step's start and end.

    `strides` lead in f to the next cell of a line, and to the next line. The sum of w f is added to `momentum`.
    A trial takes only the first stage, and leaves f as it is.
    """
    (along, across), count = strides, min(step.b.shape[1], f.shape[1] - first)
    for line in range(len(tables[0].is_separable)):
        _copy_tile(f, line * across, along, first, count, step.b, True)
        for stage in range(1 if is_trial else step.order):
            _copy_tile(u, stage, 0, first, count, step.alignment.u.reshape(1, -1), True)
            if stage == 0 or not tables[0].is_steady:
                of_tile = faces_of_tile(tables[stage], line, first, count, crowd, faces)
            update_rates(of_tile, tables[stage].is_separable[line], dt, step, stage)
            status = call(solves[stage])
            if status:
                return status
        if not is_trial:
            _copy_tile(f, line * across, along, first, count, step.x, False)
        _add_momentum(step, momentum[first : first + count])
    return 0
