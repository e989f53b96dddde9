"""Positive, conservative fifth-order WENO along a line.

A slab at the right edge of each cell moves into the next cell:

    |  a  |  b  |  c ##|  d  |  e  |          ## is `width` of cell c
                     --> outflow

The slab's mean comes from the parabolas through (a, b, c), (b, c, d) and (c, d, e), blended with
WENO-Z weights, which stay fifth order at extrema. The work is split over several short loops
because one loop's chain of dependent operations is too long for the processor to overlap.
"""

import math

from ...arrays import Floats
from .jit import inlined, pasted
from .periodic import copy_periodic

SCRATCH_ROWS = 6
_PADDED, _BEND, _ROUGH_BEND, _NUMERATOR, _DENOMINATOR, _FLOW = range(SCRATCH_ROWS)
# Doubles in a vector register. Extra values and offsets come in whole vectors, to keep the loops aligned.
_VECTOR = 4
GHOSTS = _VECTOR + 2  # padded[i + 2] is cell i
EPSILON = 1e-6


@inlined
def units(scale: float) -> tuple[float, float]:
    """A power of two near the typical size of f, and WENO's epsilon in that unit.

    The weights are of twelfth degree in f. This keeps them in range, and rescaling by it is exact.
    """
    relative, exponent = math.frexp(scale)
    return 2.0**exponent, EPSILON * relative * relative


@pasted
def _set_bends(count: int, stride: int, epsilon: float, scratch: Floats) -> None:
    """Half the second difference, and its part in the roughness. Each serves three stencils."""
    padded, bend, rough_bend = scratch[_PADDED], scratch[_BEND], scratch[_ROUGH_BEND]
    stride = max(stride, 1)  # an index that is seen not to be negative lets the loop vectorise
    for i in range(count):
        half = 0.5 * (padded[i] + padded[i + 2 * stride]) - padded[i + stride]
        bend[i] = half
        rough_bend[i] = 13 / 3 * half * half + epsilon


@pasted
def _set_corrections(cells: int, stride: int, width: float, scratch: Floats) -> None:
    """What the blend adds to the central parabola's mean over the slab, as a fraction.

    The weights are ideal[k] (1 + (tau / rough[k])^2), put over a common denominator.
    """
    padded, bend, rough_bend = scratch[_PADDED], scratch[_BEND], scratch[_ROUGH_BEND]
    numerator, denominator = scratch[_NUMERATOR], scratch[_DENOMINATOR]
    # The outer parabolas' ideal weights over the central one's, and their lead for a unit of bend.
    ideal0, ideal2 = (1 + width) / (2 * (3 - width)), (2 - width) / (2 * (2 + width))
    lead0, lead2 = ideal0 * (1 - width) * (2 - width) * (1 / 3), ideal2 * (1 - width) * (1 + width) * (1 / 3)
    stride = max(stride, 1)
    for i in range(cells):
        second, third = i + stride, i + 2 * stride
        left, right = padded[third] - padded[second], padded[i + 3 * stride] - padded[third]
        bend0, bend1, bend2 = bend[i], bend[second], bend[third]
        slope0, slope1, slope2 = left + bend0, left + bend1, right - bend2
        rough0 = slope0 * slope0 + rough_bend[i]
        rough1 = slope1 * slope1 + rough_bend[second]
        rough2 = slope2 * slope2 + rough_bend[third]
        tau2 = (rough0 - rough2) * (rough0 - rough2)
        square0, square1, square2 = rough0 * rough0, rough1 * rough1, rough2 * rough2
        weight0 = (square0 + tau2) * (square1 * square2)
        weight1 = (square1 + tau2) * (square0 * square2)
        weight2 = (square2 + tau2) * (square0 * square1)
        numerator[i] = weight0 * (lead0 * (bend0 - bend1)) + weight2 * (lead2 * (bend1 - bend2))
        denominator[i] = weight1 + ideal0 * weight0 + ideal2 * weight2


@pasted
def _set_outflows(cells: int, stride: int, width: float, courant: float, scratch: Floats) -> None:
    """No cell gives more than it has, or takes from its neighbour: that is what keeps f >= 0."""
    padded, bend, flow = scratch[_PADDED], scratch[_BEND], scratch[_FLOW]
    numerator, denominator = scratch[_NUMERATOR], scratch[_DENOMINATOR]
    per_left, per_bend = (1 - width) * 0.5, (1 - width) * (2 - width) * (1 / 3)
    stride = max(stride, 1)
    for i in range(cells):
        cell = padded[i + 2 * stride]
        central = cell + per_left * (cell - padded[i + stride]) + per_bend * bend[i + stride]
        flow[_VECTOR + i] = min(max(courant * (central + numerator[i] / denominator[i]), 0.0), cell)


@pasted
def outflows(cells: int, stride: int, width: float, courant: float, epsilon: float, scratch: Floats) -> Floats:
    """Of the cells from number 2 * stride on in the first row of `scratch`, where neighbours are `stride` apart."""
    _set_bends(cells + max(2 * stride, _VECTOR), stride, epsilon, scratch)
    _set_corrections(cells, stride, width, scratch)
    _set_outflows(cells, stride, width, courant, scratch)
    return scratch[_FLOW, _VECTOR:]


@inlined
def advect(
    line: Floats, whole: int, width: float, courant: float, unit: float, epsilon: float, target: Floats, scratch: Floats
) -> None:
    """Move the periodic `line` right by `whole` cells, and then by outflow = courant * (the slab's mean).

    `target` may be `line`. `scratch` is at least [SCRATCH_ROWS, cells + GHOSTS].
    """
    cells, padded, flow = line.size, scratch[_PADDED], scratch[_FLOW]
    copy_periodic(line, -whole - 2, 1 / unit, padded[: cells + GHOSTS])
    outflows(cells, 1, width, courant, epsilon, scratch)
    flow[_VECTOR - 1] = flow[_VECTOR - 1 + cells]  # the last cell feeds the first
    for i in range(cells):
        target[i] = unit * ((padded[i + 2] - flow[_VECTOR + i]) + flow[_VECTOR - 1 + i])
