"""An axis of w for the compact flux of fourth order. See `solver.kernels.compact`."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats
from .axes import Axis, Grid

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
