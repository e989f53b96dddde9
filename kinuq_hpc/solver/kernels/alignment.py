"""The velocity that agents align with: u = K * (integral of w f) / K * (integral of f)."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from .jit import inlined, kernel, pasted
from .native import call
from .periodic import copy_periodic

SCRATCH_ROWS = 4


class AlignmentData(NamedTuple):
    w: Floats
    weights: Floats  # [sample, distance in cells]: one for local alignment, or else an even number
    u: Floats  # [lane]
    scratch: Floats  # SCRATCH_ROWS values a lane
    outlook: int  # see `look_around`


@inlined
def convolve(by_lane: Floats, weights: Floats, padded: Floats) -> None:
    """In place for each sample, values[i] = sum over k of weights[k] (values[i-k] + values[i+k]), periodically.

    A direct sum, two distances a pass: an FFT's round-off would swamp nearly empty regions.
    """
    samples, reach = weights.shape[0], weights.shape[1] - 1
    cells = by_lane.size // samples
    for sample in range(samples):
        values = by_lane[sample * cells : (sample + 1) * cells]
        copy_periodic(values, -reach, 1.0, padded[: cells + 2 * reach])
        for i in range(cells):
            values[i] = 0.0
        for k in range(0, reach, 2):
            near, far = weights[sample, k], weights[sample, k + 1]
            left, right = padded[reach - k - 1 :], padded[reach + k :]
            for i in range(cells):
                values[i] += near * (left[i + 1] + right[i]) + far * (left[i] + right[i + 1])


@kernel
def convolve_rings(rows: Floats, weights: Floats, padded: Floats) -> None:
    """`convolve` for each row, to be called from Python."""
    for row in range(len(rows)):
        convolve(rows[row], weights, padded)


@inlined
def look_around(values: Floats, rows: int, weights: Floats, padded: Floats, outlook: int) -> None:
    """Convolve each of the rows that `values` holds end to end.

    Where the lanes are not whole periodic lines, `outlook` is the address of a function that does it.
    """
    if outlook:
        call((outlook, np.intp(weights.ctypes.data), np.intp(values.ctypes.data), rows))  # type: ignore[arg-type]
    else:
        lanes = values.size // rows
        for row in range(rows):
            convolve(values[row * lanes : (row + 1) * lanes], weights, padded)


@inlined
def set_moments(f: Floats, w: Floats, density: Floats, momentum: Floats) -> None:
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


@pasted
def set_mean_velocity(f: Floats, alignment: AlignmentData, same_density: bool) -> None:
    """Fill `alignment.u` from f[w, lane]. Where nobody is in sight it is 0.

    A velocity step moves nobody in x, so its second stage says `same_density` and saves a convolution.
    """
    u, weights, scratch = alignment.u, alignment.weights, alignment.scratch
    lanes = u.size
    density, unused, padded = scratch[:lanes], scratch[lanes : 2 * lanes], scratch[lanes:]
    set_moments(f, alignment.w, unused if same_density else density, u)
    if weights.shape[1] > 1:
        if not same_density:
            look_around(density, 1, weights, padded, alignment.outlook)
        look_around(u, 1, weights, padded, alignment.outlook)
    for lane in range(lanes):
        u[lane] = 0.0 if density[lane] == 0.0 else u[lane] / density[lane]
