"""All the solves of one run, and all that they have been added to: what a checkpoint must hold."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..grid.decomposition import Layout
from ..parallel.communicator import Communicator
from ..snapshot import SavedSolves, Snapshot
from .designs import Design
from .problem import Problem
from .queue import Recorder, SolveQueue

_COUNT = "count_"


class Accumulator(Protocol):
    """Its attributes are arrays, which are zero while it is empty."""

    by_quantity: ClassVar[tuple[str, ...]]  # those whose last axis runs over the quantities

    def combine(self, comm: Communicator) -> object:
        """Replace each rank's contents by those of all ranks."""


Kept = TypeVar("Kept", bound=Accumulator)


@dataclass(frozen=True)
class SampleSet:
    """The first `count` points of a design, each to be solved on the grids of these coarsenings, finest first."""

    name: str
    design: Design
    count: int
    coarsenings: tuple[int, ...] = (1,)


class Scheduler:
    """All of it is collective.

    A resumed estimator runs from its beginning. It finds its accumulators and `counts` as they were, the loads that
    it has finished are skipped, and the first unfinished one takes up the checkpoint's solves.
    """

    def __init__(self, forward: Problem, comm: Communicator) -> None:
        self.forward, self.comm = forward, comm
        self._restored = forward.restored
        self._saved = forward.restored.arrays if forward.restored else {}
        self.counts: dict[str, int] = comm.on_root(self._saved_counts) if forward.restored else {}
        self._accumulators: dict[str, Accumulator] = {}
        self._layouts: dict[str, Layout] = {}
        self._is_merged = False

    def keep(self, name: str, accumulator: Kept, layout: Layout = ()) -> Kept:
        """`layout` is that of the quantities, if it gathers them all."""
        self.reopen()
        self._accumulators[name] = accumulator
        if layout:
            self._layouts |= {f"{name}_{part}": layout for part in accumulator.by_quantity}
        for key, array in _arrays(name, accumulator):
            if key in self._saved:
                array[:] = self._saved.pop(key)
        return accumulator

    def forget(self, name: str) -> None:
        del self._accumulators[name]

    def solve(self, sample_set: SampleSet, record: Recorder) -> None:
        """Those of the load's points that have not been solved yet. `record` adds to the accumulators."""
        indices, comm = range(self.counts.get(sample_set.name, 0), sample_set.count), self.comm
        if not indices:
            return
        self.reopen()
        forwards = [self.forward.coarser(factor) for factor in sample_set.coarsenings]
        queue = SolveQueue(sample_set.design, indices, forwards, comm, self.take_restored())
        while True:
            with comm.together():
                queue.work(record)
            if not comm.any(queue.has_work):
                break
            self.save(queue.in_progress(), forwards, started=comm.union(queue.started))
        self.counts[sample_set.name] = sample_set.count

    def take_restored(self) -> Snapshot | None:
        """The checkpoint, for the first to ask."""
        restored, self._restored = self._restored, None
        return restored

    def merge(self) -> None:
        """Give every rank the accumulators of all."""
        if not self._is_merged:
            for accumulator in self._accumulators.values():
                accumulator.combine(self.comm)
        self._is_merged = True

    def reopen(self) -> None:
        """Before more is added after a merge. Rank 0 alone carries on what there was."""
        if self._is_merged and not self.comm.is_root:
            for array in self._all_arrays().values():
                array.fill(0)
        self._is_merged = False

    def save(self, solves: list[SavedSolves], forwards: list[Problem], **more: NDArray[Any]) -> None:
        self.merge()
        counts = {_COUNT + name: np.array([count]) for name, count in self.counts.items()}
        layout = tuple(block for forward in forwards for block in forward.state_layout)
        self.forward.save(Snapshot(self._all_arrays() | counts | more, solves, self._layouts, layout))
        self.reopen()

    def _saved_counts(self) -> dict[str, int]:
        return {key.removeprefix(_COUNT): int(held[0]) for key, held in self._saved.items() if key.startswith(_COUNT)}

    def _all_arrays(self) -> dict[str, Floats]:
        return {key: array for name, kept in self._accumulators.items() for key, array in _arrays(name, kept)}


def _arrays(name: str, accumulator: Accumulator) -> Iterator[tuple[str, Floats]]:
    return ((f"{name}_{part}", array) for part, array in vars(accumulator).items() if array.size)
