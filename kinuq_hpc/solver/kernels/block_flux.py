"""Fluxes and rates whose coefficients are matrices, [face, column, row, lane].

In the local rates one lane may stand for all. In `drift`, the part that depends on f, one face may; or it is empty.
"""

from ...arrays import Floats
from .block_tridiagonal import add_product
from .jit import kernel, pasted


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
