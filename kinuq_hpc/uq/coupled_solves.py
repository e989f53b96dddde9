"""One batch of points, solved on one grid or on several, which wait for each other at every output."""

from collections.abc import Sequence

import numpy as np

from ..points import Points
from ..snapshot import SavedSolves
from ..solver.timeline import LOOKS
from .problem import Problem


class _Traveller:
    def __init__(self, problem: Problem, points: Points, saved: SavedSolves | None) -> None:
        self.ensemble, self.timeline = problem.start(points, saved), problem.timeline
        self.output = 0  # the last one reached
        self._legs = self.timeline.legs(self.timeline.outputs[-1] / LOOKS)
        self.leg = next(self._legs, None)
        self._pass_finished_legs()

    def proceed(self) -> None:
        assert self.leg
        self.ensemble.advance(self.leg)
        self._pass_finished_legs()

    def _pass_finished_legs(self) -> None:
        while self.leg and self.ensemble.step >= self.leg.stop:
            self.output, self.leg = self.leg.output or self.output, next(self._legs, None)


class Convoy:
    """It is saved as one solve: the grids' f side by side, and their steps as the digits of one number."""

    def __init__(self, problems: Sequence[Problem], points: Points, saved: SavedSolves | None = None) -> None:
        self._travellers: list[_Traveller] = []
        for problem in problems:
            own = None
            if saved:
                rest, step = divmod(saved.step, problem.timeline.steps + 1)
                own = SavedSolves(saved.indices, step, saved.f[:, : problem.state_size])
                saved = SavedSolves(saved.indices, rest, saved.f[:, problem.state_size :])
            self._travellers.append(_Traveller(problem, points, own))
        self.ensembles = [traveller.ensemble for traveller in self._travellers]

    @property
    def has_arrived(self) -> bool:
        return not any(traveller.leg for traveller in self._travellers)

    def proceed(self) -> int | None:
        """Take the hindmost grid a little further. Returns the output that all have reached by it, if any."""
        hindmost = min(self._travellers, key=lambda traveller: traveller.output)
        before = hindmost.output
        hindmost.proceed()
        reached = min(traveller.output for traveller in self._travellers)
        return reached if reached > before else None

    def saved(self) -> SavedSolves:
        parts, step = [ensemble.saved() for ensemble in self.ensembles], 0
        for traveller in reversed(self._travellers):
            step = step * (traveller.timeline.steps + 1) + traveller.ensemble.step
        f = np.concatenate([part.f for part in parts], axis=1) if len(parts) > 1 else parts[0].f
        return SavedSolves(parts[0].indices, step, f)
