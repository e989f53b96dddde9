"""Positive, conservative fifth-order WENO along a line.

A slab at the right edge of each cell moves into the next cell:

    |  a  |  b  |  c ##|  d  |  e  |          ## is `width` of cell c
                     --> outflow

The slab's mean comes from the parabolas through (a, b, c), (b, c, d) and (c, d, e), blended with
the WENO-Z weights of Borges, Carmona, Costa and Don, which stay fifth order at extrema.
"""

from typing import NamedTuple

from ...arrays import Floats
from .copying import around, copy_periodic, put, wrapped
from .jit import inlined
from .lagrange import clipped
from .vectors import WIDTH, Vector, at_least, at_most, filled, one_vector, preceding, value_at

EPSILON = 1e-6
# The cells that one vector of stencils covers.
SHORTEST = WIDTH + 4


class Slab(NamedTuple):
    """The constants of a slab's outflow, which do not depend on f."""

    per_square: float  # the weights are of twelfth degree in f, and this keeps them in range
    ideal0: float  # the outer parabolas' ideal weights, over the central one's
    ideal2: float
    lead0: float  # what they add to the outflow, for a unit of third difference
    lead2: float
    courant: float  # the central parabola's outflow, for a unit of c and of its first and second differences
    per_slope: float
    per_bend: float
    is_signed: bool


@inlined
def slab_of(width: float, courant: float, scale: float, is_signed: bool) -> Slab:
    """Its outflow is `courant` times its mean. `scale` is a typical size of f, which epsilon follows."""
    ideal0, ideal2 = (1 + width) / (2 * (3 - width)), (2 - width) / (2 * (2 + width))
    rest = courant * (1 - width) * (1 / 6)
    per_bend = rest * (2 - width)
    leads = ideal0 * per_bend, ideal2 * rest * (1 + width)
    return Slab(1 / (scale * scale), ideal0, ideal2, *leads, courant, 3 * rest, per_bend, is_signed)


class Parabolas(NamedTuple):
    """The three parabolas through each of a vector of cells."""

    cell: Vector
    central: Vector  # the central one's outflow
    lead0: Vector  # what the outer ones add to it, times their ideal weights
    lead2: Vector
    rough0: Vector
    rough1: Vector
    rough2: Vector


@inlined
def parabolas(a: Vector, b: Vector, c: Vector, d: Vector, e: Vector, slab: Slab) -> Parabolas:
    left, right = c - b, d - c
    bend0, bend1, bend2 = left - (b - a), right - left, (e - d) - right
    # Jiang and Shu's roughness, 13/12 bend^2 + (left + bend/2)^2, multiplied out.
    stiffness, scaled_left, scaled_right = 4 / 3 * slab.per_square, slab.per_square * left, slab.per_square * right
    level = left * scaled_left + EPSILON
    return Parabolas(
        c,
        slab.courant * c + slab.per_slope * left + slab.per_bend * bend1,
        slab.lead0 * (bend0 - bend1),
        slab.lead2 * (bend1 - bend2),
        bend0 * (stiffness * bend0 + scaled_left) + level,
        bend1 * (stiffness * bend1 + scaled_left) + level,
        bend2 * (stiffness * bend2 - scaled_right) + (right * scaled_right + EPSILON),
    )


@inlined
def outflow(of: Parabolas, slab: Slab) -> Vector:
    """The weights are ideal[k] (1 + (tau / rough[k])^2), over a common denominator so that one division serves.

    A loop should form the next parabolas beside this: alone, each is a chain too long for the processor to overlap.
    """
    tau2 = (of.rough0 - of.rough2) * (of.rough0 - of.rough2)
    square0, square1, square2 = of.rough0 * of.rough0, of.rough1 * of.rough1, of.rough2 * of.rough2
    outer = square0 * square2
    weight0, weight2 = outer + tau2 * square2, outer + tau2 * square0  # both lack a factor of square1
    total = square1 * (slab.ideal0 * weight0 + (slab.ideal2 * weight2 + outer)) + tau2 * outer
    flow = of.central + square1 * (weight0 * of.lead0 + weight2 * of.lead2) / total
    # Both keep f >= 0. The second is shorter, but moves a negative cell whole however short the step.
    return clipped(flow, of.cell) if slab.is_signed else at_most(at_least(flow, 0.0), of.cell)


@inlined
def parabolas_along(values: Floats, first: int, stride: int, slab: Slab) -> Parabolas:
    a, b, c = values[one_vector(first)], values[one_vector(first + stride)], values[one_vector(first + 2 * stride)]
    return parabolas(a, b, c, values[one_vector(first + 3 * stride)], values[one_vector(first + 4 * stride)], slab)


@inlined
def _periodic_parabolas(line: Floats, first: int, slab: Slab) -> Parabolas:
    if first + SHORTEST <= line.size:
        return parabolas_along(line, first, 1, slab)
    a, b, c = around(line, first), around(line, first + 1), around(line, first + 2)
    return parabolas(a, b, c, around(line, first + 3), around(line, first + 4), slab)


@inlined
def advect_line(line: Floats, whole: int, slab: Slab, target: Floats, ring: Floats) -> None:
    """Move the periodic `line` right by `whole` cells, and then by the slab's outflow.

    `target` is another array. `ring` is scratch for `WIDTH` times `SHORTEST` values.
    """
    cells, last = line.size, (line.size - 1) // WIDTH * WIDTH
    if cells < SHORTEST:  # repeated, it has the same flows and a stencil passes its end only once
        line, short = ring[: WIDTH * cells], line
        copy_periodic(short, 0, line)
    first, earlier = wrapped(-whole - 2, line.size), filled(one_vector(0), 0.0)
    present = _periodic_parabolas(line, first, slab)
    for i in range(0, last, WIDTH):
        first += WIDTH - (line.size if first + WIDTH >= line.size else 0)
        flow, cell, present = outflow(present, slab), present.cell, _periodic_parabolas(line, first, slab)
        target[one_vector(i)], earlier = (cell - flow) + preceding(earlier, flow), flow
    flow = outflow(present, slab)
    put(target, last, (present.cell - flow) + preceding(earlier, flow))
    target[0] += value_at(flow, cells - 1 - last)  # the last cell feeds the first
