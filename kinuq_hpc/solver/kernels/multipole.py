"""The product of a Toeplitz matrix with a line, in O(cells), by a multipole method with a relative error.

The line is a binary tree of blocks, whose leaves have `TERMS` cells. The root is node 1, and node k has the children
2k and 2k + 1. Above the leaves a block is known by its Chebyshev moments, and receives a Chebyshev expansion.

Two blocks of a level meet through a polynomial in their cells' offset. If its error times the source's mass is not
negligible beside a lower bound of the target's sums, their children meet instead; leaves meet exactly. This is Gray
and Moore's dual-tree traversal. So each sum is right relative to its own terms, however small those are.

`solver.multipole` makes the *plan*, which is one array of floats. It starts with a `Header`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import carray

from ...arrays import Floats
from .jit import inlined
from .native import flush_denormals, restore_mode
from .vectors import WIDTH, filled, two_vectors

TERMS = 16
BLOCK = TERMS * TERMS
# As parts of a sum: the largest error of one pair of blocks, which oscillates; and the most that is left out.
TOLERANCE, NEGLIGIBLE = 1e-12, 1e-15
# What the table has for each level and offset: the least size that errors are measured against, the greatest entry,
# the polynomial's error, where its matrix starts in the plan, and how many columns of that matter.
LEAST, GREATEST, ERROR, START, COLUMNS = range(FIELDS := 5)
# Where the plan has the matrices [down or up, from or to the leaves, which child] between the levels, and the table.
TRANSFERS, TABLE = 8, 8 + 8 * BLOCK
MOST_LEVELS = 32


class Header(NamedTuple):
    cells: int  # of the line
    sums: int  # the rows of the Toeplitz matrix
    depth: int  # of the leaves
    degrees: int  # the moments that any pair needs
    rows: int  # of the result
    strips: int  # if there are any, the result is their total rather than the sums; see `_add_strip`
    first_strip: int


@inlined
def table_row(depth: int, offset: Any) -> Any:
    """That of the blocks at this depth whose target is `offset` blocks above their source."""
    return (3 << depth) + offset


@inlined
def work_layout(depth: int) -> tuple[int, int, int, int, int]:
    """Where the scratch has the line, its sums and the expansions of one path; where those end; and its size."""
    size = TERMS << depth
    end = 3 * size + TERMS * MOST_LEVELS
    return size, 2 * size, 3 * size, end, end + 2 * MOST_LEVELS + (4 << depth)


@inlined
def _add_product(plan: Floats, start: int, stride: int, columns: int, work: Floats, source: int, target: int) -> None:
    """work[target:] += matrix @ work[source:], for a matrix with an even number of columns, `stride` apart."""
    for row in range(0, TERMS, 2 * WIDTH):
        even = odd = filled(two_vectors(0), 0.0)
        for pair in range(columns >> 1):
            column = start + row + 2 * pair * stride
            even = even + work[np.uintp(source + 2 * pair)] * plan[two_vectors(column)]
            odd = odd + work[np.uintp(source + 2 * pair + 1)] * plan[two_vectors(column + stride)]
        work[two_vectors(target + row)] = work[two_vectors(target + row)] + (even + odd)


@inlined
def _clear(work: Floats, first: int) -> None:
    for row in range(0, TERMS, 2 * WIDTH):
        work[two_vectors(first + row)] = filled(two_vectors(0), 0.0)


@inlined
def _gather(plan: Floats, of: Header, work: Floats, masses: Floats) -> None:
    """Form each block's moments, and the sum of its absolute values."""
    leaves, last = 1 << of.depth, (1 << of.depth) + (of.cells - 1) // TERMS
    for node in range(leaves, last + 1):
        mass = 0.0
        for cell in range(TERMS):
            mass += abs(work[np.uintp(node * TERMS + cell)])
        masses[node] = mass
    for height in range(1, of.depth + 1):
        for node in range(leaves >> height, (last >> height) + 1):
            masses[node] = masses[2 * node] + masses[2 * node + 1]
            _clear(work, node * TERMS)
            for child in range(2):
                start, source = TRANSFERS + (4 + child) * BLOCK, (2 * node + child) * TERMS
                if height == 1:
                    _add_product(plan, start + 2 * BLOCK, TERMS, TERMS, work, source, node * TERMS)
                else:
                    _add_product(plan, start, TERMS, of.degrees, work, source, node * TERMS)


@inlined
def _spread(plan: Floats, of: Header, work: Floats, masses: Floats, sources: Any, ends: Any, settled: Floats) -> None:
    """Form the sums, depth first.

    For the block at each depth of the path, `sources` has the nodes whose children its own must meet, up to `ends`;
    and `settled` is the least that all others add to its sums. The root meets the children of node 0, which is empty.
    """
    _, sums, path, _, _ = work_layout(of.depth)
    leaves = 1 << of.depth
    sources[0], ends[0], settled[0] = 0, 1, 0.0
    for leaf in range((of.sums + TERMS - 1) // TERMS):
        top = of.depth
        while top and not leaf >> (of.depth - top) & 1:
            top -= 1
        for depth in range(top, of.depth + 1):
            node, is_leaf = (leaves + leaf) >> (of.depth - depth), depth == of.depth
            target = sums + leaf * TERMS if is_leaf else path + depth * TERMS
            _clear(work, target)
            if depth:
                start = TRANSFERS + (2 * is_leaf + (node & 1)) * BLOCK
                _add_product(plan, start, TERMS, of.degrees, work, path + (depth - 1) * TERMS, target)
            first, end, lower = (1 << depth) >> 1, 1 << depth, settled[depth]
            rows, bound = TABLE + FIELDS * table_row(depth, node), lower
            for k in range(first, ends[depth]):
                source = 2 * sources[np.uintp(k)]
                row = rows - FIELDS * source + LEAST
                left, right = masses[np.uintp(source)], masses[np.uintp(source + 1)]
                bound += plan[np.uintp(row)] * left + plan[np.uintp(row - FIELDS)] * right
            for k in range(2 * first, 2 * ends[depth]):
                source = 2 * sources[np.uintp(k >> 1)] + (k & 1)
                row, mass = rows - FIELDS * source, masses[np.uintp(source)]
                if plan[np.uintp(row + ERROR)] * mass > TOLERANCE * bound:
                    sources[np.uintp(end)] = source
                    end += 1
                    continue
                lower += plan[np.uintp(row + LEAST)] * mass
                if not plan[np.uintp(row + GREATEST)] * mass <= NEGLIGIBLE * bound:  # so that a NaN spreads
                    start, columns = int(plan[np.uintp(row + START)]), int(plan[np.uintp(row + COLUMNS)])
                    if is_leaf:
                        _add_product(plan, start, -1, TERMS, work, source * TERMS, target)
                    else:
                        _add_product(plan, start, TERMS, columns, work, source * TERMS, target)
            ends[depth + 1], settled[depth + 1] = end, lower


@inlined
def _add_strip(plan: Floats, start: int, work: Floats, line: Floats) -> int:
    """Add factors times a run of the scratch to a run of the line. Returns where the next strip starts.

    A strip has its length, each run's start and length, and the factors. A run of length 1 stands for all.
    """
    length, source, sources = int(plan[start]), int(plan[start + 1]), int(plan[start + 2])
    target, targets = int(plan[start + 3]), int(plan[start + 4])
    factors, values, results = plan[start + 5 :], work[source:], line[target:]
    if targets < length:
        total = 0.0
        for k in range(length):
            total += factors[k] * values[k]
        results[0] += total
    elif sources < length:
        for k in range(length):
            results[k] += factors[k] * values[0]
    else:
        for k in range(length):
            results[k] += factors[k] * values[k]
    return start + 5 + length


def multiply(plan_data: Any, line_data: Any, work_data: Any) -> int:
    """A C function that replaces a line by its product. The scratch starts as zeros, and serves lines of one length."""
    plan, mode = carray(plan_data, 1 << 40, np.float64), flush_denormals()
    of = Header(int(plan[0]), int(plan[1]), int(plan[2]), int(plan[3]), int(plan[4]), int(plan[5]), int(plan[6]))
    first_cell, first_sum, _, end, size = work_layout(of.depth)
    line, work = carray(line_data, max(of.cells, of.rows), np.float64), carray(work_data, size, np.float64)
    values, sums, integers = work[first_cell:], work[first_sum:], carray(work_data, size, np.int64)
    for cell in range(of.cells):
        values[cell] = line[cell]
    masses, lists = work[end + MOST_LEVELS :], end + MOST_LEVELS + (2 << of.depth)
    _gather(plan, of, work, masses)
    _spread(plan, of, work, masses, integers[lists + MOST_LEVELS :], integers[lists:], work[end:])
    for row in range(of.rows):
        line[row] = 0.0 if of.strips else sums[row]
    start = of.first_strip
    for _ in range(of.strips):
        start = _add_strip(plan, start, work, line)
    restore_mode(mode)
    return 0
