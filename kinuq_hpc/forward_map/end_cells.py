"""The part of a user's observable that is due to agents on an end of w, or very near it.

Those who have reached a trap count with its value on the end, so that `w <= 0` is the chance of having been lost. The
others count with its limit there. Where that is not finite, as for log(w), the cell's centre serves.
"""

import numpy as np

from ..arrays import Floats
from ..case.expression import Expression
from ..equation.evaluation import evaluate
from ..equation.function import Place
from ..grid.decomposition import Patch
from ..grid.nodes import ends_with_nodes
from ..models.base import Model
from ..points import Points
from ..solver.ends import absorbs

# A trap's node also holds agents who are only near it: where D falls linearly, this part of what the next node holds.
_NEAR = 1 / 3
# An observable jumps on an end if its value and its limit differ by this fraction of its change up to the centre.
_JUMP = 0.1


class EndCells:
    """The velocities whose nodes lie on an end, for a `model` at these `points`."""

    def __init__(self, model: Model, points: Points) -> None:
        self._model, self._points, grid, nodal = model, points, model.grid, model.mass.grid
        ends = dict(grid.velocities)
        cells = np.arange(grid.w_cells).reshape(grid.w.cells, -1)
        inward = np.zeros((len(ends), *cells.shape), dtype=int)  # the step to the next velocity, from each end
        for direction, (name, axis) in enumerate(nodal.velocity.items()):
            stride, outer = 1 if direction else cells.shape[1], zip((0, -1), (axis.min, axis.max), strict=True)
            ends[name] = ends[name].copy()
            for cell, end in (own for own, is_on_end in zip(outer, ends_with_nodes(axis), strict=True) if is_on_end):
                rows = cells.take(cell, axis=direction)
                ends[name][rows], inward[direction].flat[rows] = end, -stride if cell else stride
        self.rows = np.flatnonzero(inward.any(axis=0))
        self._inward = inward.reshape(len(ends), -1)[:, self.rows]
        self._ends, self._nodes, self._centres = (
            {name: w[self.rows] for name, w in own.items()} for own in (ends, nodal.velocities, grid.velocities)
        )

    def emptied(self, values: Floats) -> Floats:
        """Return values[velocity, ...] with nothing in these cells."""
        if len(self.rows):
            values = values.copy()
            values[self.rows] = 0.0
        return values

    def integral(self, expression: Expression, time: float, patch: Patch, f: Floats, fractions: Floats) -> Floats:
        """Return their part of the integral over a patch, as [sample].

        f may have one position for all. `fractions` [velocity, sample] are those of the mass in all of space.
        """
        grid = self._model.grid
        place: Place = {**grid.positions(patch), "t": time}
        at_centre = evaluate(expression, self._points, {**place, **self._centres})
        on_end, limit = (self._unchecked(expression, {**place, **own}) for own in (self._ends, self._nodes))
        is_finite = np.isfinite(on_end) & np.isfinite(limit)
        products = np.where(is_finite, limit, at_centre) * f[self.rows]
        jumps = np.where(is_finite & (np.abs(on_end - limit) > _JUMP * np.abs(at_centre - limit)), on_end - limit, 0.0)
        if jumps.any():
            products = products + jumps * self._trapped(time, f, fractions)
        positions = max((x.size for x in grid.positions(patch).values()), default=1)
        return np.asarray(products.mean(axis=2).sum(axis=0) * (positions * grid.dx * grid.dw))

    def _trapped(self, time: float, f: Floats, fractions: Floats) -> Floats:
        """Return the part of f in these cells that is on the end itself."""
        is_absorbing = absorbs(self._model.equation(self._points), self._model.scheme, time, fractions)
        directions = np.arange(len(self._inward))[:, None]
        is_trap = (is_absorbing[directions, (self._inward < 0).astype(int)] & (self._inward != 0)[..., None])[..., None]
        near = _NEAR * (f[self.rows + self._inward] * is_trap).sum(axis=0)
        return np.asarray(np.maximum(f[self.rows] - near, 0) * is_trap.any(axis=0))

    def _unchecked(self, expression: Expression, place: Place) -> Floats:
        try:
            return expression({**place, **{name: own[None, :, None] for name, own in self._points.values.items()}})
        except Exception:  # only a user's callable can raise, and it need not expect the end
            return np.full(1, np.nan)
