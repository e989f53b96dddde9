"""The discretisation in x and w that the two spectral peers in NumPy share: Fourier modes in x, and cosines in w.

All operators are small dense matrices, and the initial data is projected, not sampled. The cosines enter in weak form,
which keeps the mass and lets nothing through the ends. On `flocking` they need the fewest modes of the bases tried:
sines, Legendre polynomials with and without Kosloff and Tal-Ezer's map, and Hermite functions of both weightings.
Fourier collocation in w has growing modes there until it has about twice as many points, also in skew-symmetric form
or with a capped drift. On the exact problem Hermite functions do better, since its steady state is the first of them.
"""

from math import factorial

import numpy as np

from kinuq_hpc.arrays import Floats

from .problem import Answer, Problem, Setting, W, X, interpolation


class Discretisation:
    """Holds f[w, x] in the eigenvectors of multiplication by w, where transport is diagonal."""

    def __init__(self, problem: Problem, setting: Setting) -> None:
        low, high, modes = setting.w_min, setting.w_max, np.arange(setting.w_cells)
        k, norms = np.pi / (high - low) * modes, np.sqrt(np.where(modes, 2, 1) / (high - low))
        nodes, weights = np.polynomial.legendre.leggauss(2 * len(modes) + 30)
        w, weights = low + (nodes + 1) * (high - low) / 2, weights * (high - low) / 2
        cosines, slopes = norms * np.cos(np.outer(w - low, k)), -k * norms * np.sin(np.outer(w - low, k))
        self.w, rotation = np.linalg.eigh(cosines.T * (weights * w) @ cosines)
        values, slopes = cosines @ rotation, slopes @ rotation

        self.d_dw, self.diffusion = -slopes.T * weights @ values, -slopes.T * weights @ slopes
        # The initial mean velocity joins the linear part, which leaves less of u to the explicit one.
        self.drift = -slopes.T * (weights * (problem.drift(w) - problem.velocity)) @ values
        self.moments = np.stack([weights, weights * (w - problem.velocity)]) @ values
        self.x, self.convolution = setting.x, problem.convolution(setting.x_cells)
        projection = interpolation(self.x, X.centres) * (setting.x_cells / X.cells)
        self.initial = values.T * weights @ problem.initial(X.centres, w).T @ projection

        is_inside = (low < W.centres) & (W.centres < high)
        self._on_fine_w = is_inside[:, None] * norms * np.cos(np.outer(W.centres - low, k)) @ rotation
        self._on_own_w = norms * np.cos(np.outer(setting.w - low, k)) @ rotation

    def collisions(self, diffusions: Floats) -> Floats:
        """The linear part of the collision operator, as matrices[member, w, w]."""
        return self.drift + diffusions[:, None, None] * self.diffusion

    def excess_velocity(self, moments: Floats) -> Floats:
        """u less its initial mean, from moments[2, ..., x]. Where f only rings about 0 the ratio needs a bound."""
        density, momentum = moments @ self.convolution
        return np.maximum(np.minimum(momentum / density, 2.0), -2.0)

    def answer(self, f: Floats, shift: float = 0.0) -> Answer:
        """From f[w, x], moved right by `shift`."""
        fine = interpolation(self.x + shift, X.centres) @ (self._on_fine_w @ f).T
        return Answer(fine, (self._on_own_w @ f).min())


def halvings_for(matrices: Floats) -> int:
    """How often to halve matrices[..., row, column] for their `series` to converge."""
    return max(0, int(np.ceil(np.log2(np.abs(matrices[-1]).sum(axis=-1).max()))))


def series(z: Floats, order: int) -> Floats:
    """The function phi_order of matrices of norm 1 at most, to nine terms by Paterson and Stockmeyer's rule."""
    square = z @ z
    cube, total = square @ z, 0.0
    for first in (6, 3, 0):
        a, b, c = (1 / factorial(order + first + power) for power in range(3))
        total = b * z + c * square + (cube @ total if first < 6 else 0.0)
        np.einsum("...ii->...i", total)[:] += a
    return total
