"""Positive, conservative fifth-order WENO along a line.

A slab at the right edge of each cell moves into the next cell:

    |  a  |  b  |  c ##|  d  |  e  |          ## is `width` of cell c
                     --> outflow

The slab's mean comes from the parabolas through (a, b, c), (b, c, d) and (c, d, e), blended with
WENO-Z weights, which stay fifth order at extrema.
"""

from typing import NamedTuple

from ...arrays import Floats
from .jit import inlined
from .vectors import WIDTH, Vector, choose, filled, one_vector, preceding, value_at, within

EPSILON = 1e-6
# The cells that one vector of stencils covers.
SHORTEST = WIDTH + 4


class Slab(NamedTuple):
    """All that does not depend on f."""

    per_square: float  # the weights are of twelfth degree in f, and this keeps them in range
    ideal0: float  # the outer parabolas' ideal weights, over the central one's
    ideal2: float
    lead0: float  # what they add to the outflow, for a unit of third difference
    lead2: float
    courant: float  # the central parabola's outflow, for a unit of c and of its first and second differences
    per_slope: float
    per_bend: float


@inlined
def slab_of(width: float, courant: float, scale: float) -> Slab:
    """Its outflow is `courant` times its mean. `scale` is a typical size of f, which epsilon follows."""
    ideal0, ideal2 = (1 + width) / (2 * (3 - width)), (2 - width) / (2 * (2 + width))
    rest = courant * (1 - width) * (1 / 6)
    per_bend = rest * (2 - width)
    return Slab(
        1 / (scale * scale), ideal0, ideal2, ideal0 * per_bend, ideal2 * rest * (1 + width), courant, 3 * rest, per_bend
    )


@inlined
def outflow(a: Vector, b: Vector, c: Vector, d: Vector, e: Vector, slab: Slab) -> Vector:
    """The weights are ideal[k] (1 + (tau / rough[k])^2), over a common denominator so that one division serves."""
    left, right = c - b, d - c
    bend0, bend1, bend2 = left - (b - a), right - left, (e - d) - right
    # Jiang and Shu's 13/12 bend^2 + (left + bend/2)^2, multiplied out.
    stiffness, scaled_left, scaled_right = 4 / 3 * slab.per_square, slab.per_square * left, slab.per_square * right
    level = left * scaled_left + EPSILON
    rough0 = bend0 * (stiffness * bend0 + scaled_left) + level
    rough1 = bend1 * (stiffness * bend1 + scaled_left) + level
    rough2 = bend2 * (stiffness * bend2 - scaled_right) + (right * scaled_right + EPSILON)

    tau2 = (rough0 - rough2) * (rough0 - rough2)
    square0, square1, square2 = rough0 * rough0, rough1 * rough1, rough2 * rough2
    outer = square0 * square2
    weight0, weight2 = outer + tau2 * square2, outer + tau2 * square0  # both lack a factor of square1
    lead = square1 * (weight0 * (slab.lead0 * (bend0 - bend1)) + weight2 * (slab.lead2 * (bend1 - bend2)))
    total = square1 * (slab.ideal0 * weight0 + (slab.ideal2 * weight2 + outer)) + tau2 * outer
    flow = (slab.courant * c + slab.per_slope * left + slab.per_bend * bend1) + lead / total

    # No cell gives more than it has, or takes from its neighbour: that is what keeps f >= 0.
    flow = choose(flow < 0.0, 0.0, flow)
    return choose(c < flow, c, flow)


@inlined
def _around(line: Floats, first: int) -> Vector:
    """From a periodic line, where `first` is in its first period or just past it."""
    return line[within(first, line.size)] + line[within(first - line.size, line.size)]


@inlined
def advect(line: Floats, whole: int, slab: Slab, target: Floats, ring: Floats) -> None:
    """Move the periodic `line` right by `whole` cells, and then by the slab's outflow.

    `target` is another array. `ring` is scratch for `WIDTH` times `SHORTEST` values.
    """
    cells = line.size
    if cells < SHORTEST:  # repeated, it has the same flows and a stencil passes its end only once
        for i in range(WIDTH * cells):
            ring[i] = line[i % cells]
        line = ring[: WIDTH * cells]
    first, earlier = (-whole - 2) % line.size, filled(one_vector(0), 0.0)
    for i in range(0, cells, WIDTH):
        if first + SHORTEST <= line.size:
            a, b, c = line[one_vector(first)], line[one_vector(first + 1)], line[one_vector(first + 2)]
            d, e = line[one_vector(first + 3)], line[one_vector(first + 4)]
        else:
            a, b, c = _around(line, first), _around(line, first + 1), _around(line, first + 2)
            d, e = _around(line, first + 3), _around(line, first + 4)
        flow = outflow(a, b, c, d, e, slab)
        moved = (c - flow) + preceding(earlier, flow)
        if i + WIDTH <= cells:
            target[one_vector(i)] = moved
        else:
            target[within(i, cells)] = moved
        earlier, first = flow, first + WIDTH - (line.size if first + WIDTH >= line.size else 0)
    target[0] += value_at(earlier, (cells - 1) % WIDTH)  # the last cell feeds the first
