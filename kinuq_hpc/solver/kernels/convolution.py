"""The direct sum of a kernel over a line, which is the faster for a short reach. See `multipole` for a long one."""

from ...arrays import Floats, aligned_zeros
from .copying import copy, copy_periodic
from .jit import inlined, kernel
from .vectors import WIDTH, Vector, filled, one_vector

_BLOCK = 4 * WIDTH


def scratch_for(cells: int) -> Floats:
    """Room for a line, a kernel's reach at both ends, and the lanes that run past them."""
    return aligned_zeros(3 * cells + _BLOCK + 2 * WIDTH)


@inlined
def _block_at(values: Floats, first: int) -> tuple[Vector, Vector, Vector, Vector]:
    a, b = values[one_vector(first)], values[one_vector(first + WIDTH)]
    return a, b, values[one_vector(first + 2 * WIDTH)], values[one_vector(first + 3 * WIDTH)]


@inlined
def _convolve_block(weights: Floats, padded: Floats, first: int) -> None:
    """Its sums take the place of padded[first:], which no later block needs.

    Distances are taken `WIDTH` apart. The values on each side then move along by a whole vector, so only one is new.
    """
    middle = first + WIDTH + len(weights) - 1
    sum0 = sum1 = sum2 = sum3 = filled(one_vector(0), 0.0)
    for nearest in range(min(WIDTH, len(weights))):
        left, right = _block_at(padded, middle - nearest), _block_at(padded, middle + nearest)
        for k in range(nearest, len(weights), WIDTH):
            sum0, sum1 = sum0 + weights[k] * (left[0] + right[0]), sum1 + weights[k] * (left[1] + right[1])
            sum2, sum3 = sum2 + weights[k] * (left[2] + right[2]), sum3 + weights[k] * (left[3] + right[3])
            left = padded[one_vector(middle - k - WIDTH)], left[0], left[1], left[2]
            right = right[1], right[2], right[3], padded[one_vector(middle + k + _BLOCK)]
    padded[one_vector(first)], padded[one_vector(first + WIDTH)] = sum0, sum1
    padded[one_vector(first + 2 * WIDTH)], padded[one_vector(first + 3 * WIDTH)] = sum2, sum3


@inlined
def convolve(by_lane: Floats, weights: Floats, padded: Floats, is_periodic: bool) -> None:
    """In place for each sample, values[i] = sum over k of weights[k] (values[i-k] + values[i+k]).

    Beyond the ends of a line that is not periodic, the values are 0.
    """
    samples, reach = weights.shape[0], weights.shape[1] - 1
    cells = by_lane.size // samples
    in_reach = padded[WIDTH : WIDTH + cells + 2 * reach]
    for sample in range(samples):
        if is_periodic:
            copy_periodic(by_lane[sample * cells : (sample + 1) * cells], -reach, in_reach)
        else:
            for k in range(reach):
                in_reach[k] = in_reach[reach + cells + k] = 0.0
            copy(by_lane, sample * cells, in_reach, reach, cells)
        for first in range(0, cells, _BLOCK):
            _convolve_block(weights[sample], padded, first)
        copy(padded, 0, by_lane, sample * cells, cells)


@kernel
def convolve_rows(values: Floats, weights: Floats, padded: Floats, is_periodic: bool) -> None:
    """`convolve` for each row of values[row, lane]."""
    for row in range(len(values)):
        convolve(values[row], weights, padded, is_periodic)
