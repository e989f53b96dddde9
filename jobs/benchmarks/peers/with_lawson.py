"""Pseudo-spectral in NumPy, with Lawson's RK4: transport and collisions together are its integrating factor.

That takes a matrix exponential for each member and Fourier mode, and leaves only the changes of u to the stages.
On the exact problem it finds u to stay 0, so one step is enough there.
"""

import numpy as np

from kinuq_hpc.arrays import Floats

from .problem import Prepared, Problem, Setting, batched, stretches, wavenumbers
from .spectral import Discretisation, halvings_for, series

_ENTRIES_IN_A_BATCH = 40_000  # of its integrating factors; more leave the cache


def _exponential(z: Floats) -> Floats:
    halvings = halvings_for(z)
    power = series(z * 0.5**halvings, 0)
    for _ in range(halvings):
        power = power @ power
    return power


def prepare(problem: Problem, setting: Setting) -> Prepared:
    space, (points, modes) = Discretisation(problem, setting), setting[:2]
    transport = -1j * wavenumbers(points)[:, None, None] * np.diag(space.w)
    # Real transforms as matrices, between values and the real and imaginary parts of the modes.
    to_modes = np.fft.rfft(np.eye(points)).view(float)
    to_values = np.fft.irfft(np.eye(to_modes.shape[1]).view(complex), points)
    slope_and_moments, initial = np.vstack([-space.d_dw, space.moments]), (space.initial @ to_modes).view(complex)

    def explicit(f: Floats) -> Floats:
        values = f.view(float).reshape(-1, len(to_values)) @ to_values
        products = (slope_and_moments @ values.reshape(modes, -1)).reshape(modes + 2, -1, points)
        pull = products[:modes] * space.excess_velocity(products[modes:])
        return (pull.reshape(-1, points) @ to_modes).view(complex).reshape(f.shape)

    def carried(factor: Floats, f: Floats) -> Floats:
        out = np.empty_like(f)
        np.matmul(factor, f.transpose(1, 2, 0)[..., None], out=out.transpose(1, 2, 0)[..., None])
        return out

    def solve(diffusions: Floats) -> Floats:
        f = np.repeat(initial[:, None], len(diffusions), axis=1)  # [w, member, mode in x]
        shortest = stretches(setting)[0][0]
        half = _exponential(shortest / 2 * transport + shortest / 2 * space.collisions(diffusions)[:, None])
        for h, count in stretches(setting):
            if h > shortest:
                half = half @ half
            for _ in range(count):
                n1, f = carried(half, explicit(f)), carried(half, f)
                n2 = explicit(f + h / 2 * n1)
                n3 = explicit(f + h / 2 * n2)
                n4 = explicit(carried(half, f + h * n3))
                f = carried(half, f + h / 6 * n1 + h / 3 * (n2 + n3)) + h / 6 * n4
        return f.view(float).swapaxes(0, 1) @ to_values

    return batched(problem, solve, max(1, _ENTRIES_IN_A_BATCH // transport.size), space.answer)
