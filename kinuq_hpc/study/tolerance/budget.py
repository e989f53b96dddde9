"""The sizes that a budget allows."""

import math
from dataclasses import replace
from functools import partial

from ...case.accuracy import Goal
from .choice import Choice
from .curves import cheapest, error_of

DEFAULT_BUDGET = 300.0
# The share of the default that is spent on a tolerance which all of it would not meet.
_WHERE_HOPELESS = 0.1
_FOR_TRIALS = 0.2
# Falling short costs a second run. So the aim is below the tolerance, and far below if that takes only these seconds.
_AIM, _LOW_AIM, _TRIFLE = 0.8, 0.2, 0.01
# The output at t = 0 may make a run this many times as costly, or cost this many seconds.
_FOR_THE_START, _SECONDS_FOR_THE_START = 4.0, 1.0


def allowance(goal: Goal) -> float:
    """Return the seconds that the trials of the grid may take."""
    return _FOR_TRIALS * min(goal.budget or _WHERE_HOPELESS * DEFAULT_BUDGET, DEFAULT_BUDGET)


def seconds_with_start(later: Choice) -> float:
    """Return what a run may cost that meets the tolerance at t = 0 too, given the choice for the `later` outputs."""
    return max(_FOR_THE_START * later.seconds, _SECONDS_FOR_THE_START)


def within(choice: Choice, seconds: float = math.inf, limit: str = "") -> Choice:
    """Choose the sizes anew from the same curves, for a run of at most these seconds."""
    cost = choice.cost.of_run
    sizes = cheapest(choice.curves, _AIM, lambda sizes: cost(sizes) <= seconds)
    if cost(sizes) < 10 * _TRIFLE:
        seconds = min(seconds, cost(sizes) + _TRIFLE)
        safer = cheapest(choice.curves, _LOW_AIM, lambda sizes: cost(sizes) <= seconds)
        sizes = min(sizes, safer, key=partial(error_of, choice.curves))
    return replace(choice, sizes=sizes, limit=limit)


def within_budget(choice: Choice, goal: Goal) -> Choice:
    budget = goal.budget or DEFAULT_BUDGET
    if (free := within(choice)).seconds <= budget - choice.spent:
        return free
    best = within(choice, budget - choice.spent, "budget")
    return best if goal.budget or best.error <= 1 else within(choice, _WHERE_HOPELESS * budget - choice.spent, "budget")
