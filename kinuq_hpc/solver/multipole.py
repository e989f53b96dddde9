"""Plans for the products of `kernels.multipole`: the polynomials through which blocks of cells meet."""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.chebyshev import chebvander

from ..arrays import Floats, aligned_zeros
from .kernels import multipole
from .kernels.callbacks import address_of
from .kernels.jit import is_cached, sole_compiler
from .kernels.multipole import BLOCK, FIELDS, TERMS, TOLERANCE, TRANSFERS, Header, table_row
from .kernels.vectors import WIDTH

# Larger blocks always leave the work to their children. They are few, and fitting them would take much memory.
_LARGEST_FITTED = 2**13
# Relative to a polynomial's greatest value, the round-off in fitting and in using it.
_ROUND_OFF = 1e-15
_WORST_USEFUL_FIT = 1e-5
_NEVER = 1e300  # an error that no pair accepts, and which times an empty block is still 0


class Strip(NamedTuple):
    """`factors` times some of the line's cells or of their sums, which are added to some rows of the result.

    One cell serves all the rows, and one row takes the total.
    """

    factors: Floats
    sources: range
    rows: range
    of_sums: bool = False


def plan_for(entries: Floats, cells: int, sizes: Floats, strips: Sequence[Strip] = ()) -> Floats:
    """The plan for sums[i] = sum over j of entries[i - j + cells - 1] line[j]; or for the total of the `strips`.

    A sum's error is measured against the like sum of `sizes`, which are at least the entries' own, with |line|.
    Without strips the plan is adaptive, which is the faster if those sizes fall off steeply.
    """
    sums = len(entries) - cells + 1
    depth = _depth(cells)
    middle = TERMS << depth
    entries, sizes = (np.pad(own, (middle - cells + 1, middle - sums), "edge") for own in (entries, sizes))
    table = np.zeros((4 << depth, FIELDS))
    parts, offsets = [np.zeros(TRANSFERS), _transfers().ravel(), table.ravel()], np.zeros(1, int)
    parts.append(np.zeros(-table.size % 8))  # so that the matrices start on cache lines
    start, degrees = sum(map(len, parts)), 2
    for level in range(depth + 1):
        size = middle >> level
        offsets = offsets[(np.abs(offsets) < 1 << level) & (np.abs(offsets) * size < max(cells, sums) + size)]
        if not offsets.size:
            break
        rows, firsts = table_row(level, offsets), middle + (offsets - 1) * size + 1
        if size > _LARGEST_FITTED:
            table[rows, multipole.ERROR], table[rows, multipole.COLUMNS] = _NEVER, 2  # those pass on a NaN
        else:
            windows = sliding_window_view(entries, 2 * size - 1)[firsts]
            least = sliding_window_view(sizes, 2 * size - 1)[firsts].min(axis=1)
            greatest = np.abs(windows).max(axis=1)
            greatest *= greatest > multipole.NEGLIGIBLE * least
            if level == depth:  # the columns of a leaf's matrix are runs of the entries themselves
                errors, starts, columns = 0 * least, start + firsts + size - 1, np.full(len(rows), TERMS)
                parts.append(entries)
            else:
                matrices, errors, columns = _fitted(windows, least, greatest, not strips)
                starts, degrees = start + BLOCK * np.arange(len(rows)), max(degrees, columns.max())
                parts.append(matrices.ravel())
            table[rows], start = np.transpose([least, greatest, errors, starts, columns]), start + len(parts[-1])
        offsets = np.unique(2 * offsets[table[rows, multipole.ERROR] > 0, None] + [-1, 0, 1])
    for factors, sources, targets, of_sums in strips:
        source = (multipole.SUMS if of_sums else multipole.LINE) * middle + sources.start
        target = multipole.RESULT * middle + targets.start
        parts += [np.array([len(factors), source, len(sources) > 1, target, len(targets) > 1]), factors]
    result = max((strip.rows.stop for strip in strips), default=sums)
    parts[0][: len(Header._fields)] = Header(cells, sums, depth, degrees, not strips, result, len(strips), start)
    return np.concatenate(parts, out=aligned_zeros(sum(map(len, parts))))


def header(plan: Floats) -> Header:
    return Header(*map(int, plan[: len(Header._fields)]))


def scratch_for(cells: int, lanes: int = 1) -> Floats:
    """Room for the products with this many lines of this length at once."""
    return aligned_zeros(multipole.scratch_size(_depth(cells), 1 if lanes == 1 else WIDTH))


def multiply(plan: Floats, lines: Floats, scratch: Floats) -> None:
    """Replace the start of lines[cell] or lines[cell, lane], which has room for it, by the product."""
    start, stride = lines.ctypes.data, lines.strides[0] // 8
    multipole.multiply_lanes(multiplier(), plan.ctypes.data, start, start, stride, lines[0].size, scratch)


@cache
def multiplier() -> int:
    """The address of `kernels.multipole.multiply`, which only the runs that use it compile."""
    with nullcontext() if is_cached("multipole") else sole_compiler("multipole"):
        return address_of(multipole.multiply)


def _depth(cells: int) -> int:
    """That of a tree with room for the cells, and for up to a leaf's more sums."""
    return ((cells + TERMS - 1) // TERMS).bit_length()


def _fitted(windows: Floats, least: Floats, greatest: Floats, is_adaptive: bool) -> tuple[Floats, Floats, Floats]:
    """For the entries[window, offset] between two blocks: their matrix, its error or 0, and the columns it needs."""
    basis, inverse_gram = _basis(windows.shape[1])
    coefficients = windows @ basis @ inverse_gram
    coefficients += (windows - coefficients @ basis.T) @ basis @ inverse_gram
    matters = np.abs(coefficients) > np.maximum(TOLERANCE / 100 * least, _ROUND_OFF * greatest)[:, None]
    columns = (matters * (np.arange(TERMS) // 2 * 2 + 2)).max(axis=1, initial=2)
    coefficients *= np.arange(TERMS) < columns[:, None]
    errors = np.abs(windows - coefficients @ basis.T).max(axis=1) + _ROUND_OFF * greatest
    errors[errors <= TOLERANCE * least] = 0.0
    # A polynomial that would hardly ever serve, as across a jump, must not make every block carry its moments.
    # Its pairs are left out instead, if they are well below the tolerance, as those errors add up.
    is_useless = errors > is_adaptive * _WORST_USEFUL_FIT * greatest
    coefficients[is_useless], errors[is_useless], columns[is_useless] = 0.0, 100 * greatest[is_useless], 2
    return coefficients @ _of_differences(), errors, columns


@cache
def _basis(offsets: int) -> tuple[Floats, Floats]:
    """Chebyshev's polynomials[offset, degree] across the offsets between two blocks, and their inverse Gram matrix."""
    basis = chebvander(np.linspace(-1, 1, offsets + 2)[1:-1], TERMS - 1)
    return basis, np.linalg.inv(basis.T @ basis)


def _times_x() -> Floats:
    """The matrix that multiplies a Chebyshev series by x."""
    matrix = (np.eye(TERMS, k=1) + np.eye(TERMS, k=-1)) / 2
    matrix[1, 0] = 1
    return matrix


def _chebyshev(argument: Floats) -> Floats:
    """The series[degree, :] of each polynomial of what this matrix multiplies by. Dyadic entries keep them exact."""
    series = [np.eye(len(argument))[0], argument[:, 0]]
    while len(series) < TERMS:
        series.append(2 * argument @ series[-1] - series[-2])
    return np.array(series)


@cache
def _of_differences() -> Floats:
    """T[degree]((x - y) / 2) as series[degree, (degree in y, degree in x)]."""
    return _chebyshev((np.kron(np.eye(TERMS), _times_x()) - np.kron(_times_x(), np.eye(TERMS))) / 2)


@cache
def _transfers() -> Floats:
    cells = (np.arange(2 * TERMS) + 0.5) / TERMS - 1
    to_blocks = [_chebyshev((_times_x() + side * np.eye(TERMS)) / 2) for side in (-1, 1)]
    down = np.array([to_blocks, np.split(chebvander(cells, TERMS - 1).T, 2, axis=1)])
    return np.array([down, down.swapaxes(2, 3)])
