"""The product of a Toeplitz matrix with a line, in O(cells), by a multipole method with a relative error.

The line is a binary tree of blocks, whose leaves have `TERMS` cells. The root is node 1, and node k has the children
2k and 2k + 1. Above the leaves a block is known by its Chebyshev moments, and receives a Chebyshev expansion.

Two blocks of a level meet through a polynomial in their cells' offset. If its error times the source's mass is not
negligible beside a lower bound of the target's sums, their children meet instead; leaves meet exactly. This is Gray
and Moore's dual-tree traversal. So each sum is right relative to its own terms, however small those are.

A plan that is not adaptive takes only the polynomials that are right for any line. Neighbouring lanes can then share
one traversal: each value in the scratch has a `width` of 1, or of a whole vector.

`solver.multipole` makes the *plan*, which is one array of floats. It starts with a `Header`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import carray

from ...arrays import Floats
from .jit import inlined
from .native import call, flush_denormals, pointer, restore_mode
from .vectors import WIDTH, Vector, filled, one_vector, two_vectors, within

TERMS = 16
BLOCK = TERMS * TERMS
# As parts of a sum: the largest error of one pair of blocks, which oscillates; and the most that is left out.
TOLERANCE, NEGLIGIBLE = 1e-12, 1e-15
# What the table has for each level and offset: the least size that errors are measured against, the greatest entry,
# the polynomial's error, where its matrix starts in the plan, and how many rows and columns of that matter.
LEAST, GREATEST, ERROR, START, COLUMNS = range(FIELDS := 5)
# Where the plan has the matrices [down or up, from or to the leaves, which child] between the levels, and the table.
TRANSFERS, TABLE = 8, 8 + 8 * BLOCK
# The parts of the scratch's values, in lengths of the padded line. The moments come first, by their nodes.
LINE, SUMS, RESULT, PATH = 1, 2, 3, 4
_LEVELS, _FEWEST_LANES_IN_A_VECTOR = 32, 3
_ANY_LENGTH = 1 << 40


class Header(NamedTuple):
    cells: int  # of the line
    sums: int  # the rows of the Toeplitz matrix
    depth: int  # of the leaves
    degrees: int  # the moments that any pair needs
    is_adaptive: int
    rows: int  # of the result
    strips: int  # if there are any, the result is their total rather than the sums; see `_add_strip`
    first_strip: int


@inlined
def table_row(depth: int, offset: Any) -> Any:
    """That of the blocks at this depth whose target is `offset` blocks above their source."""
    return (3 << depth) + offset


@inlined
def scratch_size(depth: int, width: int) -> int:
    """It holds the arguments, the traversal's numbers for each level and node, and last the values."""
    return 3 * _LEVELS + (4 << depth) + width * TERMS * ((PATH << depth) + _LEVELS)


@inlined
def multiply_lanes(
    function: int, plan: int, source: int, target: int, stride: int, lanes: int, scratch: Floats
) -> None:
    """Call `multiply` for some lanes of source[cell, lane] and target[row, lane], which may be one array.

    The first four are addresses. The scratch starts as zeros, and serves lines of one length.
    """
    scratch[0], scratch[1], scratch[2] = target - source, stride, lanes
    call((function, plan, source, np.intp(scratch.ctypes.data).item()))


@inlined
def _plus(sums: tuple[Vector, ...], plan: Floats, first: int, value: Vector) -> tuple[Vector, ...]:
    a, b, c, d = plan[np.uintp(first)], plan[np.uintp(first + 1)], plan[np.uintp(first + 2)], plan[np.uintp(first + 3)]
    return sums[0] + a * value, sums[1] + b * value, sums[2] + c * value, sums[3] + d * value


@inlined
def _add_product(
    plan: Floats, start: int, stride: int, rows: int, columns: int, values: Floats, source: int, target: int, width: int
) -> None:
    """values[target:] += matrix @ values[source:], for a matrix with an even number of columns, `stride` apart."""
    if width == 1:
        for group in range((rows + 2 * WIDTH - 1) // (2 * WIDTH)):
            lanes = two_vectors(target + 2 * WIDTH * group)
            even = odd = filled(lanes, 0.0)
            for pair in range(columns >> 1):
                column = start + 2 * WIDTH * group + 2 * pair * stride
                even = even + values[np.uintp(source + 2 * pair)] * plan[two_vectors(column)]
                odd = odd + values[np.uintp(source + 2 * pair + 1)] * plan[two_vectors(column + stride)]
            values[lanes] = values[lanes] + (even + odd)
        return
    for group in range((rows + 7) >> 3):
        zero = filled(one_vector(0), 0.0)
        upper = lower = zero, zero, zero, zero
        for column in range(columns):
            first, value = start + 8 * group + column * stride, values[one_vector((source + column) * WIDTH)]
            upper, lower = _plus(upper, plan, first, value), _plus(lower, plan, first + 4, value)
        for row in range(4):
            place = (target + 8 * group + row) * WIDTH
            own, other = one_vector(place), one_vector(place + 4 * WIDTH)
            values[own], values[other] = values[own] + upper[row], values[other] + lower[row]


@inlined
def _clear(values: Floats, first: int, count: int, width: int) -> None:
    for vector in range(count * width // WIDTH):
        values[one_vector(first * width + vector * WIDTH)] = filled(one_vector(0), 0.0)


@inlined
def _gather(plan: Floats, of: Header, values: Floats, masses: Floats, width: int) -> None:
    """Form each block's moments and its mass, which is the sum of its absolute values if the plan is adaptive."""
    leaves, last = 1 << of.depth, (1 << of.depth) + (of.cells - 1) // TERMS
    for node in range(leaves, last + 1):
        mass = 0.0 if of.is_adaptive else 1.0
        for cell in range(TERMS if of.is_adaptive else 0):
            mass += abs(values[np.uintp(node * TERMS + cell)])
        masses[node] = mass
    for height in range(1, of.depth + 1):
        transfers, columns = TRANSFERS + (6 if height == 1 else 4) * BLOCK, TERMS if height == 1 else of.degrees
        for node in range(leaves >> height, (last >> height) + 1):
            masses[np.uintp(node)] = masses[np.uintp(2 * node)] + masses[np.uintp(2 * node + 1)]
            _clear(values, node * TERMS, TERMS, width)
            for child in range(2 * node, min(2 * node + 1, last >> (height - 1)) + 1):
                start = transfers + (child & 1) * BLOCK
                _add_product(plan, start, TERMS, of.degrees, columns, values, child * TERMS, node * TERMS, width)


@inlined
def _spread(plan: Floats, of: Header, values: Floats, masses: Floats, width: int, lists: Any, settled: Floats) -> None:
    """Form the sums, depth first.

    For the block at each depth of the path, `sources` has the nodes whose children its own must meet, up to `ends`;
    and `settled` is the least that all others add to its sums. The root meets the children of node 0, which is empty.
    """
    leaves, ends, sources = 1 << of.depth, lists, lists[_LEVELS:]
    sources[0], ends[0], settled[0] = 0, 1, 0.0
    for leaf in range((of.sums + TERMS - 1) // TERMS):
        top = of.depth
        while top and not leaf >> (of.depth - top) & 1:
            top -= 1
        for depth in range(top, of.depth + 1):
            node, is_leaf = (leaves + leaf) >> (of.depth - depth), depth == of.depth
            parent, rows = TERMS * (PATH * leaves + depth), TERMS if is_leaf else of.degrees
            target = TERMS * (SUMS * leaves + leaf) if is_leaf else parent + TERMS
            _clear(values, target, TERMS, width)
            start = TRANSFERS + (2 * is_leaf + (node & 1)) * BLOCK
            _add_product(plan, start, TERMS, rows, of.degrees if depth else 0, values, parent, target, width)
            first, last, end = (1 << depth) >> 1, ends[np.uintp(depth)], 1 << depth
            table, lower = TABLE + FIELDS * table_row(depth, node), settled[np.uintp(depth)]
            bound = lower
            for k in range(first, last if of.is_adaptive else first):
                source = 2 * sources[np.uintp(k)]
                row, left, right = table - FIELDS * source, masses[np.uintp(source)], masses[np.uintp(source + 1)]
                bound += plan[np.uintp(row + LEAST)] * left + plan[np.uintp(row - FIELDS + LEAST)] * right
            for k in range(2 * first, 2 * last):
                source = 2 * sources[np.uintp(k >> 1)] + (k & 1)
                row, mass = table - FIELDS * source, masses[np.uintp(source)]
                if plan[np.uintp(row + ERROR)] * mass > TOLERANCE * bound:
                    sources[np.uintp(end)] = source
                    end += 1
                    continue
                lower += plan[np.uintp(row + LEAST)] * mass
                if not plan[np.uintp(row + GREATEST)] * mass <= NEGLIGIBLE * bound:  # so that a NaN spreads
                    start, size = int(plan[np.uintp(row + START)]), int(plan[np.uintp(row + COLUMNS)])
                    stride = -1 if is_leaf else TERMS
                    _add_product(plan, start, stride, size, size, values, source * TERMS, target, width)
            ends[np.uintp(depth + 1)], settled[np.uintp(depth + 1)] = end, lower if of.is_adaptive else 0.0


@inlined
def _add_strip(plan: Floats, start: int, values: Floats, width: int) -> int:
    """Add factors times one run of the values to another. Returns where the next strip starts.

    A strip has its length, each run's start and step, and the factors. A step is 1, or 0 for a single value.
    """
    length, source, source_step = int(plan[start]), int(plan[start + 1]), int(plan[start + 2])
    target, target_step, factors = int(plan[start + 3]), int(plan[start + 4]), plan[start + 5 :]
    if width > 1:
        for k in range(length):
            lanes = one_vector((target + k * target_step) * WIDTH)
            values[lanes] = values[lanes] + factors[k] * values[one_vector((source + k * source_step) * WIDTH)]
    elif source_step and target_step:
        for k in range(0, length, WIDTH):
            lanes, part = within(target + k, target + length), values[within(source + k, source + length)]
            values[lanes] = values[lanes] + factors[within(k, length)] * part
    else:
        for k in range(length):
            values[np.uintp(target + k * target_step)] += factors[k] * values[np.uintp(source + k * source_step)]
    return start + 5 + length


@inlined
def _floats(data: Any) -> Floats:
    return carray(data, _ANY_LENGTH, np.float64)  # type: ignore[no-any-return]


def multiply(plan_data: Any, source_data: Any, scratch_data: Any) -> int:
    """The C function behind `multiply_lanes`."""
    plan, source, scratch, mode = _floats(plan_data), _floats(source_data), _floats(scratch_data), flush_denormals()
    integers = carray(scratch_data, _ANY_LENGTH, np.int64)
    of = Header(
        int(plan[0]), int(plan[1]), int(plan[2]), int(plan[3]), int(plan[4]), int(plan[5]), int(plan[6]), int(plan[7])
    )
    target = _floats(pointer(np.intp(source.ctypes.data) + int(scratch[0])))
    stride, lanes, size, lane = int(scratch[1]), int(scratch[2]), TERMS << of.depth, 0
    settled, masses, lists = scratch[_LEVELS:], scratch[2 * _LEVELS :], integers[2 * _LEVELS + (2 << of.depth) :]
    values = scratch[scratch_size(of.depth, 0) :]
    while lane < lanes:
        width = 1 if of.is_adaptive or lanes - lane < _FEWEST_LANES_IN_A_VECTOR else WIDTH
        _clear(values, LINE * size + (of.cells - 1) // TERMS * TERMS, TERMS, width)
        if width == 1:
            for cell in range(of.cells):
                values[np.uintp(LINE * size + cell)] = source[np.uintp(cell * stride + lane)]
        else:
            for cell in range(of.cells):
                values[one_vector((LINE * size + cell) * WIDTH)] = source[cell * stride :][within(lane, lanes)]
        _gather(plan, of, values, masses, width)
        _spread(plan, of, values, masses, width, lists, settled)
        start, result = of.first_strip, (RESULT if of.strips else SUMS) * size
        _clear(values, result, of.rows + WIDTH if of.strips else 0, width)
        for _ in range(of.strips):
            start = _add_strip(plan, start, values, width)
        if width == 1:
            for row in range(of.rows):
                target[np.uintp(row * stride + lane)] = values[np.uintp(result + row)]
        else:
            for row in range(of.rows):
                target[row * stride :][within(lane, lanes)] = values[one_vector((result + row) * WIDTH)]
        lane += width
    restore_mode(mode)
    return 0
