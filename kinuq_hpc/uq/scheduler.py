"""The scheduler deals solves to the ranks, and alone pauses and resumes them with all that they have been added to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, chunks
from ..forward_map.discretisation import Discretisation
from ..forward_map.ensemble import Ensemble, Listener
from ..forward_map.map import ForwardMap
from ..grid.decomposition import Layout
from ..parallel.ensemble import EnsembleCommunicator
from ..points import Points, SolveError
from ..snapshot import SavedSolves, Snapshot
from ..solver.timeline import LOOKS, Segment
from .accumulators import Accumulator
from .designs import Design
from .queue import CoupledSolves, SolveQueue, in_batches, layout_of_solves

_COUNT, _LATER = "count_", "then_"

Kept = TypeVar("Kept", bound=Accumulator)
# Called on one rank as record(output, *ensembles), with a batch's ensemble on each grid of its sample set.
Recorder = Callable[..., object]
# Called on one rank with the index of a failed point, and the reason.
FailureHandler = Callable[[int, str], object]


@dataclass(frozen=True)
class SampleSet:
    """The first `count` points of a design, each to be solved on the grids of these coarsenings, finest first."""

    name: str  # in a checkpoint
    design: Design
    count: int
    coarsenings: tuple[int, ...] = (1,)
    looks: int = LOOKS  # the monitor sees the tails of f about this often, however few the outputs

    def cost(self, finest: Discretisation) -> int:
        """Count the cells times the steps of one point's solves."""
        return sum(finest.coarser(factor).cost for factor in self.coarsenings)


class Scheduler:
    """Runs the solves of `forward` on the ranks of `comm`. All its methods but `watch` are collective.

    When the heartbeat calls a pause, it gives `save` a snapshot. An estimator that resumes from one, `restored`, runs
    from its beginning: it finds its accumulators, its state and `counts` as they were, the sample sets that it has
    finished are skipped, and the first unfinished one takes up the checkpoint's solves. Work on other grids that
    follows the estimator's has a `successor`, whose checkpoints hold all that came before.
    """

    def __init__(
        self,
        forward: ForwardMap,
        comm: EnsembleCommunicator,
        save: Callable[[Snapshot], None] = lambda snapshot: None,
        restored: Snapshot | None = None,
    ) -> None:
        self.forward, self.comm, self._heartbeat = forward, comm, comm.heartbeat
        self._save, self._restored, self._saved = save, restored, restored.arrays if restored else {}
        self.is_resumed = restored is not None
        self.counts: dict[str, int] = {}  # the points solved of each sample set, and an estimator's own counts
        self.held: list[Ensemble] = []
        self._listening: tuple[Design, Listener] | None = None
        self._accumulators: dict[str, Accumulator] = {}
        self._layouts: dict[str, Layout] = {}
        self._state: dict[str, Floats] = {}
        self._is_merged = self._is_pausing = False
        self._steps_in_a_turn = 0  # no limit, until a solve fails
        self._for_successor: Snapshot | None = None
        if restored:
            self._restore()

    def successor(self, forward: ForwardMap, comm: EnsembleCommunicator) -> "Scheduler":
        """End this one's work, and return a scheduler for solves of another map. `comm` must group the ranks alike."""
        finished = self._snapshot()

        def save(later: Snapshot) -> None:
            arrays = finished.arrays | {_LATER + name: array for name, array in later.arrays.items()}
            layouts = finished.layouts | {_LATER + name: layout for name, layout in later.layouts.items()}
            arrays["cells_behind"] = arrays.pop(_LATER + "cells_behind")
            self._save(replace(later, arrays=arrays, layouts=layouts))

        return Scheduler(forward, comm, save, self._for_successor)

    def listen(self, design: Design, listener: Listener) -> None:
        """Show `listener` the quantities of this design's solves on the map's own grid, as they are recorded."""
        self._listening = design, listener

    def keep(self, name: str, accumulator: Kept, layout: Layout = ()) -> Kept:
        """Merge, save and restore an accumulator as `name`. `layout` is that of the quantities, if it has them all."""
        self._reopen()
        self._accumulators[name] = accumulator
        self._layouts |= {f"{name}_{part}": layout for part in accumulator.by_quantity if layout}
        for part, array in accumulator.arrays().items():
            if f"{name}_{part}" in self._saved:
                array[:] = self._saved.pop(f"{name}_{part}")
        return accumulator

    def forget(self, name: str) -> None:
        del self._accumulators[name]

    def keep_state(self, **initial: Floats) -> dict[str, Floats]:
        """Return an estimator's own arrays, equal on all ranks: these, or the checkpoint's of the same names.

        Whatever the dictionary holds at a pause is saved.
        """
        self._state = initial
        shapes = self.comm.on_root(lambda: {name: self._saved[name].shape for name in initial if name in self._saved})
        for name, shape in shapes.items():
            self._state[name] = self.comm.from_root(self._saved.pop(name) if self.comm.is_root else np.zeros(shape))
        return self._state

    def merge(self) -> None:
        """Give every rank the accumulators of all. More can be added afterwards."""
        if not self._is_merged:
            for accumulator in self._accumulators.values():
                accumulator.combine(self.comm)
        self._is_merged = True

    def solve(self, sample_set: SampleSet, record: Recorder, on_failure: FailureHandler | None = None) -> None:
        """Solve the set's points that are not solved yet, a batch at a time, and `record` each batch at each output.

        A failed solve is a RunError on all ranks. With `on_failure` it is reported there instead, and the rest of its
        batch goes on; what it gave at earlier outputs stays recorded. Then the points need no validation beforehand,
        but `record` must raise before it adds anything, and each sample must lie on one rank.
        """
        indices, comm = range(self.counts.get(sample_set.name, 0), sample_set.count), self.comm
        if not indices:
            return
        self._reopen()
        forwards = [self.forward.coarser(factor) for factor in sample_set.coarsenings]
        queue = SolveQueue(indices, forwards[0].discretisation.batch_size, comm, self._take_restored())
        while True:
            with comm.together():
                while queue.has_work:
                    self._take_turn(queue, sample_set, forwards, record, on_failure)
                    if self._should_pause:
                        break
            if not comm.any(queue.has_work):
                break
            self.checkpoint(queue.in_progress(), forwards, started=comm.union(queue.started))
        self.counts[sample_set.name] = sample_set.count

    def hold(self, sample_set: SampleSet, record: Recorder) -> None:
        """Start all of a set's solves at once as `held`, and `record` them at t = 0; or take up the checkpoint's."""
        self._reopen()
        listener = self._listener_of(sample_set)
        restored, take, size = self._take_restored(), sample_set.design.take, self.forward.discretisation.batch_size
        with self.comm.together():
            if restored:
                for saved in in_batches(restored.solves, size):
                    self.held.append(self.forward.start(take(saved.indices), saved, listener))
                    self._heartbeat.beat()
                return
            for indices in chunks(self.comm.share(sample_set.count), size):
                self.held.append(self.forward.start(take(indices), None, listener))
                record(0, self.held[-1])
                self._heartbeat.beat()

    def advance_held(self, segment: Segment) -> None:
        """Take every held solve to the segment's end, with a checkpoint whenever a pause is called after some work."""
        is_unfinished = True
        while is_unfinished:
            has_worked = False
            with self.comm.together():
                for ensemble in self.held:
                    if ensemble.step < segment.stop and not (has_worked and self._should_pause):
                        ensemble.advance(segment, self.watch)
                        has_worked = True
            news = [any(ensemble.step < segment.stop for ensemble in self.held), has_worked, self._should_pause]
            is_unfinished, has_worked, should_pause = self.comm.max(np.array(news, float)) > 0
            if should_pause and has_worked and (is_unfinished or segment.stop < self.forward.timeline.steps):
                self.checkpoint([ensemble.saved() for ensemble in self.held], [self.forward])

    def drop_held(self, first: int) -> None:
        """Give up the held solves whose index is `first` or higher."""
        kept, work = [], self.forward.discretisation.own_cells * self.forward.discretisation.step_cost
        with self.comm.together():
            for ensemble in self.held:
                count = int(np.count_nonzero(ensemble.points.indices < first))
                steps_left = self.forward.timeline.steps - ensemble.step
                self._heartbeat.drop((len(ensemble.points) - count) * work * steps_left)
                if count:
                    ensemble.truncate(count)
                    kept.append(ensemble)
        self.held = kept

    def expect(self, work: float) -> None:
        """Add this many cells times steps to the total that progress is measured against."""
        if self.comm.world.is_root:
            self._heartbeat.drop(-int(work))

    def watch(self, work: int) -> bool:
        """Count this rank's work, in cells times steps, and say whether to pause. The ranks of a sample agree on it."""
        self._heartbeat.beat(work)
        self._is_pausing = bool(self.forward.spatial.max(np.array([float(self._heartbeat.should_pause)]))[0])
        return self._is_pausing

    def checkpoint(
        self, solves: Sequence[SavedSolves] = (), forwards: Sequence[ForwardMap] = (), **more: NDArray[Any]
    ) -> None:
        """End a pause by saving all that is kept, with this rank's `solves` on these grids. It may raise Stopped."""
        snapshot = self._snapshot()
        self._save(Snapshot(snapshot.arrays | more, list(solves), snapshot.layouts, layout_of_solves(forwards)))
        self._is_pausing = False
        self._reopen()

    @property
    def _should_pause(self) -> bool:
        """The ranks that share a sample must pause at the same step, so they go by their last agreement."""
        return self._is_pausing if self.forward.spatial.split.ranks > 1 else self._heartbeat.should_pause

    def _take_turn(
        self,
        queue: SolveQueue,
        sample_set: SampleSet,
        forwards: list[ForwardMap],
        record: Recorder,
        on_failure: FailureHandler | None,
    ) -> None:
        """Take the current batch, or else the next, over one segment on one grid."""
        saved = None  # the state that the others go back to if a point fails
        try:
            if not queue.current:
                self._heartbeat.beat()
                indices, saved = queue.pop()
                points = sample_set.design.take(indices)
                if on_failure and not saved:
                    for forward in forwards:
                        forward.admit(points)
                listener = self._listener_of(sample_set)
                queue.current = CoupledSolves(forwards, points, saved, sample_set.looks, listener)
                if not saved:
                    record(0, *queue.current.ensembles)
            solves = queue.current
            points, saved = solves.points, solves.saved() if on_failure and len(solves.points) > 1 else None
            assert solves.turn
            ensemble, segment = solves.turn
            ensemble.advance(segment, self.watch, self._steps_in_a_turn)
            self._steps_in_a_turn = min(2 * self._steps_in_a_turn, self.forward.timeline.steps)
            if (output := solves.pass_turn()) is not None:
                record(output, *solves.ensembles)
            if not solves.turn:
                queue.current = None
        except SolveError as error:
            if not on_failure:
                raise
            if queue.current:
                queue.current, self._steps_in_a_turn = None, 1  # short turns, so that further failures undo little
                self.forward.close()  # a solver may have stopped in mid-step, or hold NaNs
            _isolate(error, points, saved, queue, on_failure)

    def _listener_of(self, sample_set: SampleSet) -> Listener | None:
        if self._listening and self._listening[0] is sample_set.design and sample_set.coarsenings[0] == 1:
            return self._listening[1]
        return None

    def _snapshot(self) -> Snapshot:
        """Merge all that is kept, and return it without any solves."""
        self.merge()
        arrays = self._accumulated() | self._state | self.forward.monitor.arrays(self.comm)
        arrays |= {_COUNT + name: np.array([count]) for name, count in self.counts.items()}
        arrays["cells_behind"] = self.comm.world.sum(np.array([self._heartbeat.work_behind], float))
        return Snapshot(arrays, [], self._layouts)

    def _restore(self) -> None:
        saved = self._saved
        later = {name.removeprefix(_LATER): saved.pop(name) for name in list(saved) if name.startswith(_LATER)}
        if self.comm.any(bool(later)) and (restored := self._take_restored()):
            self._for_successor = replace(restored, arrays=later)
        self.counts = self.comm.on_root(
            lambda: {key.removeprefix(_COUNT): int(saved[key][0]) for key in saved if key.startswith(_COUNT)}
        )
        with self.comm.together():
            if saved:
                self.forward.monitor.restore(saved)
                # Format 1 counted steps, not cells.
                self.expect(-saved.get("cells_behind", saved.get("work_behind", np.zeros(1)) * self.forward.cells)[0])

    def _take_restored(self) -> Snapshot | None:
        restored, self._restored = self._restored, None
        return restored

    def _reopen(self) -> None:
        """Let rank 0 alone carry on what has been merged, so that it counts once in the next merge."""
        if self._is_merged and not self.comm.is_root:
            for array in self._accumulated().values():
                array.fill(0)
        self._is_merged = False

    def _accumulated(self) -> dict[str, Floats]:
        return {
            f"{name}_{part}": array
            for name, accumulator in self._accumulators.items()
            for part, array in accumulator.arrays().items()
            if array.size
        }


def _isolate(
    error: SolveError, points: Points, saved: SavedSolves | None, queue: SolveQueue, on_failure: FailureHandler
) -> None:
    """Report the points that `error` blames and queue the others again. If it blames none, bisect the batch."""
    if error.rejected is None and len(points) > 1:
        first_half = np.arange(len(points)) < len(points) // 2
        parts = [~first_half, first_half]
    else:
        failed = np.ones(1, bool) if error.rejected is None else error.rejected
        for position in np.flatnonzero(failed).tolist():
            cause, point = str(error), points.describe([position])
            on_failure(int(points.indices[position]), cause if point in cause else f"{cause}; likewise for {point}")
        parts = [] if failed.all() else [~failed]
    for part in parts:
        queue.put_back(points.indices[part], saved[part] if saved else None)
