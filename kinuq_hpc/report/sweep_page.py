"""The report on a collected sweep."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import partial

import numpy as np

from ..storage.collected import Collected
from . import verdict
from .figures import ranked_observables
from .page import MOST_FRAMES, Frame, fill, picture
from .phase_diagram import at_output, draw_phase, label_text, swept_keys
from .vocabulary import Vocabulary

_MOST_DIAGRAMS = 48
_MOST_OBSERVABLES = 6
_MOST_LISTED = 1000
_MOST_PLACES = 3


def sweep_page(sweep: Collected, title: str) -> bytes:
    words, others = Vocabulary(sweep.case), swept_keys(sweep)[2:]
    names = ranked_observables(sweep)[:_MOST_OBSERVABLES]
    settings = itertools.product(*(range(len(sweep.keys[key])) for key in others))
    shown = list(itertools.islice(settings, min(MOST_FRAMES, _MOST_DIAGRAMS // len(names))))
    warnings = _warnings(sweep)
    unfinished = [f"{_place(sweep, at)}: {state}" for at, state in np.ndenumerate(sweep.state) if state != "done"]
    return fill(
        "sweep.html",
        title=title,
        case=sweep.case,
        setting=f"The {words.model} model at {verdict.counted(sweep.state.size, 'point')}"
        + (f", over {', '.join(sweep.keys)}." if sweep.keys else "."),
        answer=[_range_of(sweep, name, words.subject(name)) for name in names[:3]],
        checks=[
            _completeness(sweep),
            *verdict.invariants(sweep.mass_error, sweep.f_min),
            verdict.warnings_check(len(warnings)),
            verdict.Check("Error over the inputs", "The report on each point's own file gives it.", None),
            verdict.GRID_ERROR,
        ],
        frames=[_frame(sweep, names, dict(zip(others, setting, strict=True))) for setting in shown],
        has_more=len(shown) < math.prod(len(sweep.keys[key]) for key in others)
        or len(sweep.observables) > len(names) + 1,
        warnings=_shortened(warnings),
        unfinished=_shortened(unfinished),
    )


def _frame(sweep: Collected, names: list[str], held: dict[str, int]) -> Frame:
    label = ", ".join(f"{key} = {label_text(sweep.keys[key][index])}" for key, index in held.items())
    return Frame(label, [picture(partial(draw_phase, sweep, n, None, held), f"Phase diagram of {n}") for n in names])


def _place(sweep: Collected, position: Iterable[int | np.intp]) -> str:
    keys = zip(sweep.keys.items(), position, strict=True)
    return ", ".join(f"{key} = {label_text(labels[at])}" for (key, labels), at in keys) or "the only point"


def _range_of(sweep: Collected, name: str, subject: str) -> str:
    means = at_output(sweep, sweep.observables[name].mean, None)
    noise = 1e-11 * float(np.nanmax(np.abs(sweep.observables[name].mean)))
    low, high = (verdict.number(float(value), noise) for value in (np.nanmin(means), np.nanmax(means)))
    if low == high:
        return f"{subject} is {low} on average at every point."
    first, last = (
        _place(sweep, np.unravel_index(at, means.shape)) for at in (np.nanargmin(means), np.nanargmax(means))
    )
    return f"{subject} ranges on average from {low} ({first}) to {high} ({last})."


def _completeness(sweep: Collected) -> verdict.Check:
    states = Counter(sweep.state.ravel().tolist())
    text = ", ".join(f"{count:,} {state}" for state, count in states.most_common())
    return verdict.Check("Points", f"{text}.", set(states) == {"done"})


def _warnings(sweep: Collected) -> list[str]:
    """Each text once, with its points."""
    points = defaultdict(list)
    for position, lines in np.ndenumerate(sweep.warnings):
        for line in str(lines).splitlines():
            points[line].append(position)
    return [
        f"{'; '.join(_place(sweep, at) for at in found[:_MOST_PLACES])}"
        f"{f' and {len(found) - _MOST_PLACES:,} more points' if len(found) > _MOST_PLACES else ''}: {line}"
        for line, found in points.items()
    ]


def _shortened(lines: list[str]) -> list[str]:
    rest = len(lines) - _MOST_LISTED
    return lines[:_MOST_LISTED] + ([f"And {rest:,} more, which the collected file has."] if rest > 0 else [])
