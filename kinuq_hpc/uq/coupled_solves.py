"""One batch of points, solved on one grid or on several, which wait for each other at every output."""

from collections.abc import Sequence

import numpy as np

from ..points import Points
from ..snapshot import SavedSolves
from ..solver.timeline import LOOKS
from .problem import Problem


class _Traveller:
    def __init__(self, forward: Problem, points: Points, saved: SavedSolves | None) -> None:
        self.ensemble, self.timeline = forward.start(points, saved), forward.timeline
        self.output = 0  # the last one reached
        self._segments = self.timeline.segments(self.timeline.outputs[-1] / LOOKS)
        self.segment = next(self._segments, None)
        self._pass_finished_segments()

    def proceed(self) -> None:
        assert self.segment
        self.ensemble.advance(self.segment)
        self._pass_finished_segments()

    def _pass_finished_segments(self) -> None:
        while self.segment and self.ensemble.step >= self.segment.stop:
            self.output, self.segment = self.segment.output or self.output, next(self._segments, None)


class CoupledSolves:
    """It is saved as one solve: the grids' f side by side, and their steps as the digits of one number."""

    def __init__(self, forwards: Sequence[Problem], points: Points, saved: SavedSolves | None = None) -> None:
        self._travellers: list[_Traveller] = []
        for forward in forwards:
            own = None
            if saved:
                rest, step = divmod(saved.step, forward.timeline.steps + 1)
                own = SavedSolves(saved.indices, step, saved.f[:, : forward.state_size])
                saved = SavedSolves(saved.indices, rest, saved.f[:, forward.state_size :])
            self._travellers.append(_Traveller(forward, points, own))
        self.ensembles = [traveller.ensemble for traveller in self._travellers]

    @property
    def has_arrived(self) -> bool:
        return not any(traveller.segment for traveller in self._travellers)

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
