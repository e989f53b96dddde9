"""The spatial kernel K(r) in the plane, as [sample, cells apart along x1, along x2] round each axis's ring."""

import numpy as np

from ...arrays import Floats, chunks
from ...case.expression import Expression
from ...equation.evaluation import evaluate
from ...grid import Axis, Grid
from ...points import Points

# The half cell next to r = 0 is halved this many times more, to find a kernel far narrower than a cell.
_HALVINGS, _NODES = 16, 4
_VALUES_AT_ONCE = 2**17


def kernel_by_offset(kernel: Expression | None, points: Points, grid: Grid) -> Floats | None:
    """None if agents see their own cell alone."""
    if kernel is None or grid.x is None:
        return None
    return _values(kernel, points, _offsets(grid.x), _offsets(grid.x2))


def kernel_with_its_integral(kernel: Expression | None, points: Points, grid: Grid) -> Floats | None:
    """Scaled so that its sum over the cells is its integral, or one narrower than a cell would fill that cell."""
    values = kernel_by_offset(kernel, points, grid)
    if kernel is None or values is None:
        return None
    (first, first_weights), (second, second_weights) = _quadrature(grid.x), _quadrature(grid.x2)
    integral = np.zeros(len(values))
    for some in chunks(range(len(first)), max(1, _VALUES_AT_ONCE // (len(values) * len(second)))):
        rows = slice(some.start, some.stop)
        integral += _values(kernel, points, first[rows], second) @ second_weights @ first_weights[rows]
    values = values.copy()
    values[~values.any(axis=(1, 2)), 0, 0] = 1.0  # it falls between the cells
    return np.asarray(values * (integral / (values.sum(axis=(1, 2)) * grid.dx))[:, None, None])


def _offsets(axis: Axis | None) -> Floats:
    if axis is None:
        return np.zeros(1)
    return np.asarray(np.minimum(np.arange(axis.period), axis.period - np.arange(axis.period)) * axis.spacing)


def _quadrature(axis: Axis | None) -> tuple[Floats, Floats]:
    """Over half the ring, with twice the weights."""
    if axis is None:
        return np.zeros(1), np.ones(1)
    edges = np.concatenate([[0], 0.5 ** np.arange(_HALVINGS, 0, -1), np.arange(1, axis.period + 1)]) * axis.spacing / 2
    (nodes, weights), widths = np.polynomial.legendre.leggauss(_NODES), np.diff(edges)[:, None]
    return (edges[:-1, None] + (nodes + 1) / 2 * widths).ravel(), (weights * widths).ravel()


def _values(kernel: Expression, points: Points, first: Floats, second: Floats) -> Floats:
    distances = np.hypot.outer(first, second)
    values = evaluate(kernel, points, {"r": distances.reshape(1, 1, -1)}, non_negative=True)[0]
    return np.broadcast_to(values, (len(values), distances.size)).reshape(-1, *distances.shape)
