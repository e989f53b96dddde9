"""A linear, conservative flux of eleventh order along a line, for an f that is smooth.

The mass up to each of twelve faces is interpolated by a polynomial, which tells how much of it passes the right face
of the middle cell. Unclipped, that moves point values exactly as Lagrange's interpolation through twelve cells would.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.polynomial.polynomial import polyfromroots

from ...arrays import Floats
from .copying import around, copy_periodic, put, wrapped
from .jit import inlined
from .vectors import WIDTH, Vector, at_least, at_most, filled, one_vector, preceding, value_at

REACH = 5
POINTS = 2 * REACH + 1

Weights: TypeAlias = Any  # a tuple with one for each cell of the stencil


def _weight_polynomials() -> Floats:
    """The coefficients[power, cell] of the weights, as polynomials in the part of a cell that moves."""
    faces = range(-REACH, REACH + 2)  # by their distance to the left of the one that is crossed
    others = [[other for other in faces if other != face] for face in faces]
    basis = [
        polyfromroots(own) / math.prod(face - other for other in own) for face, own in zip(faces, others, strict=True)
    ]
    # A cell counts in the mass from that face to each one beyond the cell; to the right, against it.
    left, right = np.cumsum(basis[:REACH:-1], axis=0), -np.cumsum(basis[:REACH], axis=0)
    return np.asarray(np.concatenate([left, right[::-1]]).T)


@intrinsic  # type: ignore[untyped-decorator]
def weights_of(typing: Any, part: Any) -> Any:
    """The weights of the outflow. Horner's rule forms all in one vector, which is too cheap to be worth keeping."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, numbers = ir.VectorType(ir.DoubleType(), POINTS), [cgutils.int32_t(k) for k in range(POINTS)]
        parts, (total, *lower) = vector(None), (vector(row.tolist()) for row in _weight_polynomials()[::-1])
        for number in numbers:
            parts = builder.insert_element(parts, values[0], number)
        for row in lower:
            total = builder.fadd(builder.fmul(total, parts, flags=["contract"]), row, flags=["contract"])
        return cgutils.pack_array(builder, [builder.extract_element(total, number) for number in numbers])

    return types.UniTuple(types.float64, POINTS)(types.float64), generate


@intrinsic  # type: ignore[untyped-decorator]
def stencils_in(typing: Any, run: Any) -> Any:
    """From a tuple of consecutive vectors, the vector that starts at each of the first `POINTS` values."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors, picks = cgutils.unpack_tuple(builder, values[0]), ir.VectorType(cgutils.int32_t, WIDTH)
        starts = (divmod(point, WIDTH) for point in range(POINTS))
        moved = [builder.shuffle_vector(*vectors[k : k + 2], picks([*range(at, at + WIDTH)])) for k, at in starts]
        return cgutils.pack_array(builder, moved)

    return types.UniTuple(run.dtype, POINTS)(run), generate


@inlined
def stencils_along(values: Floats, first: int, stride: int) -> tuple[Vector, ...]:
    def at(point: int) -> Vector:
        return values[one_vector(first + point * stride)]

    return at(0), at(1), at(2), at(3), at(4), at(5), at(6), at(7), at(8), at(9), at(10)


@inlined
def clipped(flow: Vector, cell: Vector) -> Vector:
    """No cell gives more than it has, or takes from its neighbour. A negative one keeps its sign likewise."""
    return at_most(at_least(flow, at_most(cell, 0.0)), at_least(cell, 0.0))


@inlined
def outflow(cells: tuple[Vector, ...], weights: Weights) -> Vector:
    """It is summed from both ends inwards, as two short chains overlap better than a long one."""
    left, right = weights[0] * cells[0], weights[POINTS - 1] * cells[POINTS - 1]
    for k in range(1, REACH):
        left, right = left + weights[k] * cells[k], right + weights[POINTS - 1 - k] * cells[POINTS - 1 - k]
    return clipped(left + weights[REACH] * cells[REACH] + right, cells[REACH])


@inlined
def _take(line: Floats, first: int) -> tuple[Vector, int]:
    """A vector of a periodic line, and where the next one starts."""
    if first + WIDTH < line.size:
        return line[one_vector(first)], first + WIDTH
    return around(line, first), first + WIDTH - line.size


@inlined
def advect_line(line: Floats, whole: int, weights: Weights, target: Floats, ring: Floats) -> None:
    """Like `weno.advect_line`. Each value is loaded once and then stays in registers, so short lines cost no more."""
    cells, last = line.size, (line.size - 1) // WIDTH * WIDTH
    if cells < WIDTH:
        line, short = ring[: WIDTH * cells], line
        copy_periodic(short, 0, line)
    a, first = _take(line, wrapped(-whole - REACH, line.size))
    b, first = _take(line, first)
    c = flow = filled(one_vector(0), 0.0)
    if WIDTH == 4:  # the stencils of a vector then cover four vectors rather than three
        c, first = _take(line, first)
    for i in range(0, cells, WIDTH):
        d, first = _take(line, first)
        stencils = stencils_in((a, b, c if WIDTH == 4 else d, d))
        a, b, c, earlier, flow = b, c if WIDTH == 4 else d, d, flow, outflow(stencils, weights)
        put(target, i, (stencils[REACH] - flow) + preceding(earlier, flow))
    target[0] += value_at(flow, cells - 1 - last)  # the last cell feeds the first
