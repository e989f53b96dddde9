"""How a run's steps are spread, whatever their count: by a rule of thumb, or as a pilot finds best."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...forward_map.discretisation import Discretisation
from ...forward_map.pilot import Pilot
from ...solver.timeline import Schedule, Timeline

# Long steps damp an instability of the mean field. So a run has this many, or steps of a few relaxation times.
_FEWEST_NONLINEAR_STEPS, _RELAXATION_TIMES = 12, 4.0
# A pilot is asked for this many times the steps, which shows their grading also where one would span two outputs.
_FINER = 4


@dataclass(frozen=True)
class Grading:
    """Its lists are for each stretch between two of the `times`.

    Attributes:
        shares: Of the steps.
        fewest: The steps without which the forcing or an instability would go unseen.
        changes: Where the steps' length changes.
        jumps: Of the coefficients, on which steps end.
    """

    times: list[float]
    shares: list[float]
    fewest: list[float]
    changes: list[float]
    jumps: list[float]

    def timeline(self, like: Timeline, steps: int) -> Timeline:
        """Return the timeline of about so many steps, and a few more to make them whole between the outputs."""
        return like.graded(np.array(self.times), self._taken(steps), np.array(self.changes))

    def schedule(self, outputs: tuple[float, ...], steps: int) -> Schedule:
        return self.timeline(Timeline(outputs, outputs[-1], outputs[-1], tuple(self.jumps)), steps).schedule

    def is_sparse(self, outputs: tuple[float, ...], steps: int) -> bool:
        """Say whether two outputs that lie far apart would be only a step or two apart."""
        times = np.array(outputs)
        counts = np.diff(np.interp(times, self.times, self._taken(steps)))
        return bool((counts[times[1:] >= 1.5 * times[:-1]] <= 2).any())

    def _taken(self, steps: int) -> Floats:
        return np.append(0, np.maximum(steps * np.array(self.shares), self.fewest).cumsum())


def by_age(discretisation: Discretisation, steps: int) -> tuple[Grading, int]:
    """Grade about so many steps in proportion to the time gone by, as suits relaxation. Returns their count too."""
    limits, rate = discretisation.rules.limits(), discretisation.model.relaxation_rate
    outputs, end = np.array(limits.outputs), limits.outputs[-1]
    youth = min(0.5 / rate, outputs[1] / 2)
    changes = youth * (2.0 ** np.arange(1, math.log2(1 + end / youth) - 0.1) - 1)
    changes = np.union1d(changes, list(dict(limits.schedule)))
    stops = np.union1d(outputs, [time for time in limits.jumps if time < end])
    times = np.union1d(changes, stops)
    lengths, longest = np.diff(times), limits.steps_at(times[:-1])
    if not discretisation.equation.is_linear:
        longest = np.minimum(longest, max(end / _FEWEST_NONLINEAR_STEPS, _RELAXATION_TIMES / rate))
    fewest = lengths / longest
    counts = np.maximum(steps * np.diff(np.log1p(times / youth)) / math.log1p(end / youth), fewest)
    grading = Grading(
        times.tolist(), (counts / counts.sum()).tolist(), fewest.tolist(), changes.tolist(), [*limits.jumps]
    )
    return grading, round(counts.sum())


def by_pilot(discretisation: Discretisation, like: Grading, error: float, beat: Callable[[], None]) -> Grading:
    """Grade the steps for about this error in f, with the `fewest` of another grading."""
    schedule = Pilot(discretisation, beat).schedule(error / _FINER**discretisation.scheme.order)
    changes = list(dict(schedule))
    times = np.union1d(changes, like.times)
    counts = np.diff(times) / discretisation.timeline.following(schedule).steps_at(times[:-1])
    fewest = np.diff(np.interp(times, like.times, np.append(0, np.cumsum(like.fewest))))
    shares = (counts / counts.sum()).tolist()
    return replace(like, times=times.tolist(), shares=shares, fewest=fewest.tolist(), changes=changes)
