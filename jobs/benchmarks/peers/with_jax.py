"""Our scheme of order 2 in JAX, in double precision, with the whole time loop in one compiled function.

f is indexed [w, x], and the solve is a scan along w over all x at once. Of the forms that were timed this is the
fastest: `lax.linalg.tridiagonal_solve`, an unrolled scan, and a gather in place of `_shifted` all take longer.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kinuq_hpc.arrays import Ints

from .problem import DIFFUSION, LENGTH, Prepared, Problem, Setting, repeated

jax.config.update("jax_enable_x64", True)


def _solve_columns(up: Array, down: Array, f: Array) -> Array:
    def eliminate(
        carried: tuple[Array, Array], row: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        (excess, inflow), (up, down, own) = carried, row
        inverse = 1 / (excess + up)
        share, ratio = (own + inflow) * inverse, down * inverse
        return (1 + ratio * excess, up * share), (share, ratio)

    def substitute(above: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        solved = row[0] + row[1] * above
        return solved, solved

    (excess, inflow), rows = lax.scan(eliminate, (jnp.ones_like(f[0]), jnp.zeros_like(f[0])), (up, down, f[:-1]))
    last = (f[-1] + inflow) / excess
    return jnp.concatenate([lax.scan(substitute, last, rows, reverse=True)[1], last[None]])


def _shifted(f: Array, whole: Ints) -> Array:
    """Each row moved right by its whole cells, with three ghost cells before it and two after."""
    cells, blocks = f.shape[1], []
    for shift in np.unique(whole):
        (rows,), first = np.nonzero(whole == shift), (-3 - shift) % cells
        blocks.append(jnp.concatenate([f[rows[0] : rows[-1] + 1]] * 3, axis=1)[:, first : first + cells + 5])
    return jnp.concatenate(blocks)


def prepare(problem: Problem, setting: Setting) -> Prepared:
    w, cells, dt = setting.w, setting.x_cells, setting.dt
    dw, kernel, moments = w[1] - w[0], np.ones((cells, cells)), np.stack([np.ones_like(w), w])
    at_rest, epsilon = np.diff(w**2)[:, None] / (2 * DIFFUSION), 1e-6 / (len(w) * dw * LENGTH) ** 2

    def rates(f: Array) -> tuple[Array, Array]:
        density, momentum = moments @ f @ kernel
        pull = momentum / density * (dw / DIFFUSION)
        peclet, growth = at_rest - pull, np.exp(at_rest) * jnp.exp(-pull)
        square = peclet * peclet
        series = 1 - peclet / 2 + square * (1 / 12 - square * (1 / 720 - square / 30240))
        up = jnp.where(square < 1 / 256, series, peclet / (growth - 1)) * (dt * DIFFUSION / dw**2)
        return up, up * growth

    def collide(f: Array) -> Array:
        up, down = rates(f)
        stage = _solve_columns(up, down, f)
        (stage_up, stage_down), weight = rates(stage), f / (stage + 1e-300)
        return _solve_columns((up * weight[:-1] + stage_up) / 2, (down * weight[1:] + stage_down) / 2, f)

    def transport(f: Array, duration: float) -> Array:
        whole, s = np.divmod(w[:, None] * duration * cells / LENGTH, 1)
        padded = _shifted(f, whole.ravel().astype(int))
        a, b, c, d, e = (padded[:, k : k + cells + 1] for k in range(5))
        bends = a - 2 * b + c, b - 2 * c + d, c - 2 * d + e
        slopes = c - b + bends[0] / 2, (d - b) / 2, d - c - bends[2] / 2
        rough = [slope**2 + 13 / 12 * bend**2 + epsilon for slope, bend in zip(slopes, bends, strict=True)]
        ideal = (1 + s) * (2 + s) / 20, (3 - s) * (2 + s) / 10, (3 - s) * (2 - s) / 20
        weights = [share * (1 + ((rough[0] - rough[2]) / own) ** 2) for share, own in zip(ideal, rough, strict=True)]
        blend = sum(weights[k] * (slopes[k] + bends[k] * ((1 - 2 * s) / 6)) for k in range(3)) / sum(weights)
        flow = jnp.clip(s * c + s * (1 - s) / 2 * blend, 0, c)
        return c[:, 1:] - flow[:, 1:] + flow[:, :-1]

    @jax.jit
    def advance(f: Array) -> Array:
        f = lax.fori_loop(1, setting.steps, lambda _, f: collide(transport(f, dt)), collide(transport(f, dt / 2)))
        return transport(f, dt / 2)

    initial = jnp.asarray(problem.initial(setting.x, setting.w).T)
    return repeated(lambda: np.asarray(advance(initial)).T, setting)
