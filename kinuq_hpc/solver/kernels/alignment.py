"""The velocity that agents align with: u = K * (integral of w f) / K * (integral of f)."""

from ...arrays import Floats
from .jit import inlined, kernel
from .periodic import copy_periodic

SCRATCH_ROWS = 4


@inlined
def _convolve(values: Floats, weights: Floats, padded: Floats) -> None:
    """In place, values[i] = sum over k of weights[k] (values[i-k] + values[i+k]), periodically.

    A direct sum, two distances a pass: an FFT's round-off would swamp nearly empty regions.
    """
    cells, reach = values.size, weights.size - 1
    copy_periodic(values, -reach, 1.0, padded[: cells + 2 * reach])
    for i in range(cells):
        values[i] = 0.0
    for k in range(0, reach, 2):
        near, far, left, right = weights[k], weights[k + 1], padded[reach - k - 1 :], padded[reach + k :]
        for i in range(cells):
            values[i] += near * (left[i + 1] + right[i]) + far * (left[i] + right[i + 1])


@inlined
def _set_moments(f: Floats, w: Floats, density: Floats, momentum: Floats) -> None:
    """Sums over w; four rows a pass, since the loop is bound by its stores."""
    lanes, in_fours = density.size, w.size - w.size % 4
    for lane in range(lanes):
        density[lane] = 0.0
        momentum[lane] = 0.0
    for j in range(0, in_fours, 4):
        rows, w0, w1, w2, w3 = f[j:], w[j], w[j + 1], w[j + 2], w[j + 3]
        for lane in range(lanes):
            f0, f1, f2, f3 = rows[0, lane], rows[1, lane], rows[2, lane], rows[3, lane]
            density[lane] += (f0 + f1) + (f2 + f3)
            momentum[lane] += w0 * f0 + w1 * f1 + w2 * f2 + w3 * f3
    for j in range(in_fours, w.size):
        row, speed = f[j], w[j]
        for lane in range(lanes):
            density[lane] += row[lane]
            momentum[lane] += speed * row[lane]


@kernel
def set_mean_velocity(f: Floats, w: Floats, weights: Floats, u: Floats, scratch: Floats) -> None:
    """Fill u[lane] from f[w, lane] and the kernel's weights[sample, distance in cells].

    A single weight means local alignment; otherwise their number is even. Where nobody is in
    sight u is 0. `scratch` has SCRATCH_ROWS values a lane.
    """
    lanes, samples = u.size, weights.shape[0]
    density, padded = scratch[:lanes], scratch[lanes:]
    _set_moments(f, w, density, u)
    if weights.shape[1] > 1:
        cells = lanes // samples
        for sample in range(samples):
            start = sample * cells
            _convolve(density[start : start + cells], weights[sample], padded)
            _convolve(u[start : start + cells], weights[sample], padded)
    for lane in range(lanes):
        u[lane] = 0.0 if density[lane] == 0.0 else u[lane] / density[lane]
