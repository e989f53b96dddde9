"""`tridiagonal`'s elimination with a matrix for each rate, as Galerkin's coupled modes need.

A vector is flat, [mode * lanes + lane], and a matrix is its columns, [column, row * lanes + lane]. All work
is then adding a multiple of one vector to another, which runs along the lanes, or along the modes if there is one lane.
"""

from ...arrays import Floats
from .jit import inlined, kernel


@inlined
def _add_multiple(target: Floats, factor: Floats, source: Floats) -> None:
    """`factor` has a value for each lane."""
    lanes = factor.size
    if lanes == 1:
        multiple = factor[0]
        for i in range(target.size):
            target[i] += multiple * source[i]
        return
    for first in range(0, target.size, lanes):
        into, out_of = target[first:], source[first:]
        for lane in range(lanes):
            into[lane] += factor[lane] * out_of[lane]


@kernel
def _add_product(target: Floats, matrix: Floats, vector: Floats) -> None:
    lanes = vector.size // len(matrix)
    for column in range(len(matrix)):
        _add_multiple(target, vector[column * lanes : (column + 1) * lanes], matrix[column])


@inlined
def _set_identity(matrix: Floats) -> None:
    lanes = matrix.shape[1] // len(matrix)
    matrix[:] = 0.0
    for mode in range(len(matrix)):
        matrix[mode, mode * lanes : (mode + 1) * lanes] = 1.0


@inlined
def _invert(matrix: Floats, factor: Floats) -> None:
    """Gauss-Jordan in place. The pivot blocks are near symmetric and positive, so no rows are exchanged."""
    modes, lanes = len(matrix), factor.size
    for k in range(modes):
        pivot_column, at = matrix[k], k * lanes
        for lane in range(lanes):
            factor[lane], pivot_column[at + lane] = 1.0 / pivot_column[at + lane], 1.0
        for mode in range(modes):
            part = pivot_column[mode * lanes :]
            for lane in range(lanes):
                part[lane] *= factor[lane]
        for other in range(modes):
            if other != k:
                for lane in range(lanes):
                    factor[lane], matrix[other, at + lane] = -matrix[other, at + lane], 0.0
                _add_multiple(matrix[other], factor, pivot_column)


@kernel
def factor_blocks(up: Floats, down: Floats, factors: Floats) -> None:
    """From rates[face, column, row, lane] to the inverse pivots, the ratios, and two blocks of scratch.

    pivot = excess + up[j],    ratio = pivot^-1 down[j],    next excess = 1 + excess ratio.
    """
    faces, modes, _, lanes = up.shape
    up, down = up.reshape(faces, modes * modes * lanes), down.reshape(faces, modes, modes * lanes)
    blocks = factors.reshape(len(factors), modes, modes * lanes)
    inverses, ratios, excess, row = blocks[: faces + 1], blocks[faces + 1 :], blocks[-2], blocks[-1, 0, :lanes]
    _set_identity(inverses[0])
    for j in range(faces):
        pivot, kept = inverses[j].reshape(up.shape[1]), excess.reshape(up.shape[1])
        for i in range(pivot.size):
            kept[i] = pivot[i]
            pivot[i] += up[j, i]
        _invert(inverses[j], row)
        _set_identity(inverses[j + 1])
        ratios[j] = 0.0
        for column in range(modes):
            _add_product(ratios[j, column], inverses[j], down[j, column])
            _add_product(inverses[j + 1, column], excess, ratios[j, column])
    _invert(inverses[faces], row)


@inlined
def solve_blocks(up: Floats, b: Floats, x: Floats, factors: Floats) -> None:
    faces = len(up)
    inverses, ratios, inflow = factors[: faces + 1], factors[faces + 1 :], factors[-1, 0]
    x[:] = 0.0
    for j in range(faces + 1):
        for i in range(inflow.size):
            inflow[i] = b[j, i]
        if j > 0:
            _add_product(inflow, up[j - 1], x[j - 1])
        _add_product(x[j], inverses[j], inflow)
    for j in range(faces - 1, -1, -1):
        _add_product(x[j], ratios[j], x[j + 1])
