"""A rank's share of a design's solves, taken a batch at a time, in a way that can pause and resume on other ranks."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, chunks
from ..parallel.team import Team
from ..snapshot import SavedSolves
from ..solver.timeline import LOOKS
from .designs import Design
from .problem import Ensemble, Problem

_BYTES_AT_ONCE = 2**13


class SolveQueue:
    """`started` has a bit for each point. The others are dealt in turn, and follow a checkpoint's solves."""

    def __init__(self, design: Design, problem: Problem, team: Team) -> None:
        self._design, self._problem, self._team = design, problem, team
        self.started = np.zeros(-(-design.size // 8), np.uint8)
        self._waiting: deque[SavedSolves] = deque()
        if saved := problem.restored:
            if team.is_root:
                self.started[:] = saved.arrays["started"]
            team.union(self.started)
            self._waiting.extend(in_batches(saved.solves, problem.batch_size))
        self._fresh = self._own_batches(self.started.copy())
        self._next_fresh = next(self._fresh, None)
        self._current: Ensemble | None = None

    @property
    def has_work(self) -> bool:
        return bool(self._current or self._waiting) or self._next_fresh is not None

    def work(self, record: Callable[[int, Ensemble], None]) -> None:
        """Until all is done or a pause is called, but always a little. `record` is called at each output."""
        problem, timeline = self._problem, self._problem.timeline
        while self.has_work:
            ensemble = self._current = self._current or self._next_ensemble(record)
            for leg in timeline.legs(timeline.outputs[-1] / LOOKS):
                if ensemble.step >= leg.stop:
                    continue
                ensemble.advance(leg)
                if ensemble.step == leg.stop and leg.output is not None:
                    record(leg.output, ensemble)
                if ensemble.step == timeline.steps:
                    self._current = None
                if problem.should_pause:
                    return

    def in_progress(self) -> list[SavedSolves]:
        return [*([self._current.saved()] if self._current else []), *self._waiting]

    def _next_ensemble(self, record: Callable[[int, Ensemble], None]) -> Ensemble:
        if self._waiting:
            saved = self._waiting.popleft()
            return self._problem.start(self._design.take(saved.indices), saved)
        indices, self._next_fresh = self._next_fresh, next(self._fresh, None)
        assert indices is not None
        np.bitwise_or.at(self.started, indices // 8, (128 >> indices % 8).astype(np.uint8))
        ensemble = self._problem.start(self._design.take(indices))
        record(0, ensemble)
        return ensemble

    def _own_batches(self, started: NDArray[np.uint8]) -> Iterator[Ints]:
        team, size = self._team, self._problem.batch_size
        own, dealt = np.zeros(0, np.int64), 0
        for block in chunks(range(len(started)), _BYTES_AT_ONCE):
            fresh = 8 * block.start + np.flatnonzero(np.unpackbits(started[block.start : block.stop]) == 0)
            fresh = fresh[fresh < self._design.size]
            own, dealt = np.append(own, fresh[(team.rank - dealt) % team.size :: team.size]), dealt + len(fresh)
            while len(own) >= size:
                yield own[:size]
                own = own[size:]
        if len(own):
            yield own


def in_batches(all_solves: list[SavedSolves], size: int) -> Iterator[SavedSolves]:
    """Empties the list, so that each solve's memory is freed once it has been taken up."""
    while all_solves:
        solves = all_solves.pop()
        for rows in chunks(range(len(solves.indices)), size):
            yield SavedSolves(solves.indices[rows.start : rows.stop], solves.step, solves.f[rows.start : rows.stop])
