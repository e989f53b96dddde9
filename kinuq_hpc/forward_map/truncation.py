"""How much of f the ends of the grid in w cut off."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..models.base import Model
from ..parallel.communicator import Communicator
from ..solver.timeline import LOOKS

_SHARE_THAT_MATTERS = 2e-3
# A larger one comes from a flat end, whose continuation says nothing of its size.
_LARGEST_CREDIBLE_SHARE = 0.25


class Truncation:
    """Continues f past each end at the ratio of its last two cells, and averages that tail over the solves."""

    def __init__(self, model: Model, direction: int, outputs: Sequence[float]) -> None:
        self._model, self._direction = model, direction
        self._name, self._axis = list(model.grid.velocity.items())[direction]
        self._times = np.union1d(outputs, np.linspace(0, outputs[-1], LOOKS + 1))
        self._powers = self._axis.centres ** np.array(list(model.tail_moments.values()))[:, None]
        self._cut_off = np.zeros((len(self._times), len(model.tail_moments), 2))
        self._weight = np.zeros(len(self._times))

    @property
    def sums(self) -> dict[str, Floats]:
        """This rank's part of what a checkpoint must keep."""
        suffix = self._name.removeprefix("w")
        return {f"cut_off{suffix}": self._cut_off, f"cut_off_weight{suffix}": self._weight}

    def record(self, time: float, marginal: Floats, weights: Floats) -> None:
        """From marginal[velocity, sample]. It counts for the nearest of the times at which f is looked at."""
        weights = np.abs(weights)  # a sparse grid has negative ones
        marginal = marginal.reshape(self._model.grid.w.cells, -1, marginal.shape[1]).sum(axis=1 - self._direction)
        look = np.argmin(np.abs(self._times - time))
        last, before = (self._powers[:, cells, None] * np.maximum(marginal[cells], 0) for cells in ([0, -1], [1, -2]))
        # A tail that does not fall is taken to go on for another width of the grid.
        tail = last * (last / np.maximum(before - last, last / len(marginal) + np.finfo(float).tiny))
        self._cut_off[look] += (
            tail / (tail + np.abs(self._powers @ marginal)[:, None] + np.finfo(float).tiny)
        ) @ weights
        self._weight[look] += weights.sum()

    def warnings(self, comm: Communicator) -> list[str]:
        """Collective."""
        model = self._model
        shares = (
            comm.sum(self._cut_off)
            / np.maximum(comm.sum(self._weight), np.finfo(float).tiny)[:, None, None]
            * model.truncated_ends
        )
        totals = shares.sum(axis=2)
        look, stake = divmod(int(np.argmax(totals)), len(model.tail_moments))
        if not totals[look, stake] > _SHARE_THAT_MATTERS:
            return []
        ends = zip(("min", "max"), (self._axis.min, self._axis.max), shares[look, stake], strict=True)
        named = " and ".join(
            f"grid.{self._name}.{key} = {end:g}" for key, end, share in ends if share > totals[look, stake] / 5
        )
        share, subject = totals[look, stake], list(model.tail_moments)[stake]
        finding = (
            f"roughly {100 * share:.2g}% of the {subject} belongs beyond"
            if share < _LARGEST_CREDIBLE_SHARE
            else f"the {subject} hardly thins out towards"
        )
        return [
            f"the grid cuts f off: at t = {self._times[look]:.3g}, {finding} {named}. "
            "Widen the grid, unless a wall is meant there."
        ]
