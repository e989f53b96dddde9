"""What a case's coefficients and inflow do in time, found before the run at a few places and inputs.

Nothing here checks a value: one that is invalid counts as 0, and the run names it if it gets there.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Floats
from ..case.expression import Expression
from ..case.syntax import Evaluate
from ..errors import InputError
from ..grid import INFLOW, Grid
from ..points import Points
from .signals import RESOLUTION, Signal, TooBusyError, Trace, traced, uneven_times

# Intervals to begin with, each of which is split at least once. A text shows where else to look, and a callable
# does not. One that branches on t takes a call for each time.
_FOR_A_TEXT, _FOR_A_CALLABLE, _IN_SINGLE_CALLS = 2**9, 2**13, 2**12
_FOR_A_STEP, _MOST_AT_FIRST = 4, 2**15
_MOST_VALUES, _MOST_TIMES, _MOST_CALLS = 2**22, 2**19, 2**18
_PLACES, _PLACES_OF_A_CALLABLE, _PLACES_OF_A_LABEL = 16, 32, 5
_LARGEST_VALUE = 1e100
# A stretch that is too busy to follow is cut to this fraction, down to that of the run.
_EXCERPT, _SHORTEST_EXCERPT = 1 / 64, 1e-8


@dataclass(frozen=True)
class Forcing:
    """A part of the value of the model's `key` that varies in time.

    Attributes:
        jumps: The times of the jumps that all places and inputs share.
        is_local: Whether it needs short steps only where its trace does. If not, it may need them at any time.
        has_moving_jumps: Whether it may have other jumps.
        shortest_stay: About the least time between two of those, at one place.
    """

    key: str
    trace: Trace
    jumps: Floats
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


def forcings_of(values: Mapping[str, Expression], grid: Grid, probes: Points, end: float, step: float) -> list[Forcing]:
    """Follow all of a model's values that depend on t, more finely than a run with this `step` would."""
    with np.errstate(all="ignore"):
        return [
            forcing
            for key, value in values.items()
            if "t" in value.variables
            for forcing in _forcings(key, value, grid, probes, end, min(int(_FOR_A_STEP * end / step), _MOST_AT_FIRST))
        ]


def _forcings(key: str, value: Expression, grid: Grid, probes: Points, end: float, fewest: int) -> Iterator[Forcing]:
    for part, switches in value.parts_in_time:
        places = _places(key, part, grid, probes)
        count = len(next(iter(places.values()), [0]))
        signal, intervals, most = partial(_at_once, part.evaluate, places), _FOR_A_TEXT, _MOST_TIMES
        if value.is_callable:
            intervals = max(intervals, fewest, _FOR_A_CALLABLE * (4 if count <= _PLACES_OF_A_LABEL else 1))
            if not _takes_many_times(part.evaluate, places, end):
                signal = partial(_one_by_one, part.evaluate, places)
                intervals, most = max(fewest, _IN_SINGLE_CALLS), _MOST_CALLS
        few = {name: column[:, :_PLACES_OF_A_LABEL] for name, column in _shaped(places).items()}
        labels = [partial(_at_once, switch.label, few) for switch in switches]
        most = max(min(most, _MOST_VALUES // count), 3 * intervals)
        trace, is_whole = _followed(value.key, signal, labels, end, intervals, most)

        times, takes_part = trace.jumps
        is_shared = np.full(len(times), is_whole)
        for column in places.values():  # a jump that waits for some value of a variable depends on it
            least = np.where(takes_part, column, np.inf).min(axis=1)
            greatest = np.where(takes_part, column, -np.inf).max(axis=1)
            is_shared &= (least < greatest) | (np.ptp(column) == 0)
        may_move = any(switch.may_jump and switch.variables != {"t"} for switch in switches)
        moves = may_move or not is_shared.all()
        stays = [np.diff(times[own & ~is_shared]) for own in takes_part.T]
        stays = [own for own in (own[own > 4 * trace.resolution] for own in stays) if len(own)]
        # Two jumps may nearly meet by chance, at some times or places.
        shortest = np.median([np.quantile(own, 0.1, method="lower") for own in stays]) if stays else np.inf
        is_local = is_whole and trace.is_synchronous and not moves
        yield Forcing(key, trace, times[is_shared], is_local, moves, float(shortest))


def _followed(
    key: str, signal: Signal, labels: Sequence[Signal], end: float, intervals: int, most: int
) -> tuple[Trace, bool]:
    """The trace of the whole run, or else of a busy excerpt; and whether it is whole."""
    start, length = 0.0, end
    while length > _SHORTEST_EXCERPT * end:
        try:
            times = uneven_times(start, start + length, intervals)
            return traced(signal, labels, times, RESOLUTION * end, most), length == end
        except TooBusyError as busy:
            length *= _EXCERPT
            start, intervals = min(max(0.0, busy.time - length / 2), end - length), _FOR_A_TEXT
    raise InputError(f"{key}: it varies in t faster than any step could follow, or it is random")


def _places(key: str, part: Expression, grid: Grid, probes: Points) -> dict[str, Floats]:
    """The variables of a part other than t, as [place]. The inputs are the probes', and then mixtures of those."""
    inputs = sorted(part.variables & probes.values.keys())
    coordinates = part.variables - {"t", *inputs}
    if len(inputs) == 1 and not coordinates:
        return {inputs[0]: np.unique(probes.values[inputs[0]])}
    count = max(_PLACES_OF_A_CALLABLE if part.is_callable else _PLACES, len(probes))
    everywhere = scattered_places(grid, count, at_inflow=key == "inflow")
    places = {name: everywhere[name] for name in sorted(coordinates)}
    for name, fractions in zip(inputs, scattered(count, len(inputs) + 7)[7:], strict=True):
        choices = np.unique(column := probes.values[name])
        places[name] = np.append(column, choices[(fractions * len(choices)).astype(int)])[:count]
    return places


def _shaped(places: Mapping[str, Floats]) -> dict[str, Floats]:
    return {name: column.reshape(1, -1, 1) for name, column in places.items()}


def _at_once(evaluate: Evaluate, places: Mapping[str, Floats], times: Floats) -> Floats:
    values = np.zeros((len(times), max((column.size for column in places.values()), default=1), 1))
    try:
        values[:] = evaluate({**_shaped(places), "t": times.reshape(-1, 1, 1)})
    except Exception:  # only a user's callable can raise
        return _one_by_one(evaluate, places, times)
    return _finite(values)


def _one_by_one(evaluate: Evaluate, places: Mapping[str, Floats], times: Floats) -> Floats:
    values = np.zeros((len(times), 1, max((column.size for column in places.values()), default=1), 1))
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
