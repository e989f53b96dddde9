"""Whether f may have a *front*: a jump in space, or a rise too steep for the cells, at which a linear flux would ring.

It is decided once for a case, so it depends neither on the batches nor on the ranks.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..case.expression import Expression
from ..grid import Grid
from ..points import Points

# On cells this many times finer, a difference of this order is nothing for what the grid resolves. Over 2^order and
# the range along a line, it passes the limit for a jump of 3%, or for a Gaussian whose deviation is under half a cell.
_FINER, _ORDER, _LIMIT = 3, 12, 3e-3
_ROUND_OFF = 1e-9
# In the plane, the most lines to look along for each other axis.
_LINES = 12


def has_fronts(
    initial: Expression, coefficients: Iterable[Expression], grid: Grid, probes: Points, times: Sequence[float]
) -> bool:
    """Whether agents enter through an end, or the data or a coefficient at these `times` has a front at a probe."""
    if grid.is_open:
        return True
    return any(
        _has_front(value, grid, direction, fixed, is_carried=value is initial)
        for value in (initial, *coefficients)
        for direction, name in enumerate(grid.space)
        if value is initial or name in value.variables
        for fixed in _distinct_arguments(value, probes, times)
    )


def _distinct_arguments(value: Expression, probes: Points, times: Sequence[float]) -> list[dict[str, float]]:
    names = sorted(value.variables & probes.values.keys())
    rows = {tuple(probes.values[name][k] for name in names) for k in range(len(probes))}
    times = times if "t" in value.variables else [0.0]
    return [dict(zip(names, row, strict=True), t=time) for row in rows for time in times]


@np.errstate(all="ignore")
def _has_front(value: Expression, grid: Grid, direction: int, fixed: Mapping[str, float], *, is_carried: bool) -> bool:
    """What `is_carried` by transport must also join up with itself round a periodic end, or in a wall's mirror."""
    along = list(grid.space)[direction]
    try:
        values = _on_lines(value, grid, along, fixed)
    except Exception:  # a callable need only work at the centres
        return True
    if is_carried:
        if not grid.space[along].is_periodic:
            values = np.concatenate([values, np.flip(values, (direction, -1))], axis=-1)
        values = values.take(range(values.shape[-1] + _ORDER), axis=-1, mode="wrap")
    peak = np.abs(values).max()
    if not peak:
        return is_carried  # its mass lies between the lines
    variation = np.ptp(values, axis=-1).max() + _ROUND_OFF * peak
    return not np.abs(np.diff(values, _ORDER)).max(initial=0) <= _LIMIT * 2**_ORDER * variation


def _on_lines(value: Expression, grid: Grid, along: str, fixed: Mapping[str, float]) -> Floats:
    """The values[each velocity, any other position, finer position `along` that axis]. Unused axes have length 1."""
    others = {name: axis for name, axis in (grid.velocity | grid.space).items() if name != along}
    axes = {
        name: replace(axis, cells=min(axis.cells, _LINES)) if grid.is_planar else axis for name, axis in others.items()
    }
    axes[along] = replace(grid.space[along], cells=_FINER * grid.space[along].cells)
    place = dict(zip(axes, np.ix_(*(axis.centres for axis in axes.values())), strict=True))
    values = value({**fixed, **place})
    return np.array(values, ndmin=len(axes))
