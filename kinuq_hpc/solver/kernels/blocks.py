"""`tridiagonal`'s elimination with a matrix for each rate, as Galerkin's coupled modes need.

A vector is [mode, lane], and a matrix is its columns, [column, row, lane]. The inner loops run along the
lanes, or down a column if there is one lane.

The rates and fluxes of such matrices are [face, column, row, lane]. In the local rates one lane may stand for all.
In `drift`, the part that depends on f, one face may; or it is empty.
"""

from ...arrays import Floats
from .jit import inlined, kernel, pasted


@pasted
def _add_column(target: Floats, column: Floats, factor: Floats) -> None:
    modes, lanes = target.shape
    if lanes == 1:
        multiple = factor[0]
        for row in range(modes):
            target.flat[row] += multiple * column.flat[row]
    else:
        for row in range(modes):
            for lane in range(lanes):
                target[row, lane] += factor[lane] * column[row, lane]


@kernel
def add_product(target: Floats, matrix: Floats, vector: Floats) -> None:
    """Three columns a pass, since the loop is bound by its stores."""
    modes, lanes = target.shape
    in_threes = modes - modes % 3 if lanes > 1 else 0
    for k in range(0, in_threes, 3):
        m, v = matrix[k:], vector[k:]
        for row in range(modes):
            for lane in range(lanes):
                product = m[0, row, lane] * v[0, lane] + m[1, row, lane] * v[1, lane] + m[2, row, lane] * v[2, lane]
                target[row, lane] += product
    for k in range(in_threes, modes):
        _add_column(target, matrix[k], vector[k])


@inlined
def _set_identity(matrix: Floats) -> None:
    matrix[:] = 0.0
    for mode in range(len(matrix)):
        matrix[mode, mode] = 1.0


@kernel
def _invert(matrix: Floats, factor: Floats) -> None:
    """Gauss-Jordan in place. The pivot blocks are near symmetric and positive, so no rows are exchanged."""
    modes, lanes = len(matrix), factor.size
    for k in range(modes):
        for lane in range(lanes):
            factor[lane], matrix[k, k, lane] = 1.0 / matrix[k, k, lane], 1.0
        for row in range(modes):
            for lane in range(lanes):
                matrix[k, row, lane] *= factor[lane]
        for other in range(modes):
            if other != k:
                for lane in range(lanes):
                    factor[lane], matrix[other, k, lane] = -matrix[other, k, lane], 0.0
                _add_column(matrix[other], matrix[k], factor)


@kernel
def factor_blocks(up: Floats, down: Floats, factors: Floats) -> None:
    """Fill `factors` with the inverse pivots and then the ratios; its last two blocks are scratch.

    pivot = excess + up[j],    ratio = pivot^-1 down[j],    next excess = 1 + excess ratio.
    """
    faces, modes = up.shape[:2]
    inverses, ratios, excess, row = factors[: faces + 1], factors[faces + 1 :], factors[-2], factors[-1, 0, 0]
    _set_identity(inverses[0])
    for j in range(faces):
        pivot, outflow, kept = inverses[j].reshape(-1), up[j].reshape(-1), excess.reshape(-1)
        for i in range(pivot.size):
            kept[i] = pivot[i]
            pivot[i] += outflow[i]
        _invert(inverses[j], row)
        _set_identity(inverses[j + 1])
        ratios[j] = 0.0
        for column in range(modes):
            add_product(ratios[j, column], inverses[j], down[j, column])
            add_product(inverses[j + 1, column], excess, ratios[j, column])
    _invert(inverses[faces], row)


@inlined
def solve_blocks(up: Floats, b: Floats, x: Floats, factors: Floats) -> None:
    faces = len(up)
    inverses, ratios, inflow = factors[: faces + 1], factors[faces + 1 :], factors[-1, 0]
    x[:] = 0.0
    for j in range(faces + 1):
        for mode in range(inflow.shape[0]):
            for lane in range(inflow.shape[1]):
                inflow[mode, lane] = b[j, mode, lane]
        if j > 0:
            add_product(inflow, up[j - 1], x[j - 1])
        add_product(x[j], inverses[j], inflow)
    for j in range(faces - 1, -1, -1):
        add_product(x[j], ratios[j], x[j + 1])


@pasted
def _add_rate_times(target: Floats, rate: Floats, vector: Floats, sign: float) -> None:
    modes, lanes = target.shape
    for column in range(modes):
        if lanes == 1:
            for row in range(modes):
                target[row, 0] += sign * rate[column, row, 0] * vector[column, 0]
            continue
        for row in range(modes):
            shared = rate[column, row, 0]
            for lane in range(lanes):
                entry = shared if rate.shape[2] == 1 else rate[column, row, lane]
                target[row, lane] += sign * entry * vector[column, lane]


@kernel
def set_block_flux(up: Floats, down: Floats, drift: Floats, f: Floats, flux: Floats, mean: Floats) -> None:
    """flux[j] = down[j] f[j+1] - up[j] f[j] + drift[j] (f[j] + f[j+1]) / 2. `mean` is scratch like flux[j]."""
    flux[:] = 0.0
    for j in range(len(flux)):
        _add_rate_times(flux[j], down[j], f[j + 1], 1.0)
        _add_rate_times(flux[j], up[j], f[j], -1.0)
        if drift.size:
            for mode in range(mean.shape[0]):
                for lane in range(mean.shape[1]):
                    mean[mode, lane] = 0.5 * (f[j, mode, lane] + f[j + 1, mode, lane])
            add_product(flux[j], drift[j % len(drift)], mean)


@kernel
def set_block_rates(local: Floats, drift: Floats, dt: float, share: float, rates: Floats) -> None:
    """rates = dt (local + share * drift)."""
    faces, modes, _, lanes = rates.shape
    for j in range(faces):
        face = j % max(len(drift), 1)
        for column in range(modes):
            for row in range(modes):
                shared = local[j, column, row, 0]
                for lane in range(lanes):
                    rate = shared if local.shape[3] == 1 else local[j, column, row, lane]
                    rates[j, column, row, lane] = dt * (
                        rate + share * drift[face, column, row, lane] if drift.size else rate
                    )
