"""The moments of f on a line: K * (integral of weight f), perhaps over K * (integral of f). See `solver.mean_field`."""

from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Ints
from .convolution import convolve
from .jit import inlined, kernel
from .multipole import multiply_lanes
from .native import call
from .vectors import WIDTH, Lanes, filled, prefetch, two_vectors, within


class Convolver(NamedTuple):
    """How to convolve values on a batch's lanes."""

    is_periodic: bool
    padded: Floats  # `convolution.scratch_for` the lanes
    # Where the lanes are only a part of their lines, the address of a function (kernel's number, values, rows).
    callback: int
    multiply: int  # the address of `multipole.multiply`, or 0 if no kernel has a plan for it
    plans: Ints  # [kernel's number, sample]: the address of each, or 0 where the direct sum serves
    scratch: Floats  # for their products
    volumes: Floats  # [kernel's number, lane]: what each value stands for, in cells; or empty if that is always 1


class MomentData(NamedTuple):
    """An equation's moments, and room for their values."""

    weights: Floats  # [moment, w]
    kernels: Floats  # [moment, sample, distance in cells], as `convolve` takes them
    is_normalised: Flags  # [moment]
    ranges: Floats  # [moment, 2]: the bounds of a normalised one
    scales: Floats  # [moment, lane]: what turns another's sum into its integral
    sums: Floats  # [moment, 2, lane]: the convolved sums of weight f and of f
    values: Floats  # [moment, lane], with a row of zeros if there is none
    convolver: Convolver


@inlined
def convolve_lanes(values: Floats, rows: int, weights: Floats, number: int, convolver: Convolver) -> None:
    """Convolve the first rows of values[row, lane] with the kernel of these weights, which has this number."""
    if convolver.callback:
        call((convolver.callback, number, np.intp(values.ctypes.data), rows))  # type: ignore[arg-type]
        return
    for row in range(rows):
        for lane in range(convolver.volumes.shape[1]):
            values[row, lane] *= convolver.volumes[number, lane]
        if weights.shape[1] > 1:
            convolve(values[row], weights, convolver.padded, convolver.is_periodic)
        for sample in range(len(weights) if convolver.multiply else 0):
            if convolver.plans[number, sample]:
                line = np.intp(values.ctypes.data) + 8 * values.shape[1] // len(weights) * (row * len(weights) + sample)
                plan = convolver.plans[number, sample]
                multiply_lanes(convolver.multiply, plan, line, line, 1, 1, convolver.scratch)  # type: ignore[arg-type]


@inlined
def _sum_lanes(f: Floats, weights: Floats, plain: Floats, weighted: Floats, lanes: Lanes) -> None:
    mass = moment = filled(lanes, 0.0)
    for j in range(weights.size):
        row = f[j, lanes]
        prefetch(f, (j, lanes))
        mass, moment = mass + row, moment + weights[j] * row
    plain[lanes], weighted[lanes] = mass, moment


@inlined
def sum_over_w(f: Floats, weights: Floats, plain: Floats, weighted: Floats) -> None:
    """Set plain[lane] and weighted[lane] to the sums of f[w, lane] and of weights[w] f."""
    whole = f.shape[1] // (2 * WIDTH) * (2 * WIDTH)
    for lane in range(0, whole, 2 * WIDTH):
        _sum_lanes(f, weights, plain, weighted, two_vectors(lane))
    for lane in range(whole, f.shape[1], WIDTH):
        _sum_lanes(f, weights, plain, weighted, within(lane, f.shape[1]))


@kernel
def update_moments(f: Floats, moments: MomentData, same_density: bool) -> None:
    """Fill `moments.values` from f[w, lane]. `same_density` says that the last call's K * rho still holds."""
    weights, kernels, values = moments.weights, moments.kernels, moments.values
    for k in range(len(weights)):
        sums, low, high = moments.sums[k], moments.ranges[k, 0], moments.ranges[k, 1]
        sum_over_w(f, weights[k], moments.convolver.padded if same_density else sums[1], sums[0])
        if kernels.shape[2] > 1 or moments.convolver.multiply:
            convolve_lanes(
                sums, 2 if moments.is_normalised[k] and not same_density else 1, kernels[k], k, moments.convolver
            )
        if moments.is_normalised[k]:
            for lane in range(f.shape[1]):  # a central flux's f has both signs, so its mean can lie anywhere
                values[k, lane] = min(max(0.0 if sums[1, lane] == 0.0 else sums[0, lane] / sums[1, lane], low), high)
        else:
            for lane in range(f.shape[1]):
                values[k, lane] = moments.scales[k, lane] * sums[0, lane]
