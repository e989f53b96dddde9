"""The exact solution for alpha = 0 and a constant kernel, where a Gaussian bump stays Gaussian."""

from typing import NamedTuple

import numpy as np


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
