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
from .series import draw_checks, draw_observables, draw_samples, draw_sobol, why_no_indices, with_indices
from .style import evenly, render
from .vocabulary import Vocabulary, counted, number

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
        frames=[_result_frame(result, output, follows) for output in evenly(len(result.t), MOST_FRAMES)],
        pictures={key: picture(draw, text) if wanted else None for key, (wanted, draw, text) in optional.items()},
        undrawn=len(names) - len(drawn),
        statistics=[_statistics(result, name, words) for name in names],
        indices=[row for name in with_indices(result, names) for row in _indices(result, name)],
        no_indices="" if with_indices(result, names) else why_no_indices(result),
        facts=_facts(result),
    )


def _result_frame(result: Result, output: int, with_maps: bool) -> Frame:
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
    """The rows of an observable's final Sobol indices, the weightiest input first."""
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
    return fill(
        "sweep.html",
        title=title,
        case=sweep.case,
        setting=f"{words.model} at {counted(sweep.state.size, 'point')}{', over ' * bool(swept)}{swept}.",
        answer=[f"{words.subject(name)} {_range_of(sweep, name, places)}" for name in names[: verdict.LEADING]],
        checks=[
            verdict.Check("Points", f"{counts}.", set(states) == {"done"}),
            *verdict.invariants(sweep.mass_error, sweep.f_min),
            verdict.warnings_check(len(warnings)),
            verdict.Check("Error over the inputs", "The report on each point's own file gives it.", None),
            verdict.GRID_ERROR,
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


def _point(sweep: Collected, places: Places, position: Iterable[int]) -> str:
    return places(zip(sweep.dimensions, position, strict=True)) or "the only point"


def _range_of(sweep: Collected, name: str, places: Places) -> str:
    axes, values = varying(sweep), sweep.observables[name].mean
    means, noise = over(sweep, values, axes, {}, None), words_of(sweep).round_off(name, values)
    low, high = (number(float(value), noise) for value in (np.nanmin(means), np.nanmax(means)))
    if low == high:
        return f"is {low} on average at every point{'' if np.isfinite(means).all() else ' that has it'}."
    ends = (np.unravel_index(at, means.shape) for at in (np.nanargmin(means), np.nanargmax(means)))
    first, last = (places(zip(axes, end, strict=True)) for end in ends)
    return f"ranges on average from {low} ({first}) to {high} ({last})."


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
