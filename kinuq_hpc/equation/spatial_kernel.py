"""The spatial kernel K(r) on the grid. None stands for the local one."""

import numpy as np

from ..arrays import Floats
from ..case.expression import Expression
from ..grid import Grid
from ..points import Points
from ..solver.quadrature import GAUSS
from .evaluation import distances_of, evaluate

# The half cell next to r = 0 is halved this many times more, to find a kernel far narrower than a cell.
_HALVINGS = 30


def kernel_by_distance(kernel: Expression | None, points: Points, grid: Grid) -> Floats:
    """K[sample, distance in cells]. Without x, or without a kernel, agents see their own cell alone."""
    if kernel is None or grid.x is None:
        return np.ones((1, 1))
    return _values(kernel, points, np.arange(distances_of(grid)) * grid.x.length / grid.x.cells)


def kernel_weights(kernel: Expression | None, points: Points, grid: Grid) -> Floats:
    """About K dx, but scaled so that their sum over all distances is K's integral.

    For a resolved K that changes nothing. One that is narrower than a cell would otherwise count for a whole cell.
    """
    values = kernel_by_distance(kernel, points, grid)
    if kernel is None or grid.x is None:
        return values
    half_cells = grid.x.cells if grid.x.is_periodic else 2 * grid.x.cells - 1
    edges = np.concatenate([[0], 0.5 ** np.arange(_HALVINGS, 0, -1), np.arange(1, half_cells + 1)]) * grid.x.spacing / 2
    widths = np.diff(edges)[:, None]
    nodes = (edges[:-1, None] + (GAUSS.nodes + 0.5) * widths).ravel()
    with np.errstate(over="ignore", invalid="ignore"):
        integral = 2 * (_values(kernel, points, nodes) * (GAUSS.weights * widths).ravel()).sum(axis=1, keepdims=True)
        total = (values.sum(axis=1) + values[:, 1 : (half_cells + 1) // 2].sum(axis=1))[:, None]
        own_cell = np.arange(values.shape[1]) == 0  # for a K that falls between the cells
        return np.asarray(np.where(total > 0, values / np.where(total > 0, total, 1.0), own_cell) * integral)


def _values(kernel: Expression, points: Points, distances: Floats) -> Floats:
    values = evaluate(kernel, points, {"r": distances[None, None, :]}, non_negative=True)[0]
    return np.broadcast_to(values, (len(values), len(distances)))
