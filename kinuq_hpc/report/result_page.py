"""The report on one result."""

from functools import partial

import numpy as np

from ..storage.result import Result
from ..units import format_duration
from . import verdict
from .certainty import Final
from .distributions import draw_maps, draw_mean, paired_axes
from .figures import MOST_OBSERVABLES
from .page import MOST_FRAMES, Frame, fill, picture
from .series import draw_checks, draw_observables, draw_samples, draw_sobol, why_no_indices, with_indices
from .style import evenly
from .vocabulary import Vocabulary, number


def result_page(result: Result, title: str) -> bytes:
    words = Vocabulary(result.case)
    names = words.ranked(result.observables)
    drawn, follows = names[:MOST_OBSERVABLES], bool(paired_axes(result))
    compares_inputs = len(result.input) > 1 and with_indices(result, drawn)
    optional = {
        "maps": (not follows, partial(draw_maps, result, -1), "Maps of the mean and the variance over time"),
        "observables": (True, partial(draw_observables, result, drawn), "The observables over time"),
        "sobol": (compares_inputs, partial(draw_sobol, result, drawn), "Sobol indices over time"),
        "samples": (result.sample_history or result.levels, partial(draw_samples, result), "The number of samples"),
        "checks": (True, partial(draw_checks, result), "The worst mass error and the least f over time"),
    }
    return fill(
        "result.html",
        title=title,
        case=result.case,
        result=result,
        setting=verdict.setting(result),
        end=f"{result.t[-1]:g}",
        answer=verdict.answer(result),
        checks=verdict.checks(result),
        frames=[_frame(result, output, follows) for output in evenly(len(result.t), MOST_FRAMES)],
        pictures={key: picture(draw, text) if wanted else None for key, (wanted, draw, text) in optional.items()},
        undrawn=len(names) - len(drawn),
        statistics=[_statistics(result, name, words) for name in names],
        indices=[row for name in with_indices(result, names) for row in _indices(result, name)],
        no_indices="" if with_indices(result, names) else why_no_indices(result),
        facts=_facts(result),
    )


def _frame(result: Result, output: int, with_maps: bool) -> Frame:
    when = f"t = {result.t[output]:g}"
    pictures = [picture(partial(draw_mean, result, output, {}), f"The mean and its band at {when}")]
    if with_maps:
        pictures.append(picture(partial(draw_maps, result, output), f"Maps of the mean and the variance at {when}"))
    return Frame(when, pictures)


def _statistics(result: Result, name: str, words: Vocabulary) -> list[str]:
    final = Final(result, name, words)
    return [
        name,
        words.meaning(name),
        number(final.mean, final.noise),
        "" if final.margin is None else number(final.margin, final.noise, 2),
        "unknown" if final.deviation is None else number(final.deviation, final.noise, 3),
        " to ".join(number(end, final.noise) for end in final.middle_90 or ()),
    ]


def _indices(result: Result, name: str) -> list[list[str]]:
    """At the end, the weightiest input first."""
    found = result.observables[name]
    assert found.sobol_first is not None
    assert found.sobol_total is not None
    kinds = (found.sobol_first, found.sobol_first_stderr), (found.sobol_total, found.sobol_total_stderr)
    return [
        [name, result.input[at]]
        + [f"{index[-1, at]:.3f}" + ("" if error is None else f" \xb1 {error[-1, at]:.3f}") for index, error in kinds]
        for at in np.argsort(-found.sobol_total[-1], kind="stable")
        if np.isfinite(found.sobol_total[-1, at])
    ]


def _facts(result: Result) -> dict[str, str]:
    attrs = dict(result.attrs)
    attrs.pop("no_sobol_indices", None)
    return {
        name.replace("_", " "): format_duration(value)
        if isinstance(value, float) and name.endswith("_time")
        else str(value)
        for name, value in attrs.items()
        if value != ""
    }
