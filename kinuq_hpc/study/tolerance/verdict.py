"""Whether a run has met its tolerance; and if not, what to try next or what holds it back."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...arrays import Floats
from ...case.case import Case
from ...storage.result import Result
from ...uq.inputs import Inputs
from ..plan import Plan
from ..whole_error import Error, WholeError
from .budget import DEFAULT_BUDGET, seconds_with_start, within, within_budget
from .choice import Choice
from .curves import FLOOR, METHOD, STEPS, fixed
from .menus import Menu, beyond, is_sampled, size_key

_GRID = "grid"
_MOST_RUNS = 5
# A further run aims lower than the first, and must promise this share of the error or less.
_MARGIN, _WORTH_A_RUN = 1.15, 0.75
# A run of under these seconds may fail to gain once. An axis grows at most so many times from one run to the next.
_CHEAP, _MOST_GROWTH = 1.0, 8
_FAR_OFF, _HOPED_ORDER = 4.0, 2.0
_SLOWEST = 0.3  # the least share of its expected order that an error is taken to fall at
_OF_A_ROUGH_GRID, _OF_THE_UNBOUNDED = 2.5, 30.0  # in tolerances
_ROUND_OFF = 1e-10
_OF_A_LARGER_ERROR = re.compile("error may (far )?exceed|error may be larger|may be wrong by more|is too coarse")


@dataclass(frozen=True)
class Outcome:
    """The parts[output] of the error that a run states for what its tolerance bounds.

    Attributes:
        floor: What no refinement lowers: the tails that the grid cuts off, and round-off.
        scale: The size of what is bounded.
        is_rough: Whether the grid is too coarse for its error to be estimated well.
        doubt: Why the true error may be larger than stated, if there is a reason.
    """

    grid: Floats
    floor: Floats
    method: Floats
    scale: float
    is_rough: bool
    doubt: str

    @classmethod
    def of(cls, result: Result, error: WholeError, plan: Plan, observable: str | None) -> "Outcome":
        own, scale = error.field, 1.0
        if observable:
            at = plan.observables.index(observable)
            own = Error(*(part[..., at] for part in vars(error.observables).values()))
            scale = float(np.abs(result.observables[observable].mean).max())
        with np.errstate(invalid="ignore"):  # the grid's part may be infinite
            parts = own.grid - own.cut_off, own.cut_off, np.nan_to_num(own.total - own.grid, posinf=np.inf)
        return cls(*parts, scale, bool(own.is_rough), _doubt(result.warnings, observable))

    @property
    def total(self) -> Floats:
        return np.asarray(self.grid + self.floor + self.method)


def _doubt(warnings: Sequence[str], observable: str | None) -> str:
    """Sum up the warnings of errors that the coarser grids miss alike."""
    if any(warning.startswith("the grid cuts f off") for warning in warnings):
        return "the grid cuts f off, which no error allows for. Widen it, unless a wall is meant there"
    for warning in warnings:
        if (cut := re.match("the grid cuts (.*?) off", warning)) and observable in cut[1].split(", "):
            return f"the grid cuts {observable} off. Widen it, unless a wall is meant there"
    return "another warning puts the stated error in doubt" * any(map(_OF_A_LARGER_ERROR.search, warnings))


def next_choice(case: Case, inputs: Inputs, choice: Choice, outcome: Outcome) -> Choice | None:
    """Return the choice for another run, if one is needed and would help."""
    assert case.goal
    choice = replace(choice, counts_start=_still_counts_start(case, inputs, choice, outcome))
    total = outcome.total[0 if choice.counts_start else 1 :].max() / case.goal.tolerance
    if total <= 1 and (choice.earlier or not outcome.is_rough):
        return None
    if not np.isfinite(outcome.grid).all() or len(choice.earlier) + 1 >= _MOST_RUNS or choice.limit == "memory":
        return None
    known = _corrected(case, inputs, choice, outcome)
    totals = [sum(stated.values()) for stated in known.earlier]
    stalls = sum(new > max(2.0, _WORTH_A_RUN * old) for old, new in pairwise(totals))
    if stalls > (choice.seconds < _CHEAP):  # an error may not fall until the cells resolve a narrow feature
        return None
    near = {name: known.curves[name].within(0, _MOST_GROWTH * known.sizes[name]) for name in known.cost.axes}
    found = within_budget(replace(known, curves=known.curves | near), case.goal)
    is_worth_it = found.sizes != known.sizes and found.error <= max(1.0, _WORTH_A_RUN * known.error)
    return replace(found, curves=known.curves) if is_worth_it else None


def _still_counts_start(case: Case, inputs: Inputs, choice: Choice, outcome: Outcome) -> bool:
    """Say whether t = 0 can still be afforded, now that a run has shown what the cells leave of the initial data."""
    assert case.goal
    if not choice.counts_start or outcome.grid[0] <= max(case.goal.tolerance, outcome.total[1:].max()):
        return choice.counts_start
    later, always = (
        within(_corrected(case, inputs, replace(choice, counts_start=counts), outcome)) for counts in (False, True)
    )
    return always.seconds <= seconds_with_start(later)


def _corrected(case: Case, inputs: Inputs, choice: Choice, outcome: Outcome) -> Choice:
    """Return the choice with curves that begin at its own sizes, and there give what the run has stated."""
    assert case.goal
    tolerance, counted = case.goal.tolerance, slice(0 if choice.counts_start else 1, None)
    parts = outcome.grid[counted], outcome.grid[1:], outcome.floor[counted], outcome.method[counted]
    # Two digits are the same on any number of ranks.
    grid, later, floor, method = (
        float(f"{np.nan_to_num(part.max() / tolerance, posinf=_OF_THE_UNBOUNDED):.2g}") for part in parts
    )
    stated = {_GRID: max(grid, outcome.is_rough * _OF_A_ROUGH_GRID), METHOD: method}
    curves = {name: curve.within(choice.sizes[name]) for name, curve in choice.curves.items() if name != FLOOR}
    menu = Menu(curves[METHOD], choice.settings[-len(curves[METHOD].sizes) :])
    if inputs.germs and not is_sampled(case) and not choice.earlier:
        menu = beyond(case, inputs, choice.setting, 1.0)
        curves[METHOD] = menu.curve
    for part, error in stated.items():
        names = [name for name in curves if (name == METHOD) == (part == METHOD)]
        expected, rate = max(sum(curves[name].errors[0] for name in names), 1e-30), 1.0
        if choice.earlier and error and expected < _WORTH_A_RUN * (before := choice.earlier[-1][part]):
            rate = float(np.clip(math.log(error / before) / math.log(expected / before), _SLOWEST, 1))
        shares = {name: max(curves[name].errors[0], 1e-30) / expected for name in names}
        if part == _GRID and error > max(_FAR_OFF * expected, 1):  # the wrong part may have been blamed
            shares |= {name: max(shares[name], 0.5 / len(names)) for name in names if len(curves[name].sizes) > 1}
        if STEPS in shares:  # they have no part in the error at t = 0, which is all the cells'
            shares[STEPS] *= min(1, later / max(error, 1e-30))
            gain = max(1, (1 - shares[STEPS]) / sum(shares[name] for name in choice.cost.axes))
            shares |= {name: gain * shares[name] for name in choice.cost.axes}
        for name, share in shares.items():
            curve = curves[name]
            falls = (curve.errors / max(curve.errors[0], 1e-30)).clip(1e-30)
            if part == _GRID and not choice.earlier:  # the trials may have seen too low an order
                falls = np.minimum(falls, (curve.sizes / curve.sizes[0]) ** -_HOPED_ORDER)
            curves[name] = replace(curve, errors=_MARGIN * error * share * falls**rate)
    return replace(
        choice,
        settings=menu.settings,
        curves=curves | {FLOOR: fixed(floor)},
        spent=choice.spent + choice.seconds,
        earlier=(*choice.earlier, stated),
    )


def warn_if_missed(case: Case, inputs: Inputs, choice: Choice, outcome: Outcome) -> list[str]:
    assert case.goal
    goal, total = case.goal, outcome.total
    subject = f"accuracy.tolerance = {goal.tolerance:g}"
    if total.max() <= goal.tolerance:
        doubt = outcome.doubt or "the grid is too coarse for its error to be estimated well" * outcome.is_rough
        return [f"{subject} may not be met: {doubt}."] if doubt else []
    worst = 0 if total[1:].max() <= goal.tolerance else 1 + int(np.argmax(total[1:]))
    size = f"reaches {total[worst]:.2g} at t = {case.time.outputs[worst]:g}"
    if not np.isfinite(outcome.grid).all():
        size, cause = "is unknown", "The coarser grids of its estimate could not be solved"
    elif outcome.floor[worst] > max(outcome.grid[worst] + outcome.method[worst], goal.tolerance / 2):
        cause = _of_floor(case, outcome)
    elif worst == 0 and not _still_counts_start(case, inputs, choice, outcome):
        cause = "It is met at all later outputs, but the initial data are too sharp for cells that can be afforded"
    else:
        cause = obstacle(case, _corrected(case, inputs, choice, outcome))
        if outcome.floor[worst] > goal.tolerance and cause != (of_floor := _of_floor(case, outcome)):
            cause += f". {of_floor}"
    if outcome.doubt:
        cause += f". Besides, {outcome.doubt}"
    return [f"{subject} is not met: the total error of {goal.observable or 'f'} {size}. {cause}."]


def _of_floor(case: Case, outcome: Outcome) -> str:
    if outcome.floor.max() <= _ROUND_OFF * outcome.scale:
        return "Round-off holds it back"
    return f"The grid cuts f off: widen {' and '.join(f'grid.{name}' for name in case.grid.velocity)}"


def obstacle(case: Case, choice: Choice) -> str:
    """Say what keeps a choice from its tolerance, by its curves."""
    assert case.goal
    free = within(replace(choice, curves=choice.curves | {FLOOR: fixed(0.0)}) if choice.earlier else choice)
    if is_within_reach := free.error <= 1:  # the part that would have to grow most
        name = max(free.sizes, key=lambda name: (free.sizes[name] / choice.sizes[name]) ** choice.curves[name].power)
    else:
        name = max(free.sizes, key=lambda name: choice.curves[name].errors.min())
    if name == FLOOR:
        return "Round-off holds it back"
    if name == STEPS and case.time.is_given:
        return "The stated time.step holds it back: leave it out"
    key = size_key(case)
    part = {STEPS: "steps", METHOD: "samples" if is_sampled(case) else f"method's {key}"}.get(name)
    held = f"It is held back by the {part or f'cells of grid.{name}'}"
    if choice.limit == "memory":
        return f"{held}, as no larger run fits in memory or within the limits of size"
    if choice.limit not in ("", "budget"):
        return f"{held}. {choice.limit}"
    budget = case.goal.budget or DEFAULT_BUDGET
    if choice.limit or choice.spent + free.seconds > budget:
        needed = f"about {float(f'{choice.spent + free.seconds:.1g}'):,.10g}" if is_within_reach else "far more"
        return f"{held}: it would take {needed} core-seconds, and accuracy.budget is {budget:g}"
    if name == METHOD and len(choice.settings) == 1:
        return f"{held}, of which the case allows no more"
    return f"{held}, whose error hardly falls as they grow. The answer may jump, be singular or have a narrow peak"
