"""The velocity that agents align with: u = K * (integral of w f) / K * (integral of f)."""

from ...arrays import Floats
from .jit import inlined, kernel
from .periodic import copy_periodic

SCRATCH_ROWS = 3


@inlined
def _convolve(values: Floats, weights: Floats, padded: Floats) -> None:
    """In place, values[i] = sum over k of weights[k] (values[i-k] + values[i+k]), periodically.

    A direct sum of positive terms: an FFT's round-off would swamp nearly empty regions.
    """
    cells, reach = values.size, weights.size - 1
    copy_periodic(values, -reach, padded[: cells + 2 * reach])
    for i in range(cells):
        values[i] = 0.0
    for k in range(reach + 1):
        weight, left, right = weights[k], padded[reach - k :], padded[reach + k :]
        for i in range(cells):
            values[i] += weight * (left[i] + right[i])


@kernel
def set_mean_velocity(f: Floats, w: Floats, weights: Floats, u: Floats, scratch: Floats) -> None:
    """Fill u[lane] from f[w, lane] and the kernel's weights[sample, distance in cells].

    Where nobody is in sight u is 0. `scratch` has SCRATCH_ROWS values a lane.
    """
    lanes, samples = u.size, weights.shape[0]
    density, padded = scratch[:lanes], scratch[lanes:]
    for lane in range(lanes):
        density[lane] = 0.0
        u[lane] = 0.0
    for j in range(w.size):
        speed = w[j]
        for lane in range(lanes):
            density[lane] += f[j, lane]
            u[lane] += speed * f[j, lane]
    if weights.shape[1] > 1:
        cells = lanes // samples
        for sample in range(samples):
            start = sample * cells
            _convolve(density[start : start + cells], weights[sample], padded)
            _convolve(u[start : start + cells], weights[sample], padded)
    for lane in range(lanes):
        u[lane] = 0.0 if density[lane] == 0.0 else u[lane] / density[lane]
