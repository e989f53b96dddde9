"""The spatial kernel K(r), as weights[sample, cells apart along x1, along x2] in a sum over the cells of space.

One sample may stand for all. Distances that the array does not reach have no weight.
"""

from functools import cache

import numpy as np

from ..arrays import Floats, slices
from ..case.expression import Expression
from ..grid import Axis, Grid
from ..grid.compact import is_compact
from ..points import InadmissiblePointsError, Points
from .evaluation import evaluate, reject
from .lattice import kinks_of_kernel

# Agents meet only those at the same x.
LOCAL = np.ones((1, 1, 1))
# K's integral takes this many Gauss nodes in each half cell. The one at r = 0 is halved this many times more, to find
# a kernel far narrower than a cell. The plane, where the count is squared, takes fewer.
_ON_A_LINE, _IN_THE_PLANE = (12, 30), (4, 16)
_VALUES_AT_ONCE = 2**17
# K just beside 0 gives way to the integral as it comes to exceed, by these factors, what an exponential through its
# values at half a cell and a whole one has there.
_BESIDE_ZERO, _RAMP = 1e-20, (3.0, 6.0)


def kernel_values(kernel: Expression | None, points: Points, grid: Grid) -> Floats:
    """K at each distance between cells. None is the local kernel, as is any kernel without space.

    If K is singular at r = 0, or has a spike there on a wider tail, it takes the value that makes up its integral.
    """
    if kernel is None or grid.x is None:
        return LOCAL
    (first, first_counts), (second, second_counts) = (_distances(axis, grid) for axis in (grid.x, grid.x2))
    spacing = min(axis.spacing for axis in grid.space.values())
    try:
        values = _values(kernel, points, first, second)
    except InadmissiblePointsError:  # it may only lack a value at 0
        values = _values(kernel, points, np.maximum(first, _BESIDE_ZERO * spacing), second)
    if is_compact(grid) and not grid.is_planar:
        values, (nearest, farthest) = values.copy(), _kinks(kernel, points, grid.x)
        values[:, 0, 0] += nearest
        values[:, -1, 0] += farthest * grid.is_periodic
    share, shoulder = spike_of_kernel(kernel, points, grid)
    with np.errstate(all="ignore"):
        if not share.any():
            return values
        values = values.copy()
        at_zero, values[:, 0, 0] = values[:, 0, 0].copy(), 0.0
        missing = _integral(kernel, points, grid) / grid.dx - values @ second_counts @ first_counts
        values[:, 0, 0] = np.where(share > 0, share * np.maximum(missing, shoulder) + (1 - share) * at_zero, at_zero)
    return values


def spike_of_kernel(kernel: Expression, points: Points, grid: Grid) -> tuple[Floats, Floats]:
    """For each sample, how far K(0) gives way to K's integral, from 0 to 1; and K at half a cell."""
    distances = np.array([_BESIDE_ZERO, 0.5, 1]) * min(axis.spacing for axis in grid.space.values())
    peak, shoulder, foot = _values(kernel, points, distances, np.zeros(1))[:, :, 0].T
    with np.errstate(all="ignore"):
        return np.interp(np.nan_to_num(peak / shoulder * (foot / shoulder)), _RAMP, (0, 1)), shoulder


def averaging_kernel(kernel: Expression | None, points: Points, grid: Grid) -> Floats:
    """The weights of a K whose size does not matter, as in a ratio of two convolutions. It must not be all zero."""
    values = kernel_values(kernel, points, grid)
    if kernel is None or values is LOCAL:
        return LOCAL
    peak = values.max(axis=(1, 2))
    if not peak.all():
        raise reject(kernel, points, peak == 0, "is zero at every distance on the grid")
    return np.asarray(values / peak[:, None, None] * grid.dx)


def integrating_kernel(kernel: Expression | None, points: Points, grid: Grid) -> Floats:
    """About K dx, but scaled so that the weights of all cells sum to K's integral.

    For a resolved K that changes nothing. One that is narrower than a cell would otherwise count for a whole cell.
    """
    values = kernel_values(kernel, points, grid)
    if kernel is None or values is LOCAL:
        return LOCAL
    with np.errstate(over="ignore", invalid="ignore"):
        integral = _integral(kernel, points, grid)
        counts = np.outer(*(_distances(axis, grid)[1] for axis in (grid.x, grid.x2)))
        if grid.x and is_compact(grid) and not (grid.is_planar or grid.is_periodic):  # no sum reaches that far end
            integral = integral - 2 * grid.dx * _kinks(kernel, points, grid.x)[1]
        values = values.copy()
        values[~values.any(axis=(1, 2)), 0, 0] = 1.0  # K falls between the cells
        return np.asarray(values / (values * counts).sum(axis=(1, 2), keepdims=True) * integral[:, None, None])


def _kinks(kernel: Expression, points: Points, axis: Axis) -> tuple[Floats, Floats]:
    return kinks_of_kernel(lambda r: _values(kernel, points, np.array([r]), np.zeros(1))[:, 0, 0], axis)


def _integral(kernel: Expression, points: Points, grid: Grid) -> Floats:
    """K's integral[sample] over space. Raises InadmissiblePointsError if it diverges at r = 0."""
    (first, first_weights), (second, second_weights) = (_quadrature(axis, grid) for axis in (grid.x, grid.x2))

    def over(rows: slice, columns: slice = slice(None)) -> Floats:
        values = _values(kernel, points, first[rows], second[columns])
        return np.asarray((values * second_weights[columns]).sum(axis=2) @ first_weights[rows])

    # Near 0 the halvings of a power form a geometric series, whose rest is more exact than the innermost nodes.
    count = (_IN_THE_PLANE if grid.is_planar else _ON_A_LINE)[0]
    core, *within = (over(slice(k * count), slice(k * count)) for k in (1, 2, 3))
    inner, outer = np.diff([core, *within], axis=0)
    ratio = np.divide(inner, outer, out=np.zeros_like(inner), where=outer > 1e-6 * inner)
    if (diverges := ratio > 0.995).any():
        power, limit = np.log2(ratio[diverges][0]) + len(grid.space), len(grid.space)
        cause = f"has no integral: it grows as r**-{power:.2g} near 0, and must grow more slowly than r**-{limit}"
        raise reject(kernel, points, diverges, cause)
    whole = sum(
        map(over, slices(len(first), max(1, _VALUES_AT_ONCE // (len(core) * len(second))))), np.zeros(len(core))
    )
    is_singular = ratio > 1.01 * 0.5 ** len(grid.space)
    return np.where(is_singular, whole - core + inner * ratio / (1 - ratio), whole)


def _half_cells(axis: Axis, grid: Grid) -> int:
    """How far K's integral goes. An FFT pads an axis with ends by half a cell more than any two cells are apart."""
    return axis.period if axis.is_periodic or grid.is_planar else axis.period - 1


def _distances(axis: Axis | None, grid: Grid) -> tuple[Floats, Floats]:
    """The distances between cells along an axis, and how many cells lie at each."""
    if axis is None:
        return np.zeros(1), np.ones(1)
    half_cells = _half_cells(axis, grid)
    apart = np.arange(half_cells // 2 + 1)
    return apart * axis.length / axis.cells, np.where((apart == 0) | (2 * apart == half_cells), 1.0, 2.0)


def _quadrature(axis: Axis | None, grid: Grid) -> tuple[Floats, Floats]:
    """The nodes to one side along an axis, with the weights for both sides."""
    if axis is None:
        return np.zeros(1), np.ones(1)
    count, halvings = _IN_THE_PLANE if grid.is_planar else _ON_A_LINE
    in_half_cells = [np.zeros(1), 0.5 ** np.arange(halvings, 0, -1), np.arange(1.0, _half_cells(axis, grid) + 1)]
    edges = np.concatenate(in_half_cells) * axis.spacing / 2
    (nodes, weights), widths = _gauss_legendre(count), np.diff(edges)[:, None]
    return (edges[:-1, None] + (nodes + 1) / 2 * widths).ravel(), (weights * widths).ravel()


_gauss_legendre = cache(np.polynomial.legendre.leggauss)


def _values(kernel: Expression, points: Points, first: Floats, second: Floats) -> Floats:
    distances = np.hypot.outer(first, second)
    values = evaluate(kernel, points, {"r": distances.reshape(1, 1, -1)}, non_negative=True)[0]
    return np.broadcast_to(values, (len(values), distances.size)).reshape(-1, *distances.shape)
