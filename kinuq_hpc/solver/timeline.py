"""When steps begin and end."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from ..arrays import Floats, chunks

# However few the outputs, f is looked at this many times in a run.
LOOKS = 8


@dataclass(frozen=True)
class Segment:
    """Some consecutive steps out of those between two outputs."""

    origin: float  # the time of the earlier output
    step: float
    steps: range  # counted from `origin`
    output: int | None  # the output that this segment reaches, if any
    earlier: int = 0  # the steps before `origin`

    @property
    def stop(self) -> int:
        """The steps of the whole run up to this segment's end."""
        return self.earlier + self.steps.stop

    def after(self, step: int) -> "Segment":
        """The rest of the segment, once the run has taken this many steps."""
        return replace(self, steps=range(max(self.steps.start, step - self.earlier), self.steps.stop))

    def cut(self, size: int) -> Iterator["Segment"]:
        for steps in chunks(self.steps, size):
            yield replace(self, steps=steps, output=self.output if steps.stop == self.steps.stop else None)

    @property
    def end(self) -> float:
        return self.origin + self.step * self.steps.stop

    def times(self) -> Floats:
        """The start of each step, and the end of the last."""
        return self.origin + self.step * np.arange(self.steps.start, self.steps.stop + 1.0)

    def transport_times(self) -> Floats:
        """The middle of the transport before each step, and of the half step that would close the last."""
        durations = np.full(len(self.steps), self.step)
        durations[0] = self.step if self.steps.start else self.step / 2
        starts = self.times()[1:] - self.step / 2 - durations
        return np.append(starts + durations / 2, self.end - self.step / 2 + self.step / 4)


@dataclass(frozen=True)
class Timeline:
    """Equal steps between neighbouring outputs, none longer than `longest_step`.

    Segments end at the steps nearest to multiples of `segment_duration`. They are places to look at
    the state, and do not alter the steps.
    """

    outputs: tuple[float, ...]
    longest_step: float
    segment_duration: float

    @property
    def steps(self) -> int:
        return self.steps_to_outputs[-1]

    @cached_property
    def steps_to_outputs(self) -> tuple[int, ...]:
        """The count of steps that have been taken at each output."""
        return (0, *accumulate(self._steps_between(start, end) for start, end in pairwise(self.outputs)))

    def segments(self, duration: float | None = None) -> Iterator[Segment]:
        """Yields the run's segments, each of about this `duration` if one is given."""
        earlier = 0
        for output, (start, end) in enumerate(pairwise(self.outputs), start=1):
            count = self._steps_between(start, end)
            step = (end - start) / count
            steps_per_segment = max(1.0, (duration or self.segment_duration) / step)
            first, segments = 0, 0
            while first < count:
                segments += 1
                stop = min(count, math.floor(min(segments * steps_per_segment, count) + 0.5))
                yield Segment(start, step, range(first, stop), output if stop == count else None, earlier)
                first = stop
            earlier += count

    def _steps_between(self, start: float, end: float) -> int:
        # The slack keeps round-off from adding a step to an interval that is a whole multiple.
        return max(1, math.ceil((end - start) / self.longest_step * (1 - 1e-12)))
