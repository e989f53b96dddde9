"""What enters through an open boundary."""

import numpy as np

from ...arrays import Floats
from ...equation.function import Function
from ...grid import INFLOW, Grid
from ...grid.decomposition import Patch


class Inflow:
    """The f of agents that enter a patch's part of the boundary, for a batch of this many samples."""

    def __init__(self, function: Function, grid: Grid, patch: Patch, samples: int) -> None:
        self._function, self._grid, self._patch, self._samples = function, grid, patch, samples
        self._constant_tables: dict[int, Floats] = {}

    def table(self, direction: int, time: float | Floats) -> Floats:
        """f[end, velocity, sample, position along that boundary].

        An end of a line is one point. There `time` may be [1, 1, time], and the last axis is for it, if it matters.
        """
        if "t" in self._function.variables:
            return self._tabulate(direction, time)
        if direction not in self._constant_tables:
            self._constant_tables[direction] = self._tabulate(direction, 0.0)
        return self._constant_tables[direction]

    def _tabulate(self, direction: int, time: float | Floats) -> Floats:
        grid, (name, axis) = self._grid, list(self._grid.space.items())[direction]
        along = grid.positions(tuple(slice(1) if k == direction else own for k, own in enumerate(self._patch)))
        speeds = list(grid.velocities.values())[direction].ravel()
        table = np.zeros((2, grid.w_cells, self._samples, along[name].size * np.size(time)))
        for end, (place, enters) in enumerate(((axis.min, speeds > 0), (axis.max, speeds < 0))):
            if axis.ends[end] == INFLOW and enters.any():
                velocities = {key: values[enters] for key, values in grid.velocities.items()}
                table[end, enters] = self._function.at({**velocities, **along, name: place, "t": time})
        return table
