"""The [grid] table."""

from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..grid import PERIODIC, REFLECTING, Axis, Grid
from . import schema
from .table import Table


def read_grid(table: Table) -> Grid:
    """Read [grid], whose axes are either x and w, or x1, x2, w1 and w2."""
    table.allow_only((*schema.LINE_AXES, *schema.PLANE_AXES))
    if not any(name in table for name in schema.PLANE_AXES):
        grid = Grid(_read_axis(table.table("w")), _read_space(table, "x"))
        _refuse_too_many(grid.cells, schema.MOST_CELLS, "cells")
    else:
        for name in schema.LINE_AXES:
            if name in table:
                raise table.error(name, f"with two velocities the axes are x1, x2, w1 and w2; call this one {name}1")
        if "x2" in table and "x1" not in table:
            raise table.error("x2", "a single axis in space is called x1")
        w1, w2 = (_read_axis(table.table(name)) for name in ("w1", "w2"))
        grid = Grid(w1, _read_space(table, "x1"), w2, _read_space(table, "x2"))
        _refuse_too_many(grid.w_cells, schema.MOST_CELLS_OF_A_PLANE, "cells of velocity")
        _refuse_too_many(grid.x_cells, schema.MOST_CELLS_OF_A_PLANE, "cells of space")
    for (x, w), x_name, w_name in zip(grid.directions, grid.space, grid.velocity, strict=False):
        if REFLECTING in x.ends and w.min != -w.max:
            raise table.error(w_name, f"a wall in {x_name} turns {w_name} into -{w_name}, so min must equal -max")
    return grid


def grid_tables(grid: Grid) -> dict[str, dict[str, Any]]:
    """The table of each axis, from which `read_grid` would make this grid."""
    tables: dict[str, dict[str, Any]]
    tables = {name: {"min": axis.min, "max": axis.max, "cells": axis.cells} for name, axis in grid.axes.items()}
    for name, axis in grid.space.items():
        tables[name]["boundary"] = axis.ends[0] if axis.ends[0] == axis.ends[1] else axis.ends
    return tables


def _refuse_too_many(cells: int, limit: int, noun: str) -> None:
    if cells > limit:
        raise InputError(
            f"grid: {cells:,} {noun} would need {cells * 8 / 1e9:,.1f} GB of memory or more for each copy of f; "
            f"the limit is {limit:,} {noun}"
        )


def _read_space(grid: Table, name: str) -> Axis | None:
    if name not in grid:
        return None
    return replace(_read_axis(grid.table(name), schema.SPACE_AXIS), ends=_read_ends(grid.table(name)))


def _read_axis(table: Table, keys: schema.Keys = schema.AXIS) -> Axis:
    table.declare(keys)
    axis = Axis(*table.interval("min", "max"), table.read("cells"))
    size = axis.extent
    if not 1 / schema.LARGEST_COORDINATE <= size <= schema.LARGEST_COORDINATE:
        raise InputError(f"{table.path}: bounds of size {size:g} are out of range; choose other units")
    if axis.cells <= schema.MOST_CELLS and axis.spacing < 1e-12 * size:
        raise InputError(f"{table.path}: the cells are too narrow for double precision to tell apart")
    return axis


def _read_ends(table: Table) -> tuple[str, str]:
    key = schema.SPACE_AXIS["boundary"]
    given = table.value("boundary", key.default)
    pair = given if isinstance(given, list | tuple) and len(given) == 2 else (given, given)
    low, high = (Table({"boundary": end}, table.path).choice("boundary", key.choices) for end in pair)
    if (low == PERIODIC) != (high == PERIODIC):
        raise table.error("boundary", "an axis is periodic at both ends or at neither")
    return low, high
