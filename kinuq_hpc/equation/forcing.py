"""What a case's coefficients and inflow do in time, found before the run at a few places and inputs.

Nothing here checks a value: one that is invalid counts as 0, and the run names it if it gets there.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Flags, Floats
from ..case.expression import Expression
from ..case.structure import Switch
from ..case.syntax import Evaluate
from ..errors import InputError
from ..grid import INFLOW, Grid
from ..points import Points
from .signals import RESOLUTION, TooBusyError, Trace, traced, uneven_times

# Intervals to begin with, each of which is split at least once. A text shows where else to look, and a callable
# does not. One that branches on t takes a call for each time.
_FOR_A_TEXT, _FOR_A_CALLABLE, _IN_SINGLE_CALLS = 2**9, 2**13, 2**12
_FOR_A_STEP, _MOST_AT_FIRST = 4, 2**15
_MOST_VALUES, _MOST_TIMES, _MOST_CALLS = 2**22, 2**19, 2**18
_PLACES, _PLACES_OF_A_CALLABLE, _PLACES_OF_A_PEAK = 16, 32, 5
_LARGEST_VALUE = 1e100
# A stretch that is too busy to follow is cut to this fraction, down to that of the run.
_EXCERPT, _SHORTEST_EXCERPT = 1 / 64, 1e-8


@dataclass(frozen=True)
class Forcing:
    """A part of the value of the model's `key` that varies in time.

    Attributes:
        probed: How many of the trace's places come first, with the inputs of the probes.
        jumps: The times of the jumps that all places and inputs share.
        is_whole: Whether the trace covers the run, and not only a busy excerpt.
        is_local: Whether it needs short steps only where its trace does. If not, it may need them at any time.
        has_moving_jumps: Whether it may have other jumps.
        shortest_stay: About the least time between two of those, at one place.
    """

    key: str
    trace: Trace
    probed: int
    jumps: Floats
    is_whole: bool
    is_local: bool
    has_moving_jumps: bool
    shortest_stay: float


def scattered(count: int, dimensions: int) -> Floats:
    """Fractions[dimension, point] that fill the unit cube evenly, beginning in its middle: Roberts' sequence."""
    root = 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (dimensions + 1))
    return np.asarray((0.5 + np.outer(root ** -np.arange(1.0, dimensions + 1), np.arange(count))) % 1)


def scattered_places(grid: Grid, count: int, *, at_inflow: bool = False) -> dict[str, Floats]:
    """Every coordinate that a value may read, as [place], all over the grid or its open boundaries."""
    axes = grid.axes | ({} if grid.is_planar else {"ws": grid.w} | ({"xs": grid.x} if grid.x else {}))
    *fractions, distances = scattered(count, len(axes) + 1)
    places = {name: axis.min + axis.length * own for (name, axis), own in zip(axes.items(), fractions, strict=True)}
    places["r"] = distances * (grid.x.length / (1 + grid.x.is_periodic) if grid.x else 0.0)
    if "ws" in places:
        places["z"] = places["w"] - places["ws"]
    if at_inflow:
        sides = [
            (name, end)
            for name, axis in grid.space.items()
            for end, kind in zip((axis.min, axis.max), axis.ends, strict=True)
            if kind == INFLOW
        ]
        for number, (name, end) in enumerate(sides):
            places[name][number :: len(sides)] = end
    return places


def forcings_of(
    values: Mapping[str, Expression], grid: Grid, probes: Points, spread: Points, end: float, step: float
) -> list[Forcing]:
    """Follow all of a model's values that depend on t, more finely than a run with this `step` would.

    The inputs are those of the `probes`, at which rates are judged, and some that are `spread` over their laws.
    """
    forcings, fewest = [], min(int(_FOR_A_STEP * end / step), _MOST_AT_FIRST)
    for key, value in values.items():
        for part, switches in value.parts_in_time if "t" in value.variables else ():
            places, probed = _places(part, grid, probes, spread, at_inflow=key == "inflow")
            with np.errstate(all="ignore"):
                trace, is_whole = _followed(part, switches, places, end, fewest)
            times, takes_part = trace.jumps
            is_shared = _is_shared(takes_part, places) & is_whole
            moves = not is_shared.all() or any(own.may_jump and own.variables != {"t"} for own in switches)
            stay = _shortest_stay(times[~is_shared], takes_part[~is_shared], trace.resolution)
            is_local = is_whole and trace.is_synchronous and not moves
            forcings.append(Forcing(key, trace, probed, times[is_shared], is_whole, is_local, moves, stay))
    return forcings


def _places(
    part: Expression, grid: Grid, probes: Points, spread: Points, *, at_inflow: bool
) -> tuple[dict[str, Floats], int]:
    """The variables of a part other than t, as [place]; and how many places come first with the probes' inputs."""
    inputs = part.variables & probes.values.keys()
    coordinates = part.variables - inputs - {"t"}
    probed = max(
        (_PLACES_OF_A_CALLABLE if part.is_callable else _PLACES) * bool(coordinates), len(probes) if inputs else 1
    )
    everywhere = scattered_places(grid, probed + len(spread) * bool(inputs), at_inflow=at_inflow)
    places = {name: np.append(np.resize(probes.values[name], probed), spread.values[name]) for name in inputs}
    return places | {name: everywhere[name] for name in coordinates}, probed


def _followed(
    part: Expression, switches: Sequence[Switch], places: Mapping[str, Floats], end: float, fewest: int
) -> tuple[Trace, bool]:
    """The trace of the whole run, or else of a busy excerpt; and whether it is whole."""
    signal, intervals, most = partial(_at_once, part.evaluate, places), _FOR_A_TEXT, _MOST_TIMES
    if part.is_callable and _takes_many_times(part.evaluate, places, end):
        intervals = max(fewest, _FOR_A_CALLABLE)
    elif part.is_callable:
        signal, intervals, most = (
            partial(_one_by_one, part.evaluate, places),
            max(fewest, _IN_SINGLE_CALLS),
            _MOST_CALLS,
        )
    most = max(min(most, _MOST_VALUES // _count(places)), 3 * intervals)
    few = {name: column[:_PLACES_OF_A_PEAK] for name, column in places.items()}
    labels = [partial(_at_once, switch.label, places if switch.may_jump else few) for switch in switches]

    start, length = 0.0, end
    while length > _SHORTEST_EXCERPT * end:
        try:
            times = uneven_times(start, start + length, intervals)
            return traced(signal, labels, times, RESOLUTION * end, most), length == end
        except TooBusyError as busy:
            length *= _EXCERPT
            start, intervals = min(max(0.0, busy.time - length / 2), end - length), _FOR_A_TEXT
    raise InputError(f"{part.key}: it varies in t faster than any step could follow, or it is random")


def _is_shared(takes_part: Flags, places: Mapping[str, Floats]) -> Flags:
    """For each of the jumps[jump, place], whether it comes at more than one value of every variable."""
    is_shared = np.ones(len(takes_part), bool)
    for column in (column for column in places.values() if np.ptp(column) > 0):
        least, greatest = np.where(takes_part, column, np.inf), np.where(takes_part, column, -np.inf)
        is_shared &= least.min(axis=1) < greatest.max(axis=1)
    return is_shared


def _shortest_stay(times: Floats, takes_part: Flags, resolution: float) -> float:
    """A short time between jumps at a typical place. Not the least, as two jumps may nearly meet by chance."""
    stays = (np.diff(times[own]) for own in takes_part.T)
    short = [np.quantile(own, 0.1, method="lower") for own in (own[own > 4 * resolution] for own in stays) if len(own)]
    return float(np.quantile(short, 0.25, method="lower")) if short else np.inf


def _count(places: Mapping[str, Floats]) -> int:
    return max(map(len, places.values()), default=1)


def _shaped(places: Mapping[str, Floats]) -> dict[str, Floats]:
    return {name: column.reshape(1, -1, 1) for name, column in places.items()}


def _at_once(evaluate: Evaluate, places: Mapping[str, Floats], times: Floats) -> Floats:
    values = np.zeros((len(times), _count(places), 1))
    try:
        values[:] = evaluate({**_shaped(places), "t": times.reshape(-1, 1, 1)})
    except Exception:  # only a user's callable can raise
        return _one_by_one(evaluate, places, times)
    return _finite(values)


def _one_by_one(evaluate: Evaluate, places: Mapping[str, Floats], times: Floats) -> Floats:
    values = np.zeros((len(times), 1, _count(places), 1))
    shaped = _shaped(places)
    for row, time in zip(values, times.tolist(), strict=True):
        with suppress(Exception):
            row[:] = evaluate({**shaped, "t": time})
    return _finite(values[:, 0])


def _finite(values: Floats) -> Floats:
    return np.where(np.abs(values[..., 0]) < _LARGEST_VALUE, values[..., 0], 0.0)


def _takes_many_times(evaluate: Evaluate, places: Mapping[str, Floats], end: float) -> bool:
    """Whether a callable gives for an array of times what it gives for each."""
    times = uneven_times(0.0, end, 32)
    each = _one_by_one(evaluate, places, times)
    try:
        values = np.asarray(evaluate({**_shaped(places), "t": times.reshape(-1, 1, 1)}), float)
        return values.ndim == 3 and len(values) == len(times) and np.allclose(_finite(values), each, 1e-12, 0)
    except Exception:
        return False
