"""The report on a collected sweep."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import partial

import numpy as np

from ..storage.collected import Collected
from . import verdict
from .page import MOST_FRAMES, Frame, fill, picture
from .phase_diagram import draw_phase
from .swept import Places, length_of, over, varying, words_of
from .vocabulary import counted, number

_MOST_DIAGRAMS = 48
_MOST_OBSERVABLES = 6
_MOST_LISTED = 1000
_MOST_PLACES = 3


def sweep_page(sweep: Collected, title: str) -> bytes:
    words, places, others = words_of(sweep), Places(sweep), varying(sweep)[2:]
    names, lengths = words.ranked(sweep.observables), [length_of(sweep, dimension) for dimension in others]
    drawn = names[:_MOST_OBSERVABLES]
    settings = itertools.islice(np.ndindex(*lengths), min(MOST_FRAMES, _MOST_DIAGRAMS // len(drawn)))
    frames = [_frame(sweep, drawn, dict(zip(others, setting, strict=True))) for setting in settings]
    swept = ", ".join(" with ".join(keys) for keys in sweep.dimensions.values())
    warnings = _warnings(sweep, places)
    return fill(
        "sweep.html",
        title=title,
        case=sweep.case,
        setting=f"{words.model} at {counted(sweep.state.size, 'point')}{', over ' * bool(swept)}{swept}.",
        answer=[f"{words.subject(name)} {_range_of(sweep, name, places)}" for name in names[: verdict.LEADING]],
        checks=[
            _completeness(sweep),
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


def _frame(sweep: Collected, names: list[str], held: dict[str, int]) -> Frame:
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


def _completeness(sweep: Collected) -> verdict.Check:
    states = Counter(sweep.state.ravel().tolist())
    text = ", ".join(f"{count:,} {state}" for state, count in states.most_common())
    return verdict.Check("Points", f"{text}.", set(states) == {"done"})


def _warnings(sweep: Collected, places: Places) -> list[str]:
    """Each text once, with its points."""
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
