"""A function of time at a few places, sampled until its course is known: where it jumps, and how it bends between."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..arrays import Flags, Floats

# From times[time] to values[time, place].
Signal: TypeAlias = Callable[[Floats], Floats]

# As a fraction of the run: an interval that is not split further. A change across it is a jump.
RESOLUTION = 6e-14
# An interval is rough if its middle is off the chord by these fractions of the change across it, and of the range.
_BEND, _NEGLIGIBLE = 0.1, 1e-4
# Of the range, the least change that counts as a jump; and of the values' size, what may be round-off.
_LEAST_JUMP, _ROUND_OFF = 1e-7, 1e-12
# In so many rounds the neighbours of a rough interval are split too, as a fast wave may look straight by chance.
_CAUTIOUS_ROUNDS = 12
_GOLDEN = (5**0.5 - 1) / 2


class TooBusyError(Exception):
    """A signal has more features than can be followed. Many are near `time`."""

    def __init__(self, times: Floats) -> None:
        self.time = float(np.sort(times)[len(times) // 2])


@dataclass(frozen=True)
class Trace:
    """A signal's values[time, place] at increasing times, between which it is nearly straight unless it jumps."""

    times: Floats
    values: Floats
    resolution: float

    @cached_property
    def jumps(self) -> tuple[Floats, Flags]:
        """The times of the jumps, and for each the places that take part."""
        narrow = np.flatnonzero(self._widths <= self.resolution)
        changes = np.abs(self.values[narrow + 1] - self.values[narrow])
        # A steep wave changes as much across the intervals next to it, for their width.
        slopes = np.abs(self._slopes).max(axis=1)
        beside = np.searchsorted(np.flatnonzero(self._widths > self.resolution), narrow)
        steepest = np.maximum(slopes[np.maximum(beside - 1, 0)], slopes[np.minimum(beside, len(slopes) - 1)])
        least = np.minimum(4 * self.resolution * steepest, _NEGLIGIBLE * self._range) + _LEAST_JUMP * self._range
        is_jump = changes > least[:, None] + self._round_off
        found = is_jump.any(axis=1)
        return (self.times[narrow] + self._widths[narrow] / 2)[found], is_jump[found]

    @cached_property
    def bending(self) -> Floats:
        """The integral of |second derivative| up to each time, summed over the places. Jumps add nothing."""
        wide = np.flatnonzero(self._widths > self.resolution)
        noise = self._round_off / 100 / self._widths[wide, None]
        turns = np.zeros(len(self.times))
        turns[wide[1:]] = np.maximum(np.abs(np.diff(self._slopes, axis=0)) - noise[1:] - noise[:-1], 0).sum(axis=1)
        return turns.cumsum()

    @cached_property
    def variation(self) -> float:
        """The integral over time of the distance from the mean, summed over the places."""
        distances = np.abs(self._centred).sum(axis=1) + self._round_off
        return float(self._widths @ (distances[:-1] + distances[1:]) / 2)

    @cached_property
    def is_synchronous(self) -> bool:
        """Whether all places follow one course, each on its own scale. Then so will those that were not looked at."""
        leader = self._centred[:, np.argmax(np.ptp(self.values, axis=0))]
        if not self._range > self._round_off:
            return True
        leader = leader / np.abs(leader).max()
        rest = self._centred - np.outer(leader, leader @ self._centred / (leader @ leader))
        return bool(np.abs(rest).max() <= _NEGLIGIBLE * self._range + self._round_off)

    def course(self, times: Floats, count: int) -> Floats:
        """The values[time, place] in units of their range, for the first places, or for one that stands for all."""
        places = [np.argmax(np.ptp(self.values, axis=0))] if self.is_synchronous else range(count)
        values = np.stack([np.interp(times, self.times, self._centred[:, place]) for place in places], axis=1)
        return np.asarray(values / (np.ptp(values, axis=0).max() + 1e3 * self._round_off))

    @cached_property
    def _widths(self) -> Floats:
        return np.diff(self.times)

    @cached_property
    def _slopes(self) -> Floats:
        is_wide = self._widths > self.resolution
        return np.asarray(np.diff(self.values, axis=0)[is_wide] / self._widths[is_wide, None])

    @cached_property
    def _centred(self) -> Floats:
        mean = self._widths @ (self.values[:-1] + self.values[1:]) / (2 * self._widths.sum())
        return np.asarray(self.values - mean)

    @cached_property
    def _range(self) -> float:
        return float(np.ptp(self.values, axis=0).max())

    @cached_property
    def _round_off(self) -> float:
        return _ROUND_OFF * float(np.abs(self.values).max()) + 1e-300


def uneven_times(start: float, end: float, count: int) -> Floats:
    """So many intervals of roughly equal width, which no period fits."""
    numbers = np.arange(count + 1.0)
    shifts = (numbers**2 * _GOLDEN % 1 - 0.5) / 2
    shifts[[0, -1]] = 0.0
    return start + (end - start) * ((numbers + shifts) / count)


def traced(signal: Signal, labels: Sequence[Signal], times: Floats, resolution: float, most: int) -> Trace:
    """Sample a signal at these times, on both sides of each change of its `labels`, and wherever it is then rough.

    A label may rely on the samples that earlier ones have added. Raises TooBusyError beyond the `most` samples.
    """
    too_busy = None
    for label in labels:
        try:
            times = np.union1d(times, _crossings(label, times, resolution, most - len(times)))
        except TooBusyError as error:
            too_busy = error
    trace, rough = _refined(signal, times, resolution, most)
    if too_busy:  # another factor may silence that label's, so the values say best where it matters
        raise TooBusyError(rough) if len(rough) else too_busy
    return trace


def _refined(signal: Signal, times: Floats, resolution: float, most: int) -> tuple[Trace, Floats]:
    """Split each interval, and then those that are rough. Returns the trace, and the times that roughness added."""
    values = signal(times)
    found, count = [(times, values)], len(times)
    low, high = values.min(axis=0), values.max(axis=0)
    ends, at_ends = np.stack([times[:-1], times[1:]]), np.stack([values[:-1], values[1:]])
    while (is_wide := ends[1] - ends[0] > resolution).any():
        ends, at_ends = ends[:, is_wide], at_ends[:, is_wide]
        middles = ends.mean(axis=0)
        if (count := count + len(middles)) > most:
            raise TooBusyError(middles)
        found.append((middles, at_middles := signal(middles)))
        low, high = np.minimum(low, at_middles.min(axis=0)), np.maximum(high, at_middles.max(axis=0))
        negligible = _NEGLIGIBLE * (high - low).max() + _ROUND_OFF * np.maximum(high, -low).sum()
        change = np.abs(at_ends - at_middles).sum(axis=2).max(axis=0)
        is_rough = np.abs(at_middles - at_ends.mean(axis=0)).sum(axis=1) > _BEND * change + negligible
        if len(found) <= _CAUTIOUS_ROUNDS:
            is_rough = np.convolve(is_rough, np.ones(5))[2:-2] > 0
        ends, at_ends = _halves(ends, middles, is_rough), _halves(at_ends, at_middles, is_rough)
    times, values = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(times)
    return Trace(times[order], values[order], resolution), times[len(found[0][0]) + len(found[1][0]) :]


def _crossings(label: Signal, times: Floats, resolution: float, most: int) -> Floats:
    """At `most` so many times, on both sides of each change of a piecewise constant signal."""
    values, found = label(times), [np.zeros(0)]
    ends, at_ends = np.stack([times[:-1], times[1:]]), np.stack([values[:-1], values[1:]])
    while (changes := (at_ends[0] != at_ends[1]).any(axis=1)).any():
        if 4 * changes.sum() > most:  # each takes two, and the intervals next to them are split
            raise TooBusyError(ends[0, changes])
        is_wide = ends[1] - ends[0] > resolution
        found.append(ends[:, changes & ~is_wide].ravel())
        ends, at_ends = ends[:, changes & is_wide], at_ends[:, changes & is_wide]
        middles = (ends[0] + ends[1]) / 2
        ends, at_ends = _halves(ends, middles), _halves(at_ends, label(middles) if len(middles) else at_ends[0])
    return np.concatenate(found)


def _halves(ends: Floats, middles: Floats, chosen: Flags | slice = slice(None)) -> Floats:
    """From ends[2, interval, ...] to those of both halves of the chosen intervals, in order."""
    halves = np.repeat(ends[:, chosen], 2, axis=1)
    halves[1, ::2] = halves[0, 1::2] = middles[chosen]
    return halves
