"""A result in plain words: the answer, and how far to trust it."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..digits import percentage, rounded, rounded_up
from ..storage.budget import budget_of
from ..storage.result import Result
from .certainty import Final, advice, confidence, parts, worse_output
from .distributions import distributions_of
from .vocabulary import NO_GRID_ERROR, Vocabulary, counted, listed, sentence

LEADING = 3
# Past these, a check is marked for the reader's attention.
ROUGH_MEAN, _LOST_MASS = 0.05, 1e-10
# Sobol indices closer than this count as equal.
_LEAST_LEAD = 0.02


class Check(NamedTuple):
    subject: str
    text: str
    is_fine: bool | None
    """None where nothing is known either way."""


GRID_ERROR = Check("Grid and step", "Their error is not included. Run again with accuracy.estimate = true.", None)
MEANING_OF_ERROR = "Each mean's \xb1 is its total error: a 95% bound that includes the grid and the step."


def setting(result: Result) -> str:
    words, count = Vocabulary(result.case), len(result.input)
    if not count:
        return f"{words.model} with no random inputs, solved to t = {result.t[-1]:g}."
    names = listed(result.input, 6)
    unit = "mode" if "galerkin" in words.method else "solve"
    return (
        f"{words.model} with {counted(count, 'random input')} ({names}), solved to t = {result.t[-1]:g} "
        f"by {words.method} with {counted(result.samples[0], unit)}."
    )


def _leading(result: Result) -> dict[str, Final]:
    words = Vocabulary(result.case)
    return {name: Final(result, name, words) for name in words.ranked(result.observables)[:LEADING]}


def headline(result: Result) -> str:
    """The total error, its largest part and what to change."""
    if not (budget := budget_of(result)):
        return NO_GRID_ERROR
    opening = f"The total error of f is {percentage(budget.total)}."
    return " ".join([opening, *map(sentence, advice(result, _leading(result))), MEANING_OF_ERROR])


def answer(result: Result) -> list[str]:
    """A few sentences for each of the leading observables, at the end."""
    words = Vocabulary(result.case)
    return [f"{words.subject(name)} is {_about(final, result.input)}" for name, final in _leading(result).items()]


def _about(final: Final, inputs: tuple[str, ...]) -> str:
    mean, limit = final.interval_text, final.spread_limit
    if final.margin == math.inf:
        return f"{mean}{' on average' * bool(inputs)}, but its error is unknown."
    if not inputs:
        return f"{mean}."
    if limit is not None:
        return f"{mean} on average. Its standard deviation is under {limit:g}, and cannot be told from the error."
    if final.deviation == 0:
        return f"{mean} in every solve."
    if not final.budget and final.margin and final.margin > 1e-5 * abs(final.mean):
        mean += f" \xb1 {final.margin:.2g}"
    if final.deviation is None:
        return f"{mean} on average. This run cannot tell how much the inputs change it."
    if not final.is_resolved:
        return f"{mean} on average, give or take roughly {final.deviation:.1g}: the nodes do not resolve its spread."
    sentences = [f"{mean} on average, with a standard deviation of {final.text(final.deviation, 2)}."]
    if len(set(ends := [final.text(end) for end in final.middle_90 or ()])) == 2:
        sentences.append(f"Nine outcomes in ten lie between {ends[0]} and {ends[1]}.")
    if final.first_order:
        sentences.append(_about_inputs(inputs, *final.first_order, final))
    return " ".join(sentences)


def _about_inputs(inputs: tuple[str, ...], indices: Floats, stderr: Floats, final: Final) -> str:
    first, second = np.argsort(-indices)[:2]
    if final.has_interactions and (indices + 2 * stderr).sum() < 0.5:
        return "The inputs matter more together than alone."
    if indices[first] - indices[second] <= max(2 * (stderr[first] + stderr[second]), final.index_error, _LEAST_LEAD):
        is_unsure = stderr.any() or final.index_error > _LEAST_LEAD
        return "This run cannot tell which input matters most." if is_unsure else "No single input matters most."
    margin = max(2 * stderr[first], final.index_error, 0.01)
    share = f"{rounded(min(indices[first], 1), margin):.0%}" + f" \xb1 {rounded_up(margin, 1):.0%}" * bool(
        margin > 0.01
    )
    return f"{inputs[first]} matters most: alone it causes {share} of the variance."


def checks(result: Result) -> list[Check]:
    others = [*invariants(result.mass_error, result.f_min), warnings_check(len(result.warnings))]
    if result.total_error is not None:
        return [_total_error(result, result.total_error), *_error_of_the_answer(result), *_spreads(result), *others]
    return [*([*_error_of_the_answer(result), _method_error(result)] if result.input else []), *others, GRID_ERROR]


def _total_error(result: Result, errors: Floats) -> Check:
    text = f"That of f's mean, summed over the grid, is {percentage(errors[-1])} at the end: {parts(result)}."
    if (worst := worse_output(errors)) is not None:
        text += f" At its worst, at t = {result.t[worst]:g}, it is {percentage(errors[worst])}: {parts(result, worst)}."
    return Check("Total error", text, bool(errors.max() <= ROUGH_MEAN))


def _spreads(result: Result) -> list[Check]:
    """Name the leading observables that vary between the solves, but by no more than their error."""
    hidden = [
        name
        for name, final in _leading(result).items()
        if final.spread_limit is not None and abs(result.observables[name].variance[-1]) > final.noise**2
    ]
    text = f"The error hides how far the inputs spread {', '.join(hidden)}."
    return [Check("The spreads above", text, False)] if hidden else []


def _error_of_the_answer(result: Result) -> list[Check]:
    """Check the leading observables' own errors, as they can be far rougher in the inputs than f is."""
    leading = _leading(result)
    errors = {
        name: final.margin / final.size if final.size else math.inf
        for name, final in leading.items()
        if final.margin and not (final.is_exact if final.budget else final.deviation == 0)
    }
    if not errors:
        return []
    worst = max(errors, key=errors.__getitem__)
    of = "its standard deviation" if leading[worst].size == leading[worst].deviation else ""
    if leading[worst].margin == math.inf:
        extent = "whose error is unknown"
    else:
        extent = f"which is within {_part(errors[worst], of)}" if errors[worst] < 1 else "which cannot be told from 0"
    text = f"The least certain is that of {worst}, {extent}."
    return [Check("The means above", text, errors[worst] <= ROUGH_MEAN)]


def _method_error(result: Result) -> Check:
    shown = distributions_of(result)[0]
    field, of = shown.field, "f" if shown.name == "f" else f"the {shown.name}"
    if field.stderr is not None and result.samples[-1] > 1:
        subject, error = "Sampling error", (confidence(result) * field.stderr.T).T
        claim = f"With about 95% confidence, the mean of {of} is within"
    elif field.error is not None:
        subject, error = "Quadrature error", field.error
        claim = f"By a cautious estimate, the mean of {of} is within"
    else:
        return Check("Error over the inputs", "It is not estimated. Run again with more solves or modes.", None)
    size = np.abs(field.mean).reshape(len(result.t), -1).sum(axis=1)
    relative = error.reshape(len(result.t), -1).sum(axis=1) / np.where(size > 0, size, 1)
    worst = int(relative.argmax())
    text = f"{claim} {_part(relative[-1])} at the end, summed over the grid."
    if relative[worst] > 1.5 * relative[-1]:
        text += f" At its worst, at t = {result.t[worst]:g}, it is within {_part(relative[worst])}."
    return Check(subject, text, bool(relative[worst] <= ROUGH_MEAN))


def _part(relative: float, of: str = "") -> str:
    if relative < 1e-13:
        return "round-off"
    if relative < 1e-4:
        return f"{rounded_up(relative, 1):.0e} of {of or 'its size'}"
    return percentage(relative) + (of and f" of {of}")


def invariants(mass_error: Floats, f_min: Floats) -> list[Check]:
    lost, least = float(np.nanmax(mass_error)), float(np.nanmin(f_min))
    sign = "No solve is negative at any output" if least >= 0 else "Some solves turn negative"
    return [
        Check("Mass", f"Every solve accounts for its mass to within {lost:.1e}.", lost <= _LOST_MASS),
        Check("Positivity", f"{sign}: the least value of f is {least:.2g}.", least >= 0),
    ]


def warnings_check(count: int) -> Check:
    text = f"The run gave {counted(count, 'warning')}; see below before you rely on it." if count else "There are none."
    return Check("Warnings", text, not count)
