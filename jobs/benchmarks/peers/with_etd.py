"""Pseudo-spectral in NumPy, with Krogstad's exponential Runge-Kutta method of fourth order (ETDRK4).

Collisions at the initial mean velocity are integrated exactly. Transport, in the frame of that velocity, and the rest
of u are explicit. Each stage is one product of matrices for each member.

spectral.py names the bases that were tried, and with_lawson.py moves transport into the exponential. The search
chooses the range of w and the grading of the steps. Batches that are much larger or smaller take longer.
"""

from collections.abc import Iterator

import numpy as np

from kinuq_hpc.arrays import Floats

from .problem import END, Prepared, Problem, Setting, batched, circulant, stretches, wavenumbers
from .spectral import Discretisation, halvings_for, series

_ENTRIES_IN_A_BATCH = 20_000  # of one matrix for each member; more leave the cache


def _phi_functions(z: Floats) -> Iterator[Floats]:
    """Yield phi[order, member, row, column] to order 3, of z, 2 z, 4 z and so on."""
    halvings = halvings_for(z)
    z, identity = z / 2**halvings, np.eye(z.shape[-1])
    phi = np.empty((4, *z.shape))
    phi[3] = series(z, 3)
    for order, constant in (2, 1 / 2), (1, 1), (0, 1):
        phi[order] = z @ phi[order + 1] + constant * identity
    lower = np.array([[0, 0, 0, 0], [0, 1, 0, 0], [0, 1, 1, 0], [0, 1 / 2, 1, 1]])
    while True:
        if halvings <= 0:
            yield phi
        phi = phi[0] @ phi + np.tensordot(lower, phi, 1)
        phi *= 0.5 ** np.arange(4)[:, None, None, None]
        halvings -= 1


def _stages(half: Floats, whole: Floats, h: float) -> list[Floats]:
    """The matrices[member] that give each stage from a run of the stack N2, f, N1, N3, N4."""
    (e_half, a1, a2, _), (e, b1, b2, b3) = half, whole
    middle = h * (2 * b2 - 4 * b3)
    rows = (
        [e_half, h / 2 * a1],
        [h * a2, e_half, h * (a1 / 2 - a2)],
        [e, h * (b1 - 2 * b2), 2 * h * b2],
        [middle, e, h * (b1 - 3 * b2 + 4 * b3), middle, h * (4 * b3 - b2)],
    )
    return [np.concatenate(row, axis=2) for row in rows]


def prepare(problem: Problem, setting: Setting) -> Prepared:
    space, (points, modes) = Discretisation(problem, setting), setting[:2]
    d_dx = circulant(1j * wavenumbers(points), points)
    slope_and_moments, speeds = np.vstack([space.d_dw, space.moments]), (problem.velocity - space.w)[:, None, None]

    def explicit(f: Floats, out: Floats) -> None:
        products = (slope_and_moments @ f.reshape(modes, -1)).reshape(modes + 2, -1, points)
        slope = products[:modes]
        slope *= space.excess_velocity(products[modes:])
        np.matmul(f.reshape(-1, points), d_dx, out=out.reshape(-1, points))
        out *= speeds
        out -= slope

    def solve(diffusions: Floats) -> Floats:
        stack, stage = np.empty((5, modes, len(diffusions), points)), np.empty((modes, len(diffusions), points))
        n2, f, n1, n3, n4 = stack
        by_member, result = stack.reshape(5 * modes, -1, points).swapaxes(0, 1), stage.swapaxes(0, 1)
        runs = [by_member[:, first * modes : last * modes] for first, last in ((1, 3), (0, 3), (1, 4), (0, 5))]
        stage[:] = space.initial[:, None]
        phis = _phi_functions(stretches(setting)[0][0] / 2 * space.collisions(diffusions))
        whole = next(phis)
        for h, count in stretches(setting):
            half, whole = whole, next(phis)
            stages = list(zip((n1, n2, n3, n4), _stages(half, whole, h), runs, strict=True))
            for _ in range(count):
                f[:] = stage
                for slope, matrices, run in stages:
                    explicit(stage, slope)
                    np.matmul(matrices, run, out=result)
        return result

    size = max(1, _ENTRIES_IN_A_BATCH // modes**2)
    return batched(problem, solve, size, lambda f: space.answer(f, problem.velocity * END))
