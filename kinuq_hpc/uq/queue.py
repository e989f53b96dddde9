"""A rank's share of a design's solves, taken a batch at a time, in a way that can pause and resume on other ranks."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, chunks
from ..parallel.communicator import Communicator
from ..snapshot import SavedSolves, Snapshot
from .coupled_solves import CoupledSolves
from .designs import Design
from .problem import Problem

_BYTES_AT_ONCE = 2**13

# Called at each output, with its number and the batch's ensemble on each grid.
Recorder = Callable[..., object]


class SolveQueue:
    """`started` has a bit for each of the `indices`. The others are dealt in turn, and follow a checkpoint's solves."""

    def __init__(
        self, design: Design, indices: range, forwards: Sequence[Problem], comm: Communicator, saved: Snapshot | None
    ) -> None:
        self._design, self._indices, self._forwards, self._comm = design, indices, forwards, comm
        self.started = np.zeros(-(-len(indices) // 8), np.uint8)
        self._waiting: deque[SavedSolves] = deque()
        if saved:
            if comm.is_root:
                self.started[:] = saved.arrays["started"]
            comm.union(self.started)
            self._waiting.extend(in_batches(saved.solves, forwards[0].batch_size))
        self._fresh = self._own_batches(self.started.copy())
        self._next_fresh = next(self._fresh, None)
        self._current: CoupledSolves | None = None

    @property
    def has_work(self) -> bool:
        return bool(self._current or self._waiting) or self._next_fresh is not None

    def work(self, record: Recorder) -> None:
        """Until all is done or a pause is called, but always a little."""
        while self.has_work:
            solves = self._current = self._current or self._next_solves(record)
            if (output := solves.proceed()) is not None:
                record(output, *solves.ensembles)
            if solves.has_arrived:
                self._current = None
            if self._forwards[0].should_pause:
                return

    def in_progress(self) -> list[SavedSolves]:
        return [*([self._current.saved()] if self._current else []), *self._waiting]

    def _next_solves(self, record: Recorder) -> CoupledSolves:
        if self._waiting:
            saved = self._waiting.popleft()
            return CoupledSolves(self._forwards, self._design.take(saved.indices), saved)
        places, self._next_fresh = self._next_fresh, next(self._fresh, None)
        assert places is not None
        np.bitwise_or.at(self.started, places // 8, (128 >> places % 8).astype(np.uint8))
        solves = CoupledSolves(self._forwards, self._design.take(self._indices.start + places))
        record(0, *solves.ensembles)
        return solves

    def _own_batches(self, started: NDArray[np.uint8]) -> Iterator[Ints]:
        comm, size = self._comm, self._forwards[0].batch_size
        own, dealt = np.zeros(0, np.int64), 0
        for block in chunks(range(len(started)), _BYTES_AT_ONCE):
            fresh = 8 * block.start + np.flatnonzero(np.unpackbits(started[block.start : block.stop]) == 0)
            fresh = fresh[fresh < len(self._indices)]
            own, dealt = np.append(own, fresh[(comm.rank - dealt) % comm.size :: comm.size]), dealt + len(fresh)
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
