"""A result in plain words: the answer, and how far to trust it."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..storage.result import Result
from .certainty import Final, confidence
from .distributions import distributions_of
from .vocabulary import Vocabulary, counted, number

LEADING = 3
# Past these, a check is marked for the reader's attention.
_ROUGH_MEAN, _LOST_MASS = 0.05, 1e-10
# Sobol indices closer than this count as equal.
_LEAST_LEAD = 0.02


class Check(NamedTuple):
    subject: str
    text: str
    is_fine: bool | None
    """None where nothing is known either way."""


GRID_ERROR = Check(
    "Grid and step", "Their error is not estimated. To see it, run again with twice the cells and compare.", None
)


def setting(result: Result) -> str:
    words, count = Vocabulary(result.case), len(result.input)
    if not count:
        return f"{words.model} with no random inputs, solved to t = {result.t[-1]:g}."
    names = ", ".join(result.input) if count <= 6 else f"{', '.join(result.input[:6])} and {count - 6} more"
    unit = "mode" if "galerkin" in words.method else "solve"
    return (
        f"{words.model} with {counted(count, 'random input')} ({names}), solved to t = {result.t[-1]:g} "
        f"by {words.method} with {counted(result.samples[0], unit)}."
    )


def _leading(result: Result) -> dict[str, Final]:
    words = Vocabulary(result.case)
    return {name: Final(result, name, words) for name in words.ranked(result.observables)[:LEADING]}


def answer(result: Result) -> list[str]:
    """A few sentences for each of the leading observables, at the end."""
    words = Vocabulary(result.case)
    return [f"{words.subject(name)} is {_about(final, result.input)}" for name, final in _leading(result).items()]


def _about(final: Final, inputs: tuple[str, ...]) -> str:
    mean = number(final.mean, final.noise)
    if not inputs:
        return f"{mean}."
    if final.deviation == 0:
        return f"{mean} in every solve."
    mean += f" \xb1 {final.margin:.2g}" if final.margin and final.margin > 1e-5 * abs(final.mean) else ""
    if final.deviation is None:
        return f"{mean} on average. This run cannot tell how much the inputs change it."
    if not final.is_resolved:
        return f"{mean} on average, give or take roughly {final.deviation:.1g}: the nodes do not resolve its spread."
    sentences = [f"{mean} on average, with a standard deviation of {final.deviation:.2g}."]
    if len(set(ends := [number(end, final.noise) for end in final.middle_90 or ()])) == 2:
        sentences.append(f"Nine outcomes in ten lie between {ends[0]} and {ends[1]}.")
    if final.first_order:
        sentences.append(_about_inputs(inputs, *final.first_order, final.has_interactions))
    return " ".join(sentences)


def _about_inputs(inputs: tuple[str, ...], indices: Floats, stderr: Floats, has_interactions: bool) -> str:
    first, second = np.argsort(-indices)[:2]
    if has_interactions and (indices + 2 * stderr).sum() < 0.5:
        return "The inputs matter more together than alone."
    if indices[first] - indices[second] <= max(2 * (stderr[first] + stderr[second]), _LEAST_LEAD):
        return "This run cannot tell which input matters most." if stderr.any() else "No single input matters most."
    share = f"{min(indices[first], 1):.0%}" + (f" \xb1 {2 * stderr[first]:.0%}" if stderr.any() else "")
    return f"{inputs[first]} matters most: alone it causes {share} of the variance."


def checks(result: Result) -> list[Check]:
    method = [*_error_of_the_answer(result), _method_error(result)] if result.input else []
    return [*method, *invariants(result.mass_error, result.f_min), warnings_check(len(result.warnings)), GRID_ERROR]


def _error_of_the_answer(result: Result) -> list[Check]:
    """Check the leading observables' own errors, as they can be far rougher in the inputs than f is."""
    leading = _leading(result)
    errors = {
        name: final.margin / final.size for name, final in leading.items() if final.margin and final.deviation != 0
    }
    if not errors:
        return []
    worst = max(errors, key=errors.__getitem__)
    of = "its standard deviation" if leading[worst].size == leading[worst].deviation else ""
    text = f"The least certain is that of {worst}, which is within {_part(errors[worst], of)}."
    return [Check("The means above", text, errors[worst] <= _ROUGH_MEAN)]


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
    return Check(subject, text, bool(relative[worst] <= _ROUGH_MEAN))


def _part(relative: float, of: str = "") -> str:
    if relative < 1e-13:
        return "round-off"
    if relative < 1e-4:
        return f"{relative:.0e} of {of or 'its size'}"
    return f"{float(f'{100 * relative:.2g}'):g}%" + (of and f" of {of}")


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
