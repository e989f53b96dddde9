"""An axis of w for the compact flux of fourth order. See `solver.kernels.compact`."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from ..arrays import Floats
from .axes import Axis, Grid
from .cardinal import end_weights
from .decomposition import WHOLE, Patch

# Gregory's corrections to the midpoint rule in the outer cells, from an end inwards.
GREGORY = np.array([2, -3, 1]) / 24
LEAST_CELLS = 2 * len(GREGORY)


@dataclass(frozen=True)
class CompactAxis(Axis):
    """The same cells, where the solver's state is f at the centre times the cell's entry in `volumes`.

    A plain sum of that state times a smooth function is then an integral of fourth order, up to the ends.
    """

    @cached_property
    def volumes(self) -> Floats:
        """What each centre stands for, in cell widths. It is 1 but for three cells at each end."""
        corrections = np.pad(GREGORY, (0, self.cells - len(GREGORY)))
        return np.asarray(1 + corrections + corrections[::-1])


def with_compact_axes(grid: Grid, names: Collection[str]) -> Grid:
    """The grid with a `CompactAxis` for each of these velocities that has enough cells, and no nodes on its ends."""
    w, *w2 = (
        CompactAxis(axis.min, axis.max, axis.cells)
        if name in names and type(axis) is Axis and axis.cells >= LEAST_CELLS
        else axis
        for name, axis in grid.velocity.items()
    )
    return replace(grid, w=w, w2=w2[0] if w2 else None)


def is_compact(grid: Grid) -> bool:
    """Whether every velocity has a `CompactAxis`, so that integrals against f should be of fourth order too."""
    return all(isinstance(axis, CompactAxis) for axis in grid.velocity.values())


def space_weights(grid: Grid, patch: Patch = WHOLE) -> Floats | float:
    """What each of a patch's positions stands for, in cells. At the fourth order those near an end differ."""
    if grid.is_periodic or not is_compact(grid):
        return 1.0
    weights = (np.ones(axis.cells) if axis.is_periodic else end_weights(axis.cells) for axis in grid.space.values())
    return np.ravel(reduce(np.outer, (along[own] for along, own in zip(weights, patch, strict=False))))
