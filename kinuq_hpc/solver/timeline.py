"""When steps begin and end."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints, chunks

# However few the outputs, f is looked at this many times in a run.
LOOKS = 8
# As a fraction of the run: how far from a jump a coefficient is read, so as to be certain of the side.
MARGIN = 1e-12
# It divides the count of steps next to a break, so that timelines 2 and 4 times coarser stay in proportion.
_MULTIPLE = 4


@dataclass(frozen=True)
class Segment:
    """Some consecutive steps out of the equal ones of a piece of time."""

    origin: float  # where the piece begins
    step: float
    steps: range  # counted from `origin`
    output: int | None  # the output that this segment reaches, if any
    earlier: int = 0  # the steps before `origin`
    at_break: bool = False  # whether it reaches the end of its piece
    span: tuple[float, float] = (-math.inf, math.inf)  # the times that lie between the jumps around it

    @property
    def closes(self) -> bool:
        """Whether transport catches up with the collisions at its end."""
        return self.at_break or self.output is not None

    @property
    def stop(self) -> int:
        """The steps of the whole run up to this segment's end."""
        return self.earlier + self.steps.stop

    def after(self, step: int) -> "Segment":
        """The rest of the segment, once the run has taken this many steps."""
        return replace(self, steps=range(max(self.steps.start, step - self.earlier), self.steps.stop))

    def cut(self, size: int) -> Iterator["Segment"]:
        for steps in chunks(self.steps, size):
            is_last = steps.stop == self.steps.stop
            yield replace(self, steps=steps) if is_last else replace(self, steps=steps, output=None, at_break=False)

    @property
    def end(self) -> float:
        return self.origin + self.step * self.steps.stop

    def inside(self, time: float) -> float:
        """The time at which a stage reads its coefficients, which at a jump is just on this segment's side."""
        return min(max(time, self.span[0]), self.span[1])

    def times(self) -> Floats:
        """The start of each step, and the end of the last, each `inside` the segment."""
        return self._edges().clip(*self.span)

    @property
    def transport_durations(self) -> tuple[float, ...]:
        """How long its transports may last."""
        return self.step / 2, self.step

    def transport_times(self) -> Floats:
        """The middle of the transport before each step, and of the half step that would close the last."""
        durations = np.full(len(self.steps), self.step)
        durations[0] = self.step if self.steps.start else self.step / 2
        starts = self._edges()[1:] - self.step / 2 - durations
        return np.append(starts + durations / 2, self.end - self.step / 2 + self.step / 4)

    def _edges(self) -> Floats:
        return self.origin + self.step * np.arange(self.steps.start, self.steps.stop + 1.0)


class _Pieces(NamedTuple):
    edges: Floats  # [piece + 1]
    is_jump: Flags  # [piece + 1]: whether stages must keep to their own side
    counts: Ints  # [piece], of steps


@dataclass(frozen=True)
class Timeline:
    """Equal steps within each piece of time, none longer than `longest_step`. Outputs and breaks end the pieces.

    Segments end at the steps nearest to multiples of `segment_duration`. They are places to look at
    the state, and do not alter the steps.

    Attributes:
        jumps: The breaks at which a coefficient jumps.
        limits: The other breaks, each with the longest step from there to the next. The first is at t = 0.
        averages: Whether stages stand for their `windows`, across jumps that differ between samples or places.
        fewest: For a coarser timeline, the least count of steps in each piece.
    """

    outputs: tuple[float, ...]
    longest_step: float
    segment_duration: float
    jumps: tuple[float, ...] = ()
    limits: tuple[tuple[float, float], ...] = ()
    averages: bool = False
    fewest: tuple[int, ...] = ()

    @classmethod
    def from_table(cls, outputs: tuple[float, ...], table: Mapping[str, Any]) -> "Timeline":
        """The timeline to these outputs that `as_table` described, after JSON has made lists of its tuples."""
        jumps, limits, fewest = tuple(table["jumps"]), tuple(map(tuple, table["limits"])), tuple(table["fewest"])
        return cls(outputs, table["longest_step"], table["segment_duration"], jumps, limits, table["averages"], fewest)

    def as_table(self) -> dict[str, Any]:
        """All but the outputs, which a case states."""
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name != "outputs"}

    @property
    def steps(self) -> int:
        return self.steps_to_outputs[-1]

    @cached_property
    def steps_to_outputs(self) -> tuple[int, ...]:
        """The count of steps that have been taken at each output."""
        edges, _, counts = self._pieces
        return tuple(np.append(0, counts.cumsum())[np.searchsorted(edges, self.outputs)].tolist())

    def coarser(self, factor: int, outputs: tuple[float, ...]) -> "Timeline":
        """The timeline to some of the outputs with the same breaks, and in each piece 1 / factor of the steps."""
        limits = tuple((time, factor * step) for time, step in self.limits)
        coarse = replace(self, outputs=outputs, longest_step=factor * self.longest_step, limits=limits, fewest=())
        edges, _, counts = self._pieces
        taken = np.rint(np.interp(coarse._pieces.edges, edges, np.append(0, counts.cumsum()))).astype(np.int64)
        return replace(coarse, fewest=tuple((-(-np.diff(taken) // factor)).tolist()))

    def segments(self, duration: float | None = None) -> Iterator[Segment]:
        """Yields the run's segments, each of about this `duration` if one is given."""
        edges, is_jump, counts = (values.tolist() for values in self._pieces)
        earlier, output, margin = 0, 1, MARGIN * self.outputs[-1]
        for piece, count in enumerate(counts):
            start, end = edges[piece : piece + 2]
            span = start + margin if is_jump[piece] else -math.inf, end - margin if is_jump[piece + 1] else math.inf
            step, reached = (end - start) / count, output if end == self.outputs[output] else None
            steps_per_segment = max(1.0, (duration or self.segment_duration) / step)
            first, segments = 0, 0
            while first < count:
                segments += 1
                stop = min(count, math.floor(min(segments * steps_per_segment, count) + 0.5))
                is_last = stop == count
                yield Segment(start, step, range(first, stop), reached if is_last else None, earlier, is_last, span)
                first = stop
            earlier, output = earlier + count, output + (reached is not None)

    def steps_at(self, times: Floats) -> Floats:
        """The length of the step that each time lies in."""
        edges, _, counts = self._pieces
        piece = self._piece_of(times)
        return np.asarray((edges[piece + 1] - edges[piece]) / counts[piece])

    def windows(self, times: Floats) -> tuple[Floats, Floats]:
        """Where the stretch begins and ends that a stage at each time stands for: a step about it, within its piece."""
        if not self.averages:
            return times, times
        edges, piece, half = self._pieces.edges, self._piece_of(times), self.steps_at(times) / 2
        margin = MARGIN * self.outputs[-1]
        before, after = (np.clip(gap - margin, 0, half) for gap in (times - edges[piece], edges[piece + 1] - times))
        # Near a piece's end it shrinks about its time, as a half step of transport does. At the end it is one-sided.
        radius = np.where(np.minimum(before, after) > margin, np.minimum(before, after), half)
        return times - np.minimum(before, radius), times + np.minimum(after, radius)

    def _piece_of(self, times: Floats) -> Ints:
        return np.asarray(np.searchsorted(self._pieces.edges[1:-1], times, side="right"))

    @cached_property
    def _pieces(self) -> _Pieces:
        end, edges = self.outputs[-1], np.array(self.outputs)
        starts, limits = np.array(self.limits or [(0.0, math.inf)]).T
        jumps, changes = np.array(self.jumps), starts[1:]
        for breaks in (jumps, changes):
            edges = np.union1d(edges, breaks[(breaks < end) & ~_is_near(breaks, edges, end)])
        is_jump = _is_near(edges, jumps, end)
        is_break = is_jump | _is_near(edges, changes, end)
        longest = np.minimum(self.longest_step, limits[np.searchsorted(changes, (edges[:-1] + edges[1:]) / 2)])
        multiple = 1 if self.fewest else np.where(is_break[:-1] | is_break[1:], _MULTIPLE, 1)
        # The slack keeps round-off from adding a step to a piece that is a whole multiple.
        counts = multiple * np.ceil(np.diff(edges) / longest / multiple * (1 - 1e-12))
        return _Pieces(edges, is_jump | self.averages, counts.clip(np.maximum(1, self.fewest or 1)).astype(np.int64))


def _is_near(times: Floats, others: Floats, end: float) -> Flags:
    """For each time, whether one of the sorted `others` is too near to it for a step between them."""
    reach = MARGIN * end / 2
    return np.asarray(np.searchsorted(others, times - reach) < np.searchsorted(others, times + reach, side="right"))
