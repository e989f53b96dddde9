"""Which figure a user asks for, and of what."""

import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Floats
from ..errors import InputError
from ..storage.collection import Collected
from ..storage.result import Result
from .distributions import draw_maps, draw_mean, paired_axes
from .phase_diagram import draw_phase, texts_of, words_of
from .series import draw_checks, draw_errors, draw_observables, draw_samples, draw_sobol
from .vocabulary import Vocabulary

log = logging.getLogger("kinuq_hpc")
MOST_OBSERVABLES = 12


@dataclass(frozen=True)
class Request:
    figure: str
    time: float | None = None
    at: Mapping[str, str] = field(default_factory=dict)
    observables: Sequence[str] = ()


# The options that each figure takes.
FIGURES = {
    "mean": ("time", "at"),
    "maps": ("time",),
    "observables": ("observable",),
    "errors": ("observable",),
    "sobol": ("observable",),
    "samples": (),
    "checks": (),
    "phase": ("time", "at", "observable"),
}


def choose(source: Result | Collected, request: Request) -> Callable[[], Figure]:
    """The function that draws the requested figure of `source`."""
    _require("FIGURE", request.figure, FIGURES)
    given = {"time": request.time is not None, "at": request.at, "observable": request.observables}
    for option, value in given.items():
        if value and option not in FIGURES[request.figure]:
            raise InputError(f"--{option} does not apply to the figure {request.figure}")
    for name in request.observables:
        _require("--observable", name, source.observables)
    if isinstance(source, Collected) != (request.figure == "phase"):
        raise InputError("a collected sweep has only the figure phase, and a single result has all the others")
    output = None if request.time is None else _nearest_output(source.t, request.time)
    if isinstance(source, Collected):
        return _of_sweep(source, request, output)
    return _of_result(source, request, -1 if output is None else output)


def _of_result(result: Result, request: Request, output: int) -> Callable[[], Figure]:
    if len(request.observables) > MOST_OBSERVABLES:
        raise InputError(f"--observable: a figure has room for {MOST_OBSERVABLES}")
    names = request.observables or Vocabulary(result.case).ranked(result.observables)[:MOST_OBSERVABLES]
    at = {axis: _coordinate(paired_axes(result), axis, text) for axis, text in request.at.items()}
    return {
        "mean": lambda: draw_mean(result, output, at),
        "maps": lambda: draw_maps(result, output),
        "observables": lambda: draw_observables(result, names),
        "errors": lambda: draw_errors(result, names),
        "sobol": lambda: draw_sobol(result, names),
        "samples": lambda: draw_samples(result),
        "checks": lambda: draw_checks(result),
    }[request.figure]


def _of_sweep(sweep: Collected, request: Request, output: int | None) -> Callable[[], Figure]:
    if len(request.observables) > 1:
        raise InputError("--observable: a phase diagram shows one")
    name = (request.observables or words_of(sweep).ranked(sweep.observables))[0]
    held = dict(_index_of(sweep, key, text) for key, text in request.at.items())
    return lambda: draw_phase(sweep, name, output, held)


def _require(option: str, value: str, known: Collection[str]) -> None:
    if value not in known:
        listed = ", ".join(list(known)[:30]) + (", ..." if len(known) > 30 else "")
        raise InputError(f"{option}: expected one of {listed}; found {value!r}")


def _nearest_output(t: Floats, time: float) -> int:
    if not t[0] <= time <= t[-1] * (1 + 1e-5):  # the end as we print it, to six digits
        raise InputError(f"--time: the outputs run from {t[0]:g} to {t[-1]:g}; found {time:g}")
    output = int(np.abs(t - time).argmin())
    if f"{t[output]:g}" != f"{time:g}":
        log.info(f"the output nearest to t = {time:g} is at t = {t[output]:g}")
    return output


def _coordinate(grid: Mapping[str, Floats], axis: str, text: str) -> float:
    if not grid:
        raise InputError("--at: this result has nothing to cut, as each curve is drawn whole")
    _require("--at", axis, grid)
    centres = grid[axis]
    half = (centres[1] - centres[0]) * (0.5 + 1e-9)
    value = _number(text)
    if not centres[0] - half <= value <= centres[-1] + half:
        raise InputError(f"--at: expected a value of {axis} on its grid; found {text!r}")
    return value


def _index_of(sweep: Collected, key: str, text: str) -> tuple[str, int]:
    """The key's dimension, and the first place along it with that value."""
    homes = {name: dimension for dimension, keys in sweep.dimensions.items() for name in keys}
    _require("--at", key, homes)
    values = sweep.dimensions[homes[key]][key]
    if _number(text) in values:
        return homes[key], values.index(_number(text))
    _require(f"--at {key}", text, texts_of(values))
    return homes[key], texts_of(values).index(text)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
