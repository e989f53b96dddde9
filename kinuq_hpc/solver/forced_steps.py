"""The steps that coefficients and inflow in t call for, beyond those that f's own relaxation does.

A step's *level* is how often it has been halved. Whole levels are the same on every rank and processor.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..equation.forcing import Forcing
from ..equation.signals import Trace
from ..grid import Grid
from .time_scales import CELLS_IN_A_STEP, default_step
from .timeline import MARGIN, Timeline

# Up to this many cells in w, the trapezoidal rule may miss this fraction of a coefficient's variation, which gives a
# wave 5 steps or more. On finer grids the steps shrink with the cells: a wave has half as many as there are cells.
_CELLS, _TOLERANCE = 10, 0.2
_STEPS_IN_A_STAY = 4
_DEEPEST = 32
# Rates are judged at so many times at most, chosen until no other's coefficients are further from them than this.
_MOST_RATES, _ALIKE = 16, 0.2
# A rate may exceed the one that set the step by this factor. So may a uniform step's cost that of graded steps.
_SLACK = 2.0
# On that grid, a calm of fewer steps than this is not worth a change of step.
_SHORTEST_CALM = 12


def ending_on_jumps(timeline: Timeline, forcings: Sequence[Forcing]) -> Timeline:
    """The timeline with breaks at the forcings' shared jumps, and averaging across any others."""
    end = timeline.outputs[-1]
    times = np.sort(np.concatenate([np.zeros(0), *(forcing.jumps for forcing in forcings)]))
    times = times[np.diff(times, prepend=-np.inf) > MARGIN * end / 4]
    rounded = times.round(10 - math.ceil(math.log10(end)))  # as the user typed them
    times = np.where(np.abs(rounded - times) < MARGIN * end / 8, rounded, times)
    averages = any(forcing.has_moving_jumps for forcing in forcings)
    return replace(timeline, jumps=tuple(times.tolist()), averages=averages)


def distinct_times(forcings: Sequence[Forcing]) -> tuple[Floats, Ints, Ints, Floats]:
    """Times that between them show the coefficients in all their states, by farthest-point clustering.

    Returns all sampled times; the chosen of those; and for each time its nearest choice, and the distance to that.
    """
    times = np.unique(np.concatenate([forcing.trace.times for forcing in forcings]))
    states = np.concatenate([forcing.trace.course(times, forcing.probed) for forcing in forcings], axis=1)
    chosen: list[int] = []
    nearest, distances = np.zeros(len(times), np.int64), np.full(len(times), np.inf)
    while len(chosen) < _MOST_RATES and distances.max() > _ALIKE:
        # Of a plateau it takes the middle, where no round-off puts it on a jump's other side.
        farthest = np.flatnonzero(distances == distances.max())
        new = np.abs(states - states[number := int(farthest[len(farthest) // 2])]).max(axis=1)
        nearest[new < distances], distances = len(chosen), np.minimum(distances, new)
        chosen.append(number)
    return times, np.array(chosen), nearest, distances


def resolving(
    timeline: Timeline,
    forcings: Sequence[Forcing],
    grid: Grid,
    order: int,
    rate: float,
    rates_at: Callable[[Sequence[float]], Sequence[float]],
) -> Timeline:
    """The timeline of a default step, with shorter steps where the forcings need them.

    Args:
        rate: The relaxation rate that set the step.
        rates_at: Gives the rate at any times.
    """
    step, cells = timeline.longest_step, max(axis.cells for axis in grid.velocity.values())
    fineness = max(1.0, cells / _CELLS / CELLS_IN_A_STEP[order])
    needs = [_need_of(forcing, step, fineness) for forcing in forcings]
    if coefficients := [forcing for forcing in forcings if forcing.key != "inflow"]:
        times, chosen, nearest, distances = distinct_times(coefficients)
        judged = np.array(rates_at(times[chosen].tolist()))
        if judged.max() > _SLACK * rate:
            rates = np.minimum(judged[nearest] + distances * np.ptp(judged), judged.max())
            if not all(forcing.is_local for forcing in coefficients):
                rates[:] = judged.max()
            needs.append((times, _level(step / default_step(grid, judged.max(), order) * rates / judged.max())))
    return _meeting(needs, timeline, fineness)


def seeing(timeline: Timeline, forcings: Sequence[Forcing]) -> Timeline:
    """The timeline with steps just short enough to pass over nothing that the forcings do, on any grid."""
    return _meeting([_need_of(forcing, timeline.longest_step, 1.0) for forcing in forcings], timeline, 1.0)


def is_resolved(forcing: Forcing, timeline: Timeline) -> bool:
    """Whether the timeline's steps follow the forcing well enough for coarser ones to show what error is left."""
    trace, steps = forcing.trace, timeline.steps_at(forcing.trace.times)
    if not forcing.is_local:
        steps[:] = steps.max()
    error = np.diff(trace.bending, prepend=0.0) @ steps**2 / 12
    ends_on_jumps = (timeline.jumps or not len(forcing.jumps)) and (timeline.averages or not forcing.has_moving_jumps)
    return bool(ends_on_jumps and error <= _TOLERANCE * trace.variation and steps.max() <= forcing.shortest_stay)


def _need_of(forcing: Forcing, step: float, fineness: float) -> tuple[Floats, Ints]:
    """Times, and the level of this step that the forcing needs at each."""
    levels = _levels_of_a_course(forcing.trace, fineness * step)
    levels = np.maximum(levels, _level(step * _STEPS_IN_A_STAY / forcing.shortest_stay))
    return forcing.trace.times, levels if forcing.is_local else np.full_like(levels, levels.max())


def _meeting(needs: Sequence[tuple[Floats, Ints]], timeline: Timeline, fineness: float) -> Timeline:
    """The timeline whose step is at the deepest of the levels that are needed at each time."""
    step = timeline.longest_step
    if not any(levels.any() for _, levels in needs):
        return timeline

    edges = np.unique(np.concatenate([[0.0, timeline.outputs[-1]], *(times for times, _ in needs)]))
    levels = np.zeros(len(edges) - 1, np.int64)
    for times, own in needs:
        interval = np.searchsorted(times[1:-1], edges[:-1], side="right")
        np.maximum(levels, np.maximum(own[interval], own[interval + 1]), out=levels)
    levels = _without_short_calms(edges, levels, _SHORTEST_CALM * fineness * step)
    if edges[-1] * 2.0 ** levels.max() <= _SLACK * np.diff(edges) @ 2.0**levels:
        return replace(timeline, longest_step=step / 2.0 ** int(levels.max()))
    changes = np.flatnonzero(np.diff(levels, prepend=-1))
    limits = tuple(zip(edges[changes].tolist(), (step / 2.0 ** levels[changes]).tolist(), strict=True))
    return replace(timeline, longest_step=max(limit for _, limit in limits), limits=limits)


def _level(ratio: Floats | float) -> Ints:
    """The level that shortens a step by this ratio, or more."""
    return np.asarray(np.ceil(np.log2(np.clip(ratio, 1.0, 2.0**_DEEPEST)) - 1e-6).astype(np.int64))


def _levels_of_a_course(trace: Trace, step: float) -> Ints:
    """At each of its times, the level at which the trapezoidal rule's error is one step's share of the tolerance."""
    times, widths = trace.times, np.diff(trace.times)
    levels = np.zeros(len(times), np.int64)
    for _ in range(4):  # the share depends on the count of steps, but only weakly
        count = widths @ 2.0 ** np.minimum(levels[:-1], levels[1:]) / step
        share, rough = _TOLERANCE * trace.variation / count, np.arange(len(times))
        for level in range(_DEEPEST):
            length = step / 2.0**level
            before, after = (np.interp(times[rough] + side * length / 2, times, trace.bending) for side in (-1, 1))
            if not len(rough := rough[length**2 / 12 * (after - before) > share]):
                break
            levels[rough] = level + 1
        if not levels.any():
            break
    return levels


def _without_short_calms(edges: Floats, levels: Ints, shortest: float) -> Ints:
    """Raise each stretch below some level to it, if it is shorter than `shortest` halved as often."""
    for level in range(int(levels.max()), 0, -1):
        bounds = np.flatnonzero(np.diff(levels < level, prepend=False, append=False)).reshape(-1, 2)
        short = bounds[np.diff(edges[bounds])[:, 0] < shortest / 2.0**level]
        marks = np.zeros(len(edges), np.int64)
        marks[short[:, 0]], marks[short[:, 1]] = 1, -1
        levels = np.where(marks.cumsum()[:-1] > 0, level, levels)
    return levels
