"""Single solves state no error, so finer solves at the trial points must confirm the sizes that were chosen."""

import math
from dataclasses import replace

import numpy as np

from ...arrays import Floats, slices
from ...errors import InputError
from .budget import DEFAULT_BUDGET, seconds_with_start, within, within_budget
from .choice import Choice
from .curves import STEPS
from .trials import Trials

# Each part is refined by both of these factors, since one grid may agree with another by chance.
_FINER = 1.4, 1.9
_MOST_ROUNDS, _MOST_GROWTH = 6, 4
# A round should leave this share of the error. One may fail to, and any whose solves take under these seconds.
_WORTH_A_ROUND, _CHEAP = 0.75, 1.0
# The error is taken to fall at the first order as a size grows, and to rise at the second as it shrinks.
_HOPED_ORDER, _FEARED_ORDER = 2.0, 6.0


def confirmed(trials: Trials, choice: Choice) -> Choice:
    """Enlarge the choice until it is seen to meet the tolerance. Otherwise its error or its `caveat` says so."""
    choice = choice if choice.error > 1 else _enlarged(trials, choice)
    cuts = (trials.cut_off(choice.sizes, trials.points[some]) for some in slices(len(trials.points), 1))
    if choice.error > 1 or all(cut <= trials.goal.tolerance for cut in cuts):
        return choice
    doubt = "may not be met: the grid cuts f off. Widen it, unless a wall is meant there"
    return replace(choice, caveat=". It ".join(filter(None, (choice.caveat, doubt))))


def _enlarged(trials: Trials, choice: Choice) -> Choice:
    last, stalls = math.inf, 0
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        try:
            errors = _errors(trials, choice)
        except InputError as error:
            return replace(choice, caveat=f"may not be met, as no finer solve can check it: {error}")
        choice = replace(choice, spent=trials.spent)
        later, always = (_measured(replace(choice, counts_start=counts), errors) for counts in (False, True))
        if always.error <= 1:
            return always
        # Narrow data look like a jump until they are resolved, so only the next size must be affordable.
        is_affordable = within(_near(always)).seconds <= seconds_with_start(within(_near(later)))
        known = always if is_affordable else later
        choice = within_budget(_near(known), trials.goal)
        last, stalls = known.error, stalls + (known.error > _WORTH_A_ROUND * last and known.seconds > _CHEAP)
        if known.error <= 1 or choice.sizes == known.sizes or stalls > 1 or not rounds_left:
            break
        choice = replace(choice, curves=known.curves)
    if later.error > 1:
        return replace(later, limit=choice.limit)
    size = f"{always.error * trials.goal.tolerance:.1g}"
    cause = "the initial data are too sharp for cells that can be afforded. The later outputs have enough"
    return replace(later, caveat=f"is not met at t = 0, where the error is about {size}: {cause}")


def _errors(trials: Trials, choice: Choice) -> dict[str, Floats]:
    """Bound each part's error[output] in the worst solve, in tolerances. It may be of only the first order."""
    own, errors = trials.solve(choice.sizes), {}
    for name in choice.cost.axes + [STEPS] * (STEPS in choice.sizes):
        bounds = []
        for factor in _FINER:
            sizes = choice.sizes | {name: math.ceil(factor * choice.sizes[name])}
            if not trials.has_room(sizes, own):
                raise InputError("one rank cannot hold it")
            if trials.spent + trials.cost.of_solves(sizes, len(trials.points)) > (trials.goal.budget or DEFAULT_BUDGET):
                raise InputError("accuracy.budget is spent")
            bounds.append(trials.changes(own, trials.solve(sizes))[1] / (1 - 1 / factor))
        errors[name] = np.max(bounds, axis=0) / trials.goal.tolerance
    return errors


def _measured(choice: Choice, errors: dict[str, Floats]) -> Choice:
    """Return the choice with curves that pass through the `errors`."""
    curves = dict(choice.curves)
    for name, own in errors.items():
        growth = curves[name].sizes / choice.sizes[name]
        falls = growth ** -np.where(growth < 1, _FEARED_ORDER, _HOPED_ORDER)
        curves[name] = replace(curves[name], errors=own[0 if choice.counts_start else 1 :].max() * falls)
    return replace(choice, curves=curves)


def _near(choice: Choice) -> Choice:
    """Leave it only the sizes from its own to a few times those."""
    curves = {
        name: curve.within(choice.sizes[name], _MOST_GROWTH * choice.sizes[name])
        for name, curve in choice.curves.items()
    }
    return replace(choice, curves=curves)
