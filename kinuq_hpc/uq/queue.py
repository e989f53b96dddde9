"""A rank's share of a sample set, in batches that can pause and then resume on other ranks."""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, chunks
from ..forward_map.ensemble import Ensemble, Listener
from ..forward_map.map import ForwardMap
from ..grid.decomposition import Block, Layout
from ..parallel.communicator import Communicator
from ..points import Points
from ..snapshot import SavedSolves, Snapshot
from ..solver.timeline import Segment

_BYTES_AT_ONCE = 2**13


class CoupledSolves:
    """One batch of points, solved on the grid of each of `forwards`. The grids wait for each other at every output.

    It is saved as one solve: the grids' states side by side, and their steps as the digits of one number. The
    `listener` is that of the first grid.
    """

    def __init__(
        self,
        forwards: Sequence[ForwardMap],
        points: Points,
        saved: SavedSolves | None,
        looks: int,
        listener: Listener | None,
    ) -> None:
        self.points, self._timelines = points, [forward.timeline for forward in forwards]
        self.ensembles: list[Ensemble] = []
        for forward in forwards:
            own, grid = None, forward.discretisation
            if saved:
                rest, step = divmod(saved.step, forward.timeline.steps + 1)
                size = grid.own_cells + grid.own_cells // grid.grid.w_cells * grid.auxiliary
                own = SavedSolves(saved.indices, step, saved.f[:, :size])
                saved = SavedSolves(saved.indices, rest, saved.f[:, size:])
            self.ensembles.append(forward.start(points, own, listener if forward is forwards[0] else None))
        self._turns = self._in_turn(looks)
        self.turn = next(self._turns, None)

    def pass_turn(self) -> int | None:
        """Move `turn` on if its ensemble has finished its segment. Returns the output that all have reached, if any."""
        assert self.turn
        ensemble, segment = self.turn
        if ensemble.step < segment.stop:
            return None
        self.turn = next(self._turns, None)
        return segment.output if ensemble is self.ensembles[-1] else None

    def saved(self) -> SavedSolves:
        parts, step = [ensemble.saved() for ensemble in self.ensembles], 0
        for part, timeline in zip(reversed(parts), reversed(self._timelines), strict=True):
            step = step * (timeline.steps + 1) + part.step
        f = np.concatenate([part.f for part in parts], axis=1) if len(parts) > 1 else parts[0].f
        return SavedSolves(self.points.indices, step, f)

    def _in_turn(self, looks: int) -> Iterator[tuple[Ensemble, Segment]]:
        """Yield the segments that are left: all of one grid's up to an output, then the next grid's."""
        segments = [timeline.segments(timeline.outputs[-1] / looks) for timeline in self._timelines]
        for _ in self._timelines[0].outputs[1:]:
            for ensemble, own in zip(self.ensembles, segments, strict=True):
                for segment in own:
                    if ensemble.step < segment.stop:
                        yield ensemble, segment
                    if segment.output is not None:
                        break


def layout_of_solves(forwards: Sequence[ForwardMap]) -> Layout:
    """Say how a saved solve on these maps' grids is cut into patches."""
    each = [forward.discretisation for forward in forwards]
    return tuple(Block(*own.grid.x_shape, width) for own in each for width in (own.grid.w_cells, own.auxiliary))


class SolveQueue:
    """The batches, of at most `size` points, that this rank has still to solve out of a design's `indices`.

    `started` has a bit for each index. The points without one are dealt to the ranks in turn, and follow the solves
    of the checkpoint `restored`. Making it is collective.
    """

    def __init__(self, indices: range, size: int, comm: Communicator, restored: Snapshot | None) -> None:
        self._indices = indices
        self.started = np.zeros(-(-len(indices) // 8), np.uint8)
        self.current: CoupledSolves | None = None
        self._waiting: deque[SavedSolves | Ints] = deque()
        if restored:
            if comm.is_root:
                self.started[:] = restored.arrays["started"]
            comm.union(self.started)
            self._waiting.extend(in_batches(restored.solves, size))
        self._fresh = _deal(indices, self.started.copy(), size, comm)

    @property
    def has_work(self) -> bool:
        if not (self.current or self._waiting) and (fresh := next(self._fresh, None)) is not None:
            self._waiting.append(fresh)
        return bool(self.current or self._waiting)

    def pop(self) -> tuple[Ints, SavedSolves | None]:
        """Take the next batch's indices, with its state if it is under way. There must be work, and none current."""
        batch = self._waiting.popleft()
        if isinstance(batch, SavedSolves):
            return batch.indices, batch
        self._flip_bits(batch)
        return batch, None

    def put_back(self, indices: Ints, saved: SavedSolves | None) -> None:
        """Make a part of the last batch the next, from this state or else from its initial data."""
        if not saved:
            self._flip_bits(indices)
        self._waiting.appendleft(saved or indices)

    def in_progress(self) -> list[SavedSolves]:
        waiting = [batch for batch in self._waiting if isinstance(batch, SavedSolves)]
        return [self.current.saved(), *waiting] if self.current else waiting

    def _flip_bits(self, indices: Ints) -> None:
        places = indices - self._indices.start
        np.bitwise_xor.at(self.started, places // 8, (128 >> places % 8).astype(np.uint8))


def _deal(indices: range, started: NDArray[np.uint8], size: int, comm: Communicator) -> Iterator[Ints]:
    own, dealt = np.zeros(0, np.int64), 0
    for block in chunks(range(len(started)), _BYTES_AT_ONCE):
        fresh = 8 * block.start + np.flatnonzero(np.unpackbits(started[block.start : block.stop]) == 0)
        fresh = indices.start + fresh[fresh < len(indices)]
        own, dealt = np.append(own, fresh[(comm.rank - dealt) % comm.size :: comm.size]), dealt + len(fresh)
        while len(own) >= size:
            yield own[:size]
            own = own[size:]
    if len(own):
        yield own


def in_batches(all_solves: list[SavedSolves], size: int) -> Iterator[SavedSolves]:
    """Cut solves into batches. It empties the list, so that their memory is freed once they have been taken up."""
    while all_solves:
        solves = all_solves.pop()
        for start in range(0, len(solves.indices), size):
            yield solves[start : start + size]
