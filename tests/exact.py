"""Exact solutions. With alpha = 0 and a constant kernel a Gaussian bump stays Gaussian; the rest are steady states."""

from typing import NamedTuple

import numpy as np
from scipy import stats


class Bump(NamedTuple):
    mass: float
    x: float
    w: float
    x_variance: float
    w_variance: float

    def expression(self):
        height = self.mass / float(np.sqrt(self.x_variance * self.w_variance))
        return f"{height} * exp(-(x-{self.x})**2/{2 * self.x_variance} - (w-{self.w})**2/{2 * self.w_variance})"


def kinetic_solution(bumps, diffusion, t, x, w, period):
    """f[x, w]. The bumps' masses sum to one."""
    u, e = sum(bump.mass * bump.w for bump in bumps), np.exp(-t)
    f = 0
    for bump in bumps:
        var_w = bump.w_variance * e**2 + diffusion * (1 - e**2)
        var_x = bump.x_variance + bump.w_variance * (1 - e) ** 2 + diffusion * (2 * t - 3 + 4 * e - e**2)
        covariance = bump.w_variance * e * (1 - e) + diffusion * (1 - e) ** 2
        determinant = var_x * var_w - covariance**2
        dw = w - (u + (bump.w - u) * e)
        for image in range(-2, 3):
            dx = x[:, None] - (bump.x + u * t + (bump.w - u) * (1 - e) + image * period)
            form = (var_w * dx**2 - 2 * covariance * dx * dw + var_x * dw**2) / determinant
            f = f + bump.mass * np.exp(-form / 2) / (2 * np.pi * np.sqrt(determinant))
    return f


def maxwellian(w, mean, temperature):
    return np.exp(-((w - mean) ** 2) / (2 * temperature))


def opinion_steady_state(w, mean, interaction, sigma2):
    power = interaction * mean / (2 * sigma2)
    return (
        ((1 + w) / (1 - w)) ** power / (1 - w**2) ** 2 * np.exp(-interaction * (1 - mean * w) / (sigma2 * (1 - w**2)))
    )


def wealth_steady_state(w, mean, sigma2):
    mu = 1 + 2 / sigma2
    return stats.invgamma.pdf(w, mu, scale=(mu - 1) * mean)


def statistics(profile, w):
    """The mean and variance over theta, uniform on [-1, 1], of profile(theta) scaled to unit mass on the grid."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    f = np.array([profile(theta) for theta in nodes])
    f /= f.sum(axis=1, keepdims=True) * (w[1] - w[0])
    mean = np.average(f, axis=0, weights=weights)
    return mean, np.average((f - mean) ** 2, axis=0, weights=weights)
