"""The default scheme in plain NumPy and LAPACK: the kernels' reference, and the benchmark's baseline.

It shares no code with the package. f is indexed [x, w], so that one LAPACK call solves all columns.
alpha and the diffusion are constants, for which the flux's integrals have a closed form.
"""

import numpy as np
from scipy.linalg import lapack


class PlainSolver:
    def __init__(self, x, w, alpha, diffusion, kernel):
        self.w, self.dx, self.dw = w, x[1] - x[0], w[1] - w[0]
        self.diffusion = diffusion
        potential = alpha * w**4 / 4 + (1 - alpha) * w**2 / 2
        self.peclet_at_rest = np.diff(potential) / diffusion
        apart = np.abs(np.subtract.outer(np.arange(x.size), np.arange(x.size)))
        self.kernel = np.eye(x.size) if kernel is None else kernel(np.minimum(apart, x.size - apart) * self.dx)
        self.moments = np.stack([np.ones_like(w), w], axis=1)
        self.epsilon = 1e-6 / (x.size * self.dx * w.size * self.dw) ** 2
        self.gathers = {}

    def rates(self, f, dt):
        """Rates up and down through each face, times dt. The last face is closed."""
        density, momentum = (self.kernel @ (f @ self.moments)).T
        u = np.divide(momentum, density, out=np.zeros_like(density), where=density > 0)
        peclet = self.peclet_at_rest - (u * (self.dw / self.diffusion))[:, None]
        bernoulli = np.divide(peclet, np.expm1(peclet), out=np.ones_like(peclet), where=peclet != 0)
        up, down = np.zeros_like(f), np.zeros_like(f)
        number = dt * self.diffusion / self.dw**2
        np.multiply(bernoulli, number, out=up[:, :-1])
        np.multiply(bernoulli + peclet, number, out=down[:, :-1])
        return up.ravel()[:-1], down.ravel()[:-1]

    @staticmethod
    def solve(up, down, f):
        diagonal = np.ones(f.size)
        diagonal[:-1] += up
        diagonal[1:] += down
        return lapack.dgtsv(-up, diagonal, -down, f.ravel(), True, True, True)[3].reshape(f.shape)

    def semi_implicit(self, f, dt):
        return self.solve(*self.rates(f, dt), f)

    def patankar2(self, f, dt):
        up, down = self.rates(f, dt)
        stage = self.solve(up, down, f)
        stage_up, stage_down = self.rates(stage, dt)
        weight = (f / (stage + 1e-300)).ravel()
        return self.solve((up * weight[:-1] + stage_up) / 2, (down * weight[1:] + stage_down) / 2, f)

    def transport(self, f, dt):
        if dt not in self.gathers:
            shift = self.w * dt / self.dx
            whole = np.floor(shift).astype(int)
            rows = (np.arange(-3, len(f) + 2)[:, None] - whole) % len(f)
            self.gathers[dt] = rows * self.w.size + np.arange(self.w.size), shift - whole
        gather, s = self.gathers[dt]
        padded = f.take(gather)

        # Differences are formed once and shared by the three stencils.
        first = np.diff(padded, axis=0)
        second = np.diff(first, axis=0)
        bend = 13 / 12 * second**2 + self.epsilon
        half = second / 2
        slopes = first[1:-2] + half[:-2], first[1:-2] + half[1:-1], first[2:-1] - half[2:]
        stencils = slice(0, -2), slice(1, -1), slice(2, None)
        betas = [slope**2 + bend[stencil] for slope, stencil in zip(slopes, stencils, strict=True)]
        tau = betas[0] - betas[2]
        ideal = (1 + s) * (2 + s) / 20, (3 - s) * (2 + s) / 10, (3 - s) * (2 - s) / 20
        curved = second * ((1 - 2 * s) / 6)
        blend, total = 0.0, 0.0
        for gamma, beta, slope, stencil in zip(ideal, betas, slopes, stencils, strict=True):
            weight = gamma * (1 + (tau / beta) ** 2)
            blend += weight * (slope + curved[stencil])
            total += weight
        cell = padded[2:-2]
        outflow = np.minimum(np.maximum(s * cell + s * (1 - s) / 2 * blend / total, 0), cell)
        return cell[1:] - outflow[1:] + outflow[:-1]

    def advance(self, f, dt, steps, stepper="patankar2"):
        relax = self.patankar2 if stepper == "patankar2" else self.semi_implicit
        for step in range(steps):
            f = relax(self.transport(f, dt if step else dt / 2), dt)
        return self.transport(f, dt / 2)
