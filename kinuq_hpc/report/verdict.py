"""A result in plain words: the answer, and how far to trust it."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..storage.result import Result
from .distributions import CONFIDENCE, distributions_of
from .vocabulary import Vocabulary, leading_observables, round_off

_LEADING = 3
# Past these, a check is marked for the reader's attention.
_ROUGH_MEAN, _LOST_MASS = 0.05, 1e-10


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
        return f"The {words.model} model with no random inputs, solved to t = {result.t[-1]:g}."
    names = ", ".join(result.input) if count <= 6 else f"{', '.join(result.input[:6])} and {count - 6} more"
    unit = "mode" if "galerkin" in words.method else "solve"
    return (
        f"The {words.model} model with {counted(count, 'random input')} ({names}), solved to t = {result.t[-1]:g} "
        f"by {words.method} with {counted(result.samples[0], unit)}."
    )


def answer(result: Result) -> list[str]:
    """A few sentences for each of the leading observables, at the end."""
    return [_about(result, name) for name in leading_observables(result)[:_LEADING]]


def _about(result: Result, name: str) -> str:
    found, noise = result.observables[name], round_off(result, name)
    mean, variance = found.mean[-1], found.variance[-1]
    opening = f"{Vocabulary(result.case).subject(name)} is {number(mean, noise)}"
    if not result.input:
        return f"{opening}."
    if result.samples[-1] == 1:
        return f"{opening}. One solve cannot tell how much the inputs change it."
    if abs(variance) <= noise**2:
        return f"{opening} in every solve."
    if variance < 0:
        return f"{opening} on average. Its variance is too small for this run to resolve."
    sentences = [f"{opening} on average, with a standard deviation of {variance**0.5:.2g}."]
    if (interval := middle_90(result, name)) and len(set(ends := [number(end, noise) for end in interval])) == 2:
        sentences.append(f"Nine outcomes in ten lie between {ends[0]} and {ends[1]}.")
    if found.sobol_first is not None and len(result.input) > 1 and np.isfinite(shares := found.sobol_first[-1]).all():
        sentences.append(f"{result.input[shares.argmax()]} matters most: alone it causes {_share(shares.max())}.")
    return " ".join(sentences)


def _share(index: float) -> str:
    """A sampled index can stray past 1."""
    return "nearly all of the variance" if index > 0.99 else f"{max(index, 0):.0%} of the variance"


def middle_90(result: Result, name: str) -> tuple[float, float] | None:
    quantiles = result.observables[name].quantiles
    if quantiles is None or result.quantile is None:
        return None
    at = dict(zip(result.quantile, quantiles[-1], strict=True))
    return at[0.05], at[0.95]


def checks(result: Result) -> list[Check]:
    method = [_method_error(result)] if result.input else []
    return [*method, *invariants(result.mass_error, result.f_min), warnings_check(len(result.warnings)), GRID_ERROR]


def _method_error(result: Result) -> Check:
    shown = distributions_of(result)[0]
    field, of = shown.field, "f" if shown.name == "f" else f"the {shown.name}"
    if field.stderr is not None and result.samples[-1] > 1:
        subject, error = "Sampling error", CONFIDENCE * field.stderr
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


def _part(relative: float) -> str:
    if relative < 1e-13:
        return "round-off"
    return f"{relative:.0e} of its size" if relative < 1e-4 else f"{float(f'{100 * relative:.2g}'):g}%"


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


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def number(value: float, noise: float, digits: int = 5) -> str:
    return "0" if abs(value) <= noise else f"{value:.{digits}g}"
