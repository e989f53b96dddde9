"""Product integration along an axis: weights that integrate a function against f's local interpolant.

The weight of a cell is the function's integral against that cell's *cardinal* polynomial, in cell widths. Where the
function is smooth that is its value at the centre. Whatever it does, the weights have its moments up to the third.
"""

from functools import lru_cache

import numpy as np

from ..arrays import Floats, Ints
from .axes import Axis

# The cells to either side that the interpolant takes in, and the powers of a function's moments within a cell.
REACH, POWERS = 3, 4
# The cells that it takes in near an end. With more, some weights of 1 would be negative.
_AT_AN_END = 5
# The means of the powers of s over -1/2 < s < 1/2.
_MEANS = np.array([0.0 if power % 2 else 0.5**power / (power + 1) for power in range(POWERS + 2 * REACH)])
UNIFORM = _MEANS[:POWERS]


def cardinal_weights(means: Floats, axis: Axis) -> Floats:
    """The weights[line, cell] of a function whose product with each power of s has these means[power, line, cell]."""
    cells, stencils = _stencils(axis.cells, axis.is_periodic)
    targets = cells + axis.cells * np.arange(means.shape[1])[:, None, None]
    parts = (means.transpose(2, 1, 0) @ stencils).swapaxes(0, 1)
    return np.asarray(np.bincount(targets.ravel(), parts.ravel(), means[0].size), float).reshape(means[0].shape)


@lru_cache(maxsize=32)
def end_weights(cells: int) -> Floats:
    """The weights of 1 on an axis with ends, which make a sum exact for a function that is not flat there."""
    return cardinal_weights(np.tile(UNIFORM[:, None, None], cells), Axis(0, 1, cells)).ravel()


@lru_cache(maxsize=32)
def _stencils(count: int, is_periodic: bool) -> tuple[Ints, Floats]:
    """The cells[cell, k] that the interpolant takes in, and the cubics[cell, power, k] nearest to their cardinals."""
    cells, stencils = _of_width(2 * REACH + 1, count, is_periodic)
    if not is_periodic and count > _AT_AN_END:
        outer = np.r_[:REACH, count - REACH : count]
        narrow_cells, narrow = _of_width(_AT_AN_END, count, is_periodic)
        stencils[outer] = 0.0
        cells[outer, :_AT_AN_END], stencils[outer, :, :_AT_AN_END] = narrow_cells[outer], narrow[outer]
    return cells, stencils


def _of_width(width: int, count: int, is_periodic: bool) -> tuple[Ints, Floats]:
    own, width = np.arange(count)[:, None], width if is_periodic else min(width, count)
    cells = (own - width // 2 if is_periodic else (own - width // 2).clip(0, count - width)) + np.arange(width)
    cardinals = np.linalg.inv(np.power.outer(cells - own, np.arange(width), dtype=float))
    products = _MEANS[np.add.outer(np.arange(POWERS), np.arange(max(width, POWERS)))]
    return cells % count, np.asarray(np.linalg.solve(products[:, :POWERS], products[:, :width]) @ cardinals, float)
