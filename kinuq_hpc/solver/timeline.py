"""When steps begin and end."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from decimal import ROUND_CEILING, Context
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..arrays import Flags, Floats, Ints, chunks

# However few the outputs, f is looked at this many times in a run.
LOOKS = 8
# As a fraction of the run: how far from a jump a coefficient is read, so as to be certain of the side.
MARGIN = 1e-12
# It divides the count of steps next to a break, so that timelines 2 and 4 times coarser stay in proportion.
_MULTIPLE = 4
# A step that spans a change of length by more than this factor is a piece of its own.
_ABRUPT = 3.0

# Times from 0 on, each with the longest step from there to the next.
Schedule: TypeAlias = tuple[tuple[float, float], ...]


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
        is_graded: Whether a piece may have any count of steps, as a coarser timeline is free to move the limits.
    """

    outputs: tuple[float, ...]
    longest_step: float
    segment_duration: float
    jumps: tuple[float, ...] = ()
    limits: Schedule = ()
    averages: bool = False
    fewest: tuple[int, ...] = ()
    is_graded: bool = False

    @classmethod
    def from_table(cls, outputs: tuple[float, ...], table: Mapping[str, Any]) -> "Timeline":
        """The timeline to these outputs that `as_table` described, after JSON has made lists of its tuples."""
        jumps, limits, fewest = tuple(table["jumps"]), tuple(map(tuple, table["limits"])), tuple(table["fewest"])
        return cls(outputs, **{**table, "jumps": jumps, "limits": limits, "fewest": fewest})

    def as_table(self) -> dict[str, Any]:
        """All but the outputs, which a case states."""
        unstated = ("outputs",) if self.is_graded else ("outputs", "is_graded")
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name not in unstated}

    @property
    def steps(self) -> int:
        return self.steps_to_outputs[-1]

    @cached_property
    def steps_to_outputs(self) -> tuple[int, ...]:
        """The count of steps that have been taken at each output."""
        edges, taken = self._course
        return tuple(taken[np.searchsorted(edges, self.outputs)].tolist())

    @property
    def schedule(self) -> Schedule:
        """Few pairs, of few digits, with which a timeline of the same outputs and jumps takes exactly these steps."""
        edges, _, counts = self._pieces
        pairs: list[tuple[float, float]] = []
        columns = edges, np.diff(edges), counts, np.isin(edges, self._stops)
        for start, length, count, is_stop in zip(*(column.tolist() for column in columns), strict=False):
            if not (pairs and is_stop and _count(length / pairs[-1][1]) == count):
                steps = (
                    float(Context(digits, ROUND_CEILING).create_decimal(f"{length / count:.14g}"))
                    for digits in range(2, 15)
                )
                step = next(step for step in steps if _count(length / step) == count)
                pairs.append((start, min(step, self.longest_step)))
        return tuple(pairs)

    def following(self, schedule: Schedule) -> "Timeline":
        """The timeline with the same outputs and jumps, and these steps."""
        longest = max(step for _, step in schedule)
        return replace(self, longest_step=longest, limits=schedule, fewest=(), is_graded=True)

    def graded(self, times: Floats, taken: Floats, changes: Floats, counts: Ints | None = None) -> "Timeline":
        """The timeline with the same outputs and jumps that has `taken` about so many steps by each of the `times`.

        Between two outputs or jumps it has whole steps: these `counts`, or else the next number up. Their length
        changes at the nearest end of a step to each of the `changes`.
        """
        stops, lengths = self._stops, np.diff(times) / np.diff(taken)
        at_stops = np.interp(stops, times, taken)
        wanted = _count(np.diff(at_stops) * (1 - 1e-9)) if counts is None else counts
        totals = np.append(0, np.maximum(wanted, 1).cumsum())
        changes = np.interp(np.interp(changes, times, taken), at_stops, totals)
        abrupt = np.interp(taken[1:-1][np.abs(np.diff(np.log(lengths))) > math.log(_ABRUPT)], at_stops, totals)
        nearest = np.floor(changes + 0.5001), np.floor(abrupt + 1e-6), np.ceil(abrupt - 1e-6)
        numbers = np.unique(np.concatenate([totals, *nearest]))
        edges = np.interp(np.interp(numbers, totals, at_stops), taken, times)
        # A change falls on a round time, within a twentieth of a step.
        steps = np.diff(edges) / np.diff(numbers)
        digits = np.ceil(1.001 - np.log10(np.minimum(steps[:-1], steps[1:]))).astype(np.int64)
        edges[1:-1] = list(map(round, edges[1:-1].tolist(), digits.tolist()))
        edges[np.searchsorted(numbers, totals)] = stops
        return self.following(tuple(zip(edges.tolist(), (np.diff(edges) / np.diff(numbers)).tolist(), strict=False)))

    def with_steps(self, counts: Sequence[int] | Ints) -> "Timeline":
        """The timeline of the same grading with so many steps from each output to the next, or more between jumps."""
        edges, taken = self._course
        at_outputs, at_stops = (np.interp(times, edges, taken) for times in (self.outputs, self._stops))
        totals = np.rint(np.interp(at_stops, at_outputs, np.append(0, np.cumsum(counts)))).astype(np.int64)
        return self.graded(edges, taken.astype(float), edges, np.diff(totals))

    def scaled(self, factor: float) -> "Timeline":
        """The timeline whose steps are this many times as long, as nearly as its outputs and jumps allow."""
        return self.coarser(factor, self.outputs)

    def coarser(self, factor: float, outputs: tuple[float, ...]) -> "Timeline":
        """The timeline to some of the outputs with 1 / factor of the steps.

        Unless it `is_graded` or the factor is not whole, it keeps the breaks, and each piece's count is rounded up.
        """
        edges, taken = self._course
        if self.is_graded or factor % 1:
            shorter = replace(self, outputs=outputs)
            counts = np.ceil(np.diff(np.interp(shorter._stops, edges, taken)) / factor - 0.5001)
            return shorter.graded(edges, taken.astype(float), edges, counts.astype(np.int64))
        limits = tuple((time, factor * step) for time, step in self.limits)
        coarse = replace(self, outputs=outputs, longest_step=factor * self.longest_step, limits=limits, fewest=())
        taken = np.rint(np.interp(coarse._pieces.edges, edges, taken)).astype(np.int64)
        return replace(coarse, fewest=tuple((-(-np.diff(taken) // int(factor))).tolist()))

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

    @property
    def _course(self) -> tuple[Floats, Ints]:
        """The edges of the pieces, and the count of steps that have been taken at each."""
        edges, _, counts = self._pieces
        return edges, np.append(0, counts.cumsum())

    @cached_property
    def _stops(self) -> Floats:
        """The outputs and jumps."""
        return _with_breaks(np.array(self.outputs), np.array(self.jumps))

    @cached_property
    def _pieces(self) -> _Pieces:
        starts, limits = np.array(self.limits or [(0.0, math.inf)]).T
        jumps, changes = np.array(self.jumps), starts[1:]
        end, edges = self.outputs[-1], _with_breaks(self._stops, changes)
        is_jump = _is_near(edges, jumps, end)
        is_break = is_jump | _is_near(edges, changes, end)
        longest = np.minimum(self.longest_step, limits[np.searchsorted(changes, (edges[:-1] + edges[1:]) / 2)])
        multiple = 1 if self.fewest or self.is_graded else np.where(is_break[:-1] | is_break[1:], _MULTIPLE, 1)
        counts = multiple * _count(np.diff(edges) / longest / multiple)
        return _Pieces(edges, is_jump | self.averages, counts.clip(np.maximum(1, self.fewest or 1)).astype(np.int64))


def _count(steps: Floats | float) -> Floats:
    """Round up. The slack keeps round-off from adding a step to a piece that is a whole multiple."""
    return np.asarray(np.ceil(steps * (1 - 1e-12)))


def _with_breaks(edges: Floats, breaks: Floats) -> Floats:
    end = edges[-1]
    return np.union1d(edges, breaks[(breaks < end) & ~_is_near(breaks, edges, end)])


def _is_near(times: Floats, others: Floats, end: float) -> Flags:
    """For each time, whether one of the sorted `others` is too near to it for a step between them."""
    reach = MARGIN * end / 2
    return np.asarray(np.searchsorted(others, times - reach) < np.searchsorted(others, times + reach, side="right"))
