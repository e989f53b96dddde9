"""The HTML reports on a result and on a sweep. Templates escape all that they are given, and fetch nothing."""

import base64
import hashlib
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import numpy as np
from matplotlib.figure import Figure

from ..digits import percentage, plus_or_minus
from ..storage.collection import Collected
from ..storage.result import Result
from ..units import format_duration
from ..version import __version__
from . import verdict
from .certainty import Final
from .distributions import draw_maps, draw_mean, paired_axes
from .figures import MOST_OBSERVABLES
from .output import SIGNATURE
from .phase_diagram import Places, draw_phase, length_of, over, varying, words_of
from .series import draw_checks, draw_errors, draw_observables, draw_samples, draw_sobol, why_no_indices, with_indices
from .style import evenly, render
from .vocabulary import NO_GRID_ERROR, Vocabulary, counted, number, quoted

_MOST_DIAGRAMS = 48
_MOST_SWEPT_OBSERVABLES = 6
_MOST_LISTED = 1000
_MOST_PLACES = 3
# Of one slider. Each takes a few tenths of a second to draw and about 150 kB.
MOST_FRAMES = 24
_DPI = 130
_LONGEST_CASE = 20_000


class Picture(NamedTuple):
    source: str
    description: str


class Frame(NamedTuple):
    label: str
    pictures: list[Picture]


def result_page(result: Result, title: str) -> bytes:
    """The self-contained HTML report on one result."""
    words = Vocabulary(result.case)
    names = words.ranked(result.observables)
    drawn, follows = names[:MOST_OBSERVABLES], bool(paired_axes(result))
    finals = {name: Final(result, name, words) for name in names}
    compares_inputs = len(result.input) > 1 and with_indices(result, drawn)
    optional = {
        "maps": (not follows, partial(draw_maps, result, -1), "Maps of the mean and the variance over time"),
        "observables": (True, partial(draw_observables, result, drawn), "The observables over time"),
        "errors": (
            result.total_error is not None,
            partial(draw_errors, result, drawn[: MOST_OBSERVABLES - 1]),
            "The parts of the error over time",
        ),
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
        headline=verdict.headline(result),
        answer=verdict.answer(result),
        checks=verdict.checks(result),
        frames=[_result_frame(result, output, follows) for output in evenly(len(result.t), MOST_FRAMES)],
        pictures={key: picture(draw, text) if wanted else None for key, (wanted, draw, text) in optional.items()},
        undrawn=len(names) - len(drawn),
        statistics=[
            [name, words.meaning(name), *_statistics(result, final).values()] for name, final in finals.items()
        ],
        headings=list(_statistics(result, Final(result, "mass", words))),
        indices=[[name, *row] for name, final in finals.items() for row in final.index_rows("\xb1")],
        no_indices="" if with_indices(result, names) else why_no_indices(result),
        facts=_facts(result),
    )


def _result_frame(result: Result, output: int, with_maps: bool) -> Frame:
    when = f"t = {result.t[output]:g}"
    pictures = [picture(partial(draw_mean, result, output, {}), f"The mean and its band at {when}")]
    if with_maps:
        pictures.append(picture(partial(draw_maps, result, output), f"Maps of the mean and the variance at {when}"))
    return Frame(when, pictures)


def _statistics(result: Result, final: Final) -> dict[str, str]:
    """An observable's cells in the table, by their headings."""
    cells = {"Mean": final.text(final.mean)}
    if final.budget:
        cells["Total error"], cells["Mostly"] = final.error_texts
    else:
        heading = "Its estimated error" if result.observables["mass"].stderr is None else "Its error, 95%"
        cells[heading] = "" if final.margin is None else number(final.margin, final.noise, 2)
    if result.input:
        cells["Standard deviation"] = final.deviation_text
        cells["Middle 90%"] = " to ".join(map(final.text, final.middle_90 or ()))
    return cells


def _facts(result: Result) -> dict[str, str]:
    return {
        name.replace("_", " "): format_duration(value)
        if isinstance(value, float) and name.endswith("_time")
        else str(value)
        for name, value in result.attrs.items()
        if value != "" and name != "no_sobol_indices"
    }


def sweep_page(sweep: Collected, title: str) -> bytes:
    """The self-contained HTML report on a collected sweep."""
    words, places, others = words_of(sweep), Places(sweep), varying(sweep)[2:]
    names, lengths = words.ranked(sweep.observables), [length_of(sweep, dimension) for dimension in others]
    drawn = names[:_MOST_SWEPT_OBSERVABLES]
    settings = itertools.islice(np.ndindex(*lengths), min(MOST_FRAMES, _MOST_DIAGRAMS // len(drawn)))
    frames = [_sweep_frame(sweep, drawn, dict(zip(others, setting, strict=True))) for setting in settings]
    swept = ", ".join(" with ".join(keys) for keys in sweep.dimensions.values())
    warnings, states = _warnings(sweep, places), Counter(sweep.state.ravel().tolist())
    counts = ", ".join(f"{count:,} {state}" for state, count in states.most_common())
    headline, accuracy = _errors_of(sweep, places)
    return fill(
        "sweep.html",
        title=title,
        case=sweep.case,
        setting=f"{words.model} at {counted(sweep.state.size, 'point')}{', over ' * bool(swept)}{swept}.",
        headline=headline,
        answer=[f"{words.subject(name)} {_range_of(sweep, name, places)}" for name in names[: verdict.LEADING]],
        checks=[
            *accuracy,
            verdict.Check("Points", f"{counts}.", set(states) == {"done"}),
            *verdict.invariants(sweep.mass_error, sweep.f_min),
            verdict.warnings_check(len(warnings)),
        ],
        frames=frames,
        has_more=len(frames) < math.prod(lengths) or drawn != names,
        warnings=_shortened(warnings),
        unfinished=_shortened(
            [f"{_point(sweep, places, at)}: {state}" for at, state in np.ndenumerate(sweep.state) if state != "done"]
        ),
    )


def _sweep_frame(sweep: Collected, names: list[str], held: dict[str, int]) -> Frame:
    pictures = [picture(partial(draw_phase, sweep, name, None, held), f"Phase diagram of {name}") for name in names]
    return Frame(Places(sweep)(held.items()), pictures)


def _point(sweep: Collected, places: Places, position: Iterable[int | np.intp]) -> str:
    return places(zip(sweep.dimensions, position, strict=True)) or "the only point"


def _errors_of(sweep: Collected, places: Places) -> tuple[str, list[verdict.Check]]:
    """The headline on the worst total error of f among the points, and the checks of their errors."""
    if sweep.total_error is None or sweep.largest_part is None or sweep.advice is None:
        unseen = verdict.Check("Error over the inputs", "The report on each point's own file gives it.", None)
        return NO_GRID_ERROR, [unseen, verdict.GRID_ERROR]
    errors = over(sweep, sweep.total_error, list(sweep.dimensions), {}, None)
    at = np.unravel_index(np.nanargmax(errors), errors.shape)
    worst = f"{'at worst ' * math.isfinite(errors[at])}{percentage(errors[at])} ({_point(sweep, places, at)})"
    headline = (
        f"The total error of f is {worst}. There the {sweep.largest_part[at]} error is the largest part: "
        f"{sweep.advice[at]}. {verdict.MEANING_OF_ERROR}"
    )
    best = percentage(float(np.nanmin(errors)))
    rough = np.count_nonzero(errors > verdict.ROUGH_MEAN)
    text = f"That of f's mean, summed over the grid, is at best {best} and {worst}."
    text += f" It is over {verdict.ROUGH_MEAN:.0%} at {counted(rough, 'point')}." if rough else ""
    checks = [verdict.Check("Total error", text, not rough)]
    if unstated := np.count_nonzero(np.isnan(errors) & (sweep.state == "done")):
        checks.append(
            verdict.Check("Grid and step", f"Their error is not included at {counted(unstated, 'point')}.", None)
        )
    return headline, checks


def _range_of(sweep: Collected, name: str, places: Places) -> str:
    axes, found = varying(sweep), sweep.observables[name]
    means, noise = over(sweep, found.mean, axes, {}, None), words_of(sweep).round_off(name, found.mean)
    errors = (
        np.full_like(means, np.nan) if found.total_error is None else over(sweep, found.total_error, axes, {}, None)
    )
    ends = [np.unravel_index(at, means.shape) for at in (np.nanargmin(means), np.nanargmax(means))]
    low, high = (_interval(float(means[end]), float(errors[end]), noise) for end in ends)
    if low == high:
        return f"is {low} on average at every point{'' if np.isfinite(means).all() else ' that has it'}."
    first, last = (places(zip(axes, end, strict=True)) for end in ends)
    text = f"ranges on average from {low} ({first}) to {high} ({last})."
    is_blurred = means[ends[1]] - means[ends[0]] <= errors[ends[0]] + errors[ends[1]]
    return text + " That difference is within the error." * bool(is_blurred)


def _interval(mean: float, error: float, noise: float) -> str:
    if math.isnan(error):
        return number(mean, noise)
    return plus_or_minus(mean, error) if error > noise else quoted(mean, error, noise)


def _warnings(sweep: Collected, places: Places) -> list[str]:
    """Each distinct warning once, with the points that gave it."""
    points = defaultdict(list)
    for position, lines in np.ndenumerate(sweep.warnings):
        for line in str(lines).splitlines():
            points[line].append(position)
    return [
        f"{'; '.join(_point(sweep, places, at) for at in found[:_MOST_PLACES])}"
        f"{f' and {len(found) - _MOST_PLACES:,} more points' if len(found) > _MOST_PLACES else ''}: {line}"
        for line, found in points.items()
    ]


def _shortened(lines: list[str]) -> list[str]:
    rest = len(lines) - _MOST_LISTED
    return lines[:_MOST_LISTED] + ([f"And {rest:,} more, which the collected file has."] if rest > 0 else [])


def picture(draw: Callable[[], Figure], description: str) -> Picture:
    return Picture(_data_address("image/png", render(draw, dpi=_DPI)), description)


def fill(template: str, *, case: str, **contents: Any) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    script = (resources.files(__package__) / "templates/slider.js").read_text()
    page = environment.get_template(template).render(
        contents,
        signature=SIGNATURE,
        version=__version__,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        case=case if len(case) <= _LONGEST_CASE else None,
        case_address=_data_address("application/toml", case.encode(errors="replace")),
        has_callables="<Python callable" in case,
    )
    return page.encode(errors="replace")  # a file's name need not be valid UTF-8


def _data_address(media_type: str, contents: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(contents).decode()}"
