"""Step doubling for a few points on one rank, which measures the errors of steps and what becomes of them.

It follows two solutions, of which the finer takes each step in two halves. A whole step from that one shows the error
that the step adds, and also how the step changes the error that the coarser one has gathered.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..grid.decomposition import ONE_RANK
from ..points import Points, blaming, require_finite
from ..scheme import Scheme
from ..solver.batch import Batch
from ..solver.linear.systems import LinearSolver
from ..solver.step_errors import Stretch
from ..solver.steppers import STEPPERS
from ..solver.timeline import MARGIN, Segment, Timeline
from .discretisation import Discretisation

# While errors and f's rate of change both grow, the tolerance is relative to this many times the step's change.
_OF_A_GROWING_CHANGE = 3.0
_ROUND_OFF = 1e-11
# The next step is this part of what the last one's error allows, and within these factors of that one.
_CAUTION, _LEAST_FACTOR, _MOST_FACTOR = 0.85, 0.2, 2.0
# A step is taken again if it allows less than this part of itself, unless it is that part of the default step.
_REJECTED, _SHORTEST = 0.7, 2.0**-7
# A step is lengthened by up to this factor to reach a break.
_STRETCHED = 1.15
# After each so many stretches they have one step more, so that Python's share of a long run stays small.
_STRETCHES_OF_A_KIND = 32


class Care(NamedTuple):
    """How closely step doubling follows a solution.

    Attributes:
        tolerance: About the most error that a whole step adds.
        first: The first step, as a part of the default one. A short one shows an initial layer.
        fewest: The least count of steps in a long run under a mean field. That may make a state unstable, and even
            steps too long to resolve the growth show it if there are enough of them.
    """

    tolerance: float
    first: float
    fewest: int


class _State(NamedTuple):
    f: Floats
    auxiliary: Floats


class Solves:
    """A batch on one rank, whose state can be set back. It calls `beat` every few steps. It leaves PETSc out."""

    def __init__(self, discretisation: Discretisation, points: Points, beat: Callable[[], None]) -> None:
        self.discretisation, self.points, self._beat = discretisation, points, beat
        with blaming(points):
            self._batch = Batch(discretisation.model.equation(points), discretisation.scheme)
            discretisation.model.initial.fill(self._batch.f, points, discretisation.patch)
            self._solver = discretisation.solver(self._batch, LinearSolver, ONE_RANK)

    def advance(self, steps: Segment) -> None:
        with blaming(self.points):
            self._solver.advance(self._batch, steps)
        self._beat()

    def state(self) -> _State:
        return _State(self._batch.f.copy(), self._batch.auxiliary.copy())

    def after(self, state: _State, steps: Segment) -> _State:
        self._batch.f[:], self._batch.auxiliary[:] = state
        self.advance(steps)
        return self.state()

    def fields(self) -> Floats:
        """The fields[point, value] that a result would store."""
        f, fields = self._batch.f, self.discretisation.fields
        vectors = np.empty((len(self.points), fields.size))
        fields.write(f, fields.marginal(f, ONE_RANK), vectors)
        return vectors


def time_order(scheme: Scheme) -> int:
    return 4 if scheme.order == 4 else STEPPERS[scheme.stepper].order


def doubled(solves: Solves, limits: Timeline, care: Care) -> Iterator[Stretch]:
    """Go from 0 to the end by steps within the `limits`.

    At each stretch that it yields, the `solves` hold the coarser solution.
    """
    own, end = solves.discretisation, limits.outputs[-1]
    order, is_linear, default = time_order(own.scheme), own.equation.is_linear, own.rules.default
    longest = end if is_linear else max(end / care.fewest, 1 / own.model.relaxation_rate)
    time, step, number, error, speed, heaviest = 0.0, care.first * min(default, longest), 0, 0.0, math.inf, 0.0
    fine = coarse = solves.state()
    while time < end:
        steps, stop, limit = _next_steps(limits, time, min(step, longest), 1 + number // _STRETCHES_OF_A_KIND)
        steps, count = replace(steps, earlier=number), len(steps.steps)
        halved = solves.after(fine, replace(steps, step=steps.step / 2, steps=range(2 * count)))
        whole, moved = solves.after(fine, steps), solves.after(coarse, steps)
        mass = max(halved.f.sum(), 1e-6 * heaviest, 1e-300)  # all may leave, or none have come yet
        added, change = _apart(whole, halved) / mass, max(_apart(halved, fine) / mass, _ROUND_OFF)
        growth = _apart(moved, whole) / mass / error if error > _ROUND_OFF / 100 else 1.0

        factor = _factor(added, count * care.tolerance, order)
        if not is_linear and growth > 1 and change / (stop - time) > speed:
            relative = _factor(added, _OF_A_GROWING_CHANGE * care.tolerance * change, order)
            factor = min(factor, max(relative, default / steps.step))
        factor = min(max(factor, _LEAST_FACTOR), _MOST_FACTOR) if math.isfinite(added) else _LEAST_FACTOR
        shortest = _SHORTEST * min(default, limit)
        step = max(
            shortest, factor * steps.step, step if factor == _MOST_FACTOR else 0
        )  # a break may have cut it short
        if factor < _REJECTED and steps.step > 1.001 * _STRETCHED * shortest:
            continue

        error = _apart(moved, halved) / mass
        require_finite(np.array([[error + added]]), solves.points[:1], "f")
        yield Stretch(steps, stop, limit, added, growth, error)
        speed, heaviest = change / (stop - time), max(heaviest, mass)
        time, fine, coarse, number = stop, halved, moved, number + 1


def _factor(error: float, allowed: float, order: int) -> float:
    """The length of the next step, over that of one which made this error."""
    return float(_CAUTION * (allowed / max(error, 1e-300)) ** (1 / (order + 1)))


def _next_steps(limits: Timeline, time: float, step: float, most: int) -> tuple[Segment, float, float]:
    """At `most` so many steps of up to this length, their end, and their limit. They pass over crowded outputs."""
    end, jumps, changes = limits.outputs[-1], limits.jumps, limits.limits or ((0.0, math.inf),)
    margin = MARGIN * end
    jump, change = bisect_right(jumps, time + margin), bisect_right(changes, (time + margin, math.inf))
    limit = min(limits.longest_step, changes[change - 1][1])
    step = min(step, limit)
    output = bisect_left(limits.outputs, time + (most - 0.75) * step)
    goal = min(
        [end, *jumps[jump : jump + 1], *limits.outputs[output : output + 1], *dict(changes[change : change + 1])]
    )
    goal = end if goal > end - margin else goal
    count = max(1, math.ceil((goal - time) / min(_STRETCHED * step, limit) * (1 - 1e-9)))
    step = (goal - time) / count
    stop = goal if count <= most else time + most * step
    return Segment(time, step, range(min(count, most)), None, 0, True, (time + margin, stop - margin)), stop, limit


def _apart(one: _State, other: _State) -> float:
    """The root mean square of the points' L1 distances, times their count."""
    distances = np.abs(one.f - other.f).sum(axis=(0, 2))
    return math.sqrt(len(distances) * (distances @ distances))
