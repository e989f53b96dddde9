"""The part of a user's observable that is due to agents on an end of w, who count with its value there.

So `w <= 0` is the chance of having been lost. Where that value is not finite, as for log(w), the cell's centre serves.
"""

import numpy as np

from ..arrays import Floats
from ..case.expression import Expression
from ..equation.evaluation import evaluate
from ..equation.function import Place
from ..grid import Grid
from ..grid.decomposition import Patch
from ..grid.nodes import ends_with_nodes
from ..points import Points


class EndCells:
    """The velocities of a `grid` whose nodes lie on an end in `nodal`, which has the same cells."""

    def __init__(self, grid: Grid, nodal: Grid) -> None:
        self._grid, nodes = grid, dict(grid.velocities)
        for name, axis in nodal.velocity.items():
            outer = zip(ends_with_nodes(axis), (axis.min, axis.max), grid.velocity[name].centres[[0, -1]], strict=True)
            for is_on_end, end, centre in outer:
                nodes[name] = np.where(is_on_end & (grid.velocities[name] == centre), end, nodes[name])
        self.rows = np.flatnonzero(np.any([nodes[name] != w for name, w in grid.velocities.items()], axis=0))
        self._nodes, self._centres = (
            {name: w[self.rows] for name, w in own.items()} for own in (nodes, grid.velocities)
        )

    def emptied(self, values: Floats) -> Floats:
        """Return values[velocity, ...] with nothing in these cells."""
        if len(self.rows):
            values = values.copy()
            values[self.rows] = 0.0
        return values

    def integral(self, expression: Expression, points: Points, time: float, patch: Patch, f: Floats) -> Floats:
        """Return their part of the integral over a patch as [sample], for an f that may have one position for all."""
        grid, place = self._grid, {**self._grid.positions(patch), "t": time}
        values = evaluate(expression, points, {**place, **self._centres})
        on_end = self._unchecked(expression, points, {**place, **self._nodes})
        products = np.where(np.isfinite(on_end), on_end, values) * f[self.rows]
        positions = max((x.size for x in grid.positions(patch).values()), default=1)
        return np.asarray(products.mean(axis=2).sum(axis=0) * (positions * grid.dx * grid.dw))

    @staticmethod
    def _unchecked(expression: Expression, points: Points, place: Place) -> Floats:
        try:
            return expression({**place, **{name: column[None, :, None] for name, column in points.values.items()}})
        except Exception:  # only a user's callable can raise, and it need not expect the end
            return np.full(1, np.nan)
