"""What agents see of each other: the convolution with the spatial kernel, by FFT.

An axis with ends is padded with empty cells. Every rank transforms all of space, which is small beside its own f.
"""

import numpy as np

from ..arrays import Floats
from ..grid import Grid

# Of the largest density in sight. The transform's round-off swamps a fainter one, whose u then fades to 0.
_FAINTEST = 1e-13


def rings_of(grid: Grid) -> tuple[int, int]:
    return grid.x.period if grid.x else 1, grid.x2.period if grid.x2 else 1


class Sight:
    def __init__(self, kernel: Floats, grid: Grid) -> None:
        self._rings, self._shape = rings_of(grid), grid.x_shape
        self._spectrum = np.fft.rfft2(kernel * grid.dx)

    def __call__(self, values: Floats) -> Floats:
        """values[..., sample, x1, x2] on all of space."""
        seen = np.fft.irfft2(np.fft.rfft2(values, self._rings) * self._spectrum, self._rings)
        return seen[..., : self._shape[0], : self._shape[1]]


def mean_velocity(momentum: Floats, density: Floats, peak: Floats | float) -> Floats:
    """`peak` is the largest density that shared a transform with these, or 0 if there was none."""
    floor = _FAINTEST * peak
    return np.asarray(momentum / np.where(density > floor, density, floor + np.finfo(float).tiny))
