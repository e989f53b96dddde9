"""The velocity that agents align with: u = K * (integral of w f) / K * (integral of f)."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, aligned_zeros
from .copying import copy, copy_periodic
from .jit import inlined, kernel, pasted
from .native import call
from .vectors import WIDTH, Lanes, Vector, filled, two_vectors, within


class AlignmentData(NamedTuple):
    w: Floats
    weights: Floats  # [sample, distance in cells]: one for local alignment, or else an even number
    u: Floats  # [lane]
    density: Floats  # [lane]
    scratch: Floats  # `scratch_for` the lanes
    outlook: int  # see `look_around`


def scratch_for(cells: int) -> Floats:
    """Room for a line, a kernel's reach at both ends, and the lanes that run past them."""
    return aligned_zeros(2 * cells + 2 + 2 * WIDTH)


@inlined
def _convolve_lanes(weights: Floats, padded: Floats, first: int) -> Vector:
    reach, near, far = len(weights) - 1, filled(two_vectors(0), 0.0), filled(two_vectors(0), 0.0)
    for k in range(0, reach, 2):  # two sums, each of which need not wait for the other
        left, right = first + reach - k, first + reach + k
        near = near + weights[k] * (padded[two_vectors(left)] + padded[two_vectors(right)])
        far = far + weights[k + 1] * (padded[two_vectors(left - 1)] + padded[two_vectors(right + 1)])
    return near + far


@inlined
def convolve(by_lane: Floats, weights: Floats, padded: Floats) -> None:
    """In place for each sample, values[i] = sum over k of weights[k] (values[i-k] + values[i+k]), periodically.

    A direct sum: an FFT's round-off would swamp nearly empty regions. `padded` has `scratch_for` a line's cells.
    """
    samples, reach = weights.shape[0], weights.shape[1] - 1
    cells = by_lane.size // samples
    for sample in range(samples):
        copy_periodic(by_lane[sample * cells : (sample + 1) * cells], -reach, padded[: cells + 2 * reach])
        for i in range(0, cells, 2 * WIDTH):  # each sum takes the place of values that no later one needs
            padded[two_vectors(i)] = _convolve_lanes(weights[sample], padded, i)
        copy(padded, 0, by_lane, sample * cells, cells)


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
def _sum_lanes(f: Floats, w: Floats, density: Floats, momentum: Floats, lanes: Lanes) -> None:
    mass = moment = filled(lanes, 0.0)
    for j in range(w.size):
        row = f[j, lanes]
        mass, moment = mass + row, moment + w[j] * row
    density[lanes], momentum[lanes] = mass, moment


@inlined
def set_moments(f: Floats, w: Floats, density: Floats, momentum: Floats) -> None:
    """Sums over w."""
    whole = density.size // (2 * WIDTH) * (2 * WIDTH)
    for lane in range(0, whole, 2 * WIDTH):
        _sum_lanes(f, w, density, momentum, two_vectors(lane))
    for lane in range(whole, density.size, WIDTH):
        _sum_lanes(f, w, density, momentum, within(lane, density.size))


@pasted
def set_mean_velocity(f: Floats, alignment: AlignmentData, same_density: bool) -> None:
    """Fill `alignment.u` from f[w, lane]. Where nobody is in sight it is 0.

    A velocity step moves nobody in x, so its second stage says `same_density` and saves a convolution.
    """
    u, weights, density, padded = alignment.u, alignment.weights, alignment.density, alignment.scratch
    set_moments(f, alignment.w, padded[: u.size] if same_density else density, u)
    if weights.shape[1] > 1:
        if not same_density:
            look_around(density, 1, weights, padded, alignment.outlook)
        look_around(u, 1, weights, padded, alignment.outlook)
    for lane in range(u.size):
        u[lane] = 0.0 if density[lane] == 0.0 else u[lane] / density[lane]
