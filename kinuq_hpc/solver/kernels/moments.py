"""The velocity that agents align with: u = K * (integral of w f) / K * (integral of f)."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from .convolution import convolve
from .jit import inlined, pasted
from .native import call
from .vectors import WIDTH, Lanes, filled, two_vectors, within

# The outlooks of lanes that are whole lines in x.
ROUND_THE_RING, TO_THE_ENDS = 0, -1


class AlignmentData(NamedTuple):
    w: Floats
    weights: Floats  # [sample, distance in cells]: only one for local alignment
    u: Floats  # [lane]
    density: Floats  # [lane]
    scratch: Floats  # `convolution.scratch_for` the lanes
    outlook: int  # see `look_around`


@inlined
def look_around(values: Floats, rows: int, weights: Floats, padded: Floats, outlook: int) -> None:
    """Convolve each of the rows that `values` holds end to end.

    Where the lanes are only a part of their lines, `outlook` is the address of a function that does it.
    """
    if outlook > 0:
        call((outlook, np.intp(weights.ctypes.data), np.intp(values.ctypes.data), rows))  # type: ignore[arg-type]
    else:
        lanes = values.size // rows
        for row in range(rows):
            convolve(values[row * lanes : (row + 1) * lanes], weights, padded, outlook == ROUND_THE_RING)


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
