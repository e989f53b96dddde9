"""An initial distribution from observations or a histogram, deposited in the cells by exact overlap."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError
from ...grid import Axis, Grid
from .. import schema
from ..expression import Expression
from ..table import Table
from .inlining import read_source

# Data may pass an end by this fraction of its size, since offset + scale * value is rounded.
_ROUNDING = 1e-12


def read_initial(table: Table, grid: Grid) -> Expression:
    """Read a table of data as an expression, to be evaluated at all the centres of `grid` or of a coarser one."""
    entries = _read_entries(table, grid)
    density = lru_cache(maxsize=16)(partial(_density, *_intervals(entries, table, grid), grid.is_periodic))
    axes = ("w", "x") if "x" in entries else ("w",)

    def evaluate(values: Mapping[str, Any]) -> Floats:
        w, x = (np.asarray(values[axis] if axis in axes else 0) for axis in ("w", "x"))
        cell, lane = (np.arange(centres.size).reshape(centres.shape) for centres in (w, x))
        is_on_ends = tuple(np.abs(w.ravel()[[0, -1]] - (grid.w.min, grid.w.max)) < grid.w.length / w.size / 4)
        return np.asarray(density(w.size, x.size, is_on_ends)[cell, lane] / grid.volume)

    return Expression(table.path, entries, frozenset(axes), evaluate)


def _read_entries(table: Table, grid: Grid) -> dict[str, Any]:
    """The table's checked entries, as a result's case states them."""
    table.declare(schema.INITIAL_DATA)
    entries = {"source": read_source(table), "scale": table.read("scale"), "offset": table.read("offset")}
    if entries["scale"] == 0:
        raise table.error("scale", "cannot be zero")
    if "x" in table and grid.x is None:
        raise table.error("x", "the grid has no x; remove this key, or add grid.x")
    if "width" in table:
        entries["width"] = table.read("width")

    is_histogram = "low" in table or "high" in table
    if is_histogram and ("values" in table or "width" in table):
        raise InputError(f"{table.path}: `low` and `high` give the bins, so leave out `column`, `values` and `width`")
    first, *others = (("low", "high") if is_histogram else ("values",)) + (("x",) if "x" in table else ())
    entries[first] = table.numbers(first)
    count = len(entries[first])
    for key in others:
        entries[key] = table.numbers(key)
        if len(entries[key]) != count:
            raise table.error(key, f"it has {len(entries[key]):,} numbers, but `{first}` has {count:,}")
    if is_histogram or "weights" in table:
        entries["weights"] = table.weights("weights", count)
    return entries


def _intervals(entries: Mapping[str, Any], table: Table, grid: Grid) -> tuple[Floats, Floats, Floats | None, Floats]:
    """Return each row's two ends in w, its x and its mass, with the axes scaled to run from 0 to 1."""
    with np.errstate(over="ignore"):  # what overflows is outside the grid
        low, high = _edges(entries, table)
        weights = np.array(entries.get("weights", np.ones(len(low))))
        held = weights > 0  # an empty bin may lie anywhere
        low, high = np.sort(entries["offset"] + entries["scale"] * np.stack([low[held], high[held]]), axis=0)
    fix = "widen grid.w, delete those rows, or change `scale` and `offset` (w = offset + scale * value)"
    _refuse_outside(low, high, "w", grid.w, table, fix + (", or lessen `width`" if "width" in entries else ""))
    x = None
    if grid.x and "x" in entries:
        x = np.array(entries["x"])[held]
        _refuse_outside(x, x, "x", grid.x, table, "widen grid.x, or delete those rows")
        x = _scaled(x, grid.x)
    masses = weights[held] / weights.max()  # first, so that the sum cannot overflow
    return _scaled(low, grid.w), _scaled(high, grid.w), x, masses / masses.sum()


def _edges(entries: Mapping[str, Any], table: Table) -> tuple[Floats, Floats]:
    """The two ends [row] of each interval, in the file's units."""
    if "values" in entries:
        values, half = np.array(entries["values"]), entries.get("width", 0) / 2
        return values - half, values + half
    low, high = np.array(entries["low"]), np.array(entries["high"])
    if (low > high).any():
        row = int(np.argmax(low > high))
        raise table.error("low", f"bin {row + 1} is reversed: it runs from {low[row]:g} to {high[row]:g}")
    return low, high


def _refuse_outside(low: Floats, high: Floats, name: str, axis: Axis, table: Table, fix: str) -> None:
    slack = _ROUNDING * max(abs(axis.min), abs(axis.max))
    outside = (low < axis.min - slack) | (high > axis.max + slack)
    if outside.any():
        source = table.value("source", "") or "the data"
        raise InputError(
            f"{table.path}: {outside.sum():,} of {len(low):,} rows of {source} reach outside grid.{name}, which runs "
            f"from {axis.min:.12g} to {axis.max:.12g}. They lie from {name} = {low[outside].min():.12g} to "
            f"{high[outside].max():.12g}; {fix}"
        )


def _scaled(coordinates: Floats, axis: Axis) -> Floats:
    return np.clip((coordinates - axis.min) / axis.length, 0, 1)


def _density(
    low: Floats,
    high: Floats,
    x: Floats | None,
    masses: Floats,
    wraps: bool,
    cells: int,
    x_cells: int,
    is_on_ends: tuple[bool, bool],
) -> Floats:
    """Deposit `_intervals` as a density [w, x] with a mean of 1. A point of `x` is one cell wide, so falls into two."""
    low, high = _between_nodes(low * cells, high * cells, cells, is_on_ends)
    if x is None:
        return _into_lanes(low, high, masses, cells, np.zeros(len(low), dtype=int), 1) * cells
    left, fraction = np.divmod(x * x_cells - 0.5, 1)
    lanes = np.concatenate([left, left + 1]).astype(int)
    lanes = lanes % x_cells if wraps else lanes.clip(0, x_cells - 1)
    portions = np.concatenate([masses * (1 - fraction), masses * fraction])
    return _into_lanes(np.tile(low, 2), np.tile(high, 2), portions, cells, lanes, x_cells) * (cells * x_cells)


def _between_nodes(low: Floats, high: Floats, cells: int, is_on_ends: tuple[bool, bool]) -> tuple[Floats, Floats]:
    """Where the outer cell's agents sit on the end, move what is narrow beside it inwards, to keep its mean."""
    middle = (low + high) / 2
    shift = (is_on_ends[0] * np.maximum(1.5 - middle, 0) - is_on_ends[1] * np.maximum(middle - (cells - 1.5), 0)) / 3
    is_narrow = high - low <= 1
    return low + shift * is_narrow, high + shift * is_narrow


def _into_lanes(low: Floats, high: Floats, masses: Floats, cells: int, lanes: Ints, lane_count: int) -> Floats:
    """Deposit `masses` from `low` to `high`, counted in cells, into [w, lane], in time linear in rows and cells."""
    # An interval of one cell is cut in two so as to keep its mean. It may reach a spare cell at each end.
    centre, half = (low + high) / 2 + 1, np.maximum(high - low, 1) / 2
    start, stop, density = centre - half, centre + half, masses / (2 * half)
    first = np.floor(start).astype(int)
    last = np.maximum(np.floor(stop).astype(int), first + 1)

    def summed(cell: Ints, amounts: Floats) -> Floats:
        sums = np.bincount(cell * lane_count + lanes, amounts, (cells + 2) * lane_count)
        return np.asarray(sums, dtype=float).reshape(-1, lane_count)

    def between(amounts: Floats) -> Floats:
        """For each cell, the sum over the intervals that cover it and both its faces."""
        amounts = amounts * (last > first + 1)
        return np.cumsum(summed(first + 1, amounts) - summed(last, amounts), axis=0)

    # The running sum leaves rounding errors in empty cells, which a count of the intervals does not.
    padded = np.where(between(np.sign(density)) > 0, np.maximum(between(density), 0), 0.0)
    padded += summed(first, density * (first + 1 - start)) + summed(last, density * np.maximum(stop - last, 0))
    padded[1] += padded[0]
    padded[-2] += padded[-1]
    return np.asarray(padded[1:-1])
