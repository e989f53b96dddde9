"""How much of f the ends of the grid in w cut off."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..models.base import Model
from ..parallel.team import Team

_SHARE_THAT_MATTERS = 2e-3


class Truncation:
    """Continues f past each end at the ratio of its last two cells, and averages that tail over the solves."""

    def __init__(self, model: Model, outputs: Sequence[float]) -> None:
        self._model, self._outputs = model, outputs
        self._cut_off = np.zeros((len(outputs), len(model.stakes), 2))
        self._weight = np.zeros(len(outputs))

    def record(self, output: int, f: Floats, weights: Floats) -> None:
        marginal, w = np.maximum(f.sum(axis=2), 0), self._model.grid.w.centres[:, None]
        for stake, power in enumerate(self._model.stakes.values()):
            held = marginal * w**power
            last, before = held[[0, -1]], held[[1, -2]]
            # A tail that does not fall is taken to go on for another width of the grid.
            tail = last * (last / np.maximum(before - last, last / len(held) + np.finfo(float).tiny))
            self._cut_off[output, stake] += (tail / (tail + held.sum(axis=0))) @ weights
        self._weight[output] += weights.sum()

    def warnings(self, team: Team) -> list[str]:
        """Collective."""
        model = self._model
        shares = team.sum(self._cut_off) / team.sum(self._weight)[:, None, None] * model.truncated_ends
        totals = shares.sum(axis=2)
        output, stake = divmod(int(np.argmax(totals)), len(model.stakes))
        if not totals[output, stake] > _SHARE_THAT_MATTERS:
            return []
        ends = zip(("min", "max"), (model.grid.w.min, model.grid.w.max), shares[output, stake], strict=True)
        named = " and ".join(f"grid.w.{key} = {end:g}" for key, end, share in ends if share > totals[output, stake] / 5)
        percent = min(100 * totals[output, stake], 99)
        return [
            f"the grid cuts f off: at t = {self._outputs[output]:g}, roughly {percent:.2g}% "
            f"of the {list(model.stakes)[stake]} belongs beyond {named}. Widen the grid, unless a wall is meant there."
        ]
