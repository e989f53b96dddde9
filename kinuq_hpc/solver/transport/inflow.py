"""What enters through an open boundary."""

from collections.abc import Callable, Mapping

import numpy as np

from ...arrays import Floats
from ...grid import INFLOW, Grid
from ...grid.decomposition import Patch


class Inflow:
    """The f of agents that enter, for one batch. `values` takes coordinates and t, and gives [velocity, sample, x]."""

    def __init__(self, values: Callable[[Mapping[str, Floats | float]], Floats], depends_on_time: bool) -> None:
        self._values, self._depends_on_time = values, depends_on_time
        self._tables: dict[int, tuple[float, Floats]] = {}

    def table(self, grid: Grid, patch: Patch, direction: int, samples: int, time: float) -> Floats:
        """[end, velocity, sample, position along that boundary]"""
        time *= self._depends_on_time
        if direction not in self._tables or self._tables[direction][0] != time:
            self._tables[direction] = time, self._tabulated(grid, patch, direction, samples, time)
        return self._tables[direction][1]

    def _tabulated(self, grid: Grid, patch: Patch, direction: int, samples: int, time: float) -> Floats:
        name, axis = list(grid.space.items())[direction]
        along = grid.positions(tuple(slice(1) if k == direction else own for k, own in enumerate(patch)))
        speeds = list(grid.velocities.values())[direction].ravel()
        table = np.zeros((2, grid.w_cells, samples, along[name].size))
        for end, (place, enters) in enumerate(((axis.min, speeds > 0), (axis.max, speeds < 0))):
            if axis.ends[end] == INFLOW and enters.any():
                velocities = {key: values[enters] for key, values in grid.velocities.items()}
                table[end, enters] = self._values({**velocities, **along, name: place, "t": time})
        return table
