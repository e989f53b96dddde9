"""The [model], [observables], [time] and [grid] tables."""

import math
import re
import reprlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Final, Literal, TypeAlias, cast

import numpy as np

from ..errors import InputError
from ..grid import PERIODIC, REFLECTING, Axis, Grid
from ..scheme import Scheme
from . import schema
from .data.initial import read_initial
from .data.inlining import refuse_too_much
from .expression import Expression, Source
from .inputs import InputSpec
from .support import Feature, facts_of, refuse_unsupported
from .table import Table, as_number

_RESULT_AXES = ("input", "quantile", "component")

ADAPTIVE: Final = "adaptive"
# The longest step; or times from 0 on, each with the longest step from there to the next.
Step: TypeAlias = float | tuple[tuple[float, float], ...] | Literal["adaptive"]


@dataclass(frozen=True)
class ModelSpec:
    """A model's name, and the expression under each of its keys that has one."""

    name: str
    values: dict[str, Expression]  # no "kernel" when it is local; a vector as "drift1" and "drift2"
    sources: dict[str, Source | list[Source]]  # as a result's case states them


@dataclass(frozen=True)
class TimeSpec:
    outputs: tuple[float, ...]  # from 0 to the end
    every: float | None
    step: Step | None

    @property
    def is_given(self) -> bool:
        """Whether the case states its steps."""
        return self.step not in (None, ADAPTIVE)


def _variables(wanted: Iterable[str], grid: Grid, inputs: Collection[str]) -> list[str]:
    if not grid.is_planar:
        return [*(name for name in wanted if grid.x or name not in ("x", "xs", "r")), *inputs]
    in_the_plane: dict[str, Iterable[str]] = {"x": grid.space, "w": grid.velocity, "t": "t"}
    return [*(variable for name in wanted for variable in in_the_plane.get(name, ())), *inputs]


def read_model(table: Table, grid: Grid, inputs: Mapping[str, InputSpec]) -> ModelSpec:
    """Read [model], whose expressions may use the axes of `grid` and the random `inputs`."""
    model = ModelSpec(table.declare_variant("name", schema.MODELS), {}, {})
    if grid.is_planar:
        _check_for_the_plane(table, inputs)
    _join_model_keys(table, grid)
    for name, value in table.read_all().items():
        key = table.declared[name]
        for reserved in key.reserves:
            if reserved in inputs:
                raise InputError(
                    f"random.{reserved}: {reserved!r} already has a meaning beside model.{name}; choose another name"
                )
        allowed = [*key.variables, *inputs] if name == "kernel" else _variables(key.variables, grid, inputs)
        if isinstance(value, str) and value in key.choices:
            model.sources[name] = value
        elif grid.is_planar and key.kind == "vector":
            parts = _read_vector(table, name, allowed)
            model.values.update({f"{name}{number}": part for number, part in enumerate(parts, start=1)})
            model.sources[name] = [part.source for part in parts]
        elif name == "initial" and isinstance(value, Mapping):
            model.values[name] = read_initial(table.table(name), grid)
            model.sources[name] = model.values[name].source
        else:
            model.values[name] = Expression.parse(value, table.key(name), allowed)
            model.sources[name] = model.values[name].source
    if isinstance(data := model.sources["initial"], dict):
        refuse_too_much([data, *(law.parameters for law in inputs.values())], table.key("initial"))
    return model


def _join_model_keys(table: Table, grid: Grid) -> None:
    if grid.is_open and "inflow" not in table:
        raise table.error("inflow", "an inflow boundary needs it: the f of the agents that enter, or 0 for none")
    if "inflow" in table and not grid.is_open:
        raise table.error("inflow", 'no boundary lets it in; give an axis of space boundary = "inflow"')
    if grid.x is None and "kernel" in table.declared and table.declared["kernel"].default is schema.REQUIRED:
        table.amend("kernel", default=schema.LOCAL_KERNEL)  # all agents are at one place, so it has no effect
    if "potential" in table.declared and not ("interaction" in table or "potential" in table):
        if "kernel" in table:
            raise table.error("kernel", "it has nothing to weigh; add `interaction` or `potential`, or remove it")
        table.amend("kernel", default=None)


def _read_vector(table: Table, key: str, variables: Collection[str]) -> list[Expression]:
    """The two components of a vector, for which one number may stand."""
    given = table.read(key)
    parts = [given, given] if isinstance(given, int | float) else given
    if not (isinstance(parts, list | tuple) and len(parts) == 2):
        raise table.error(key, "with two velocities it is a list of two, its components along w1 and w2")
    return [Expression.parse(part, f"{table.key(key)}[{number}]", variables) for number, part in enumerate(parts, 1)]


def _check_for_the_plane(table: Table, inputs: Collection[str]) -> None:
    """These checks precede the parsing, which would only report an unknown name."""
    facts = facts_of({"model": {name: table.value(name) for name in table.names()}}) | {Feature.TWO_VELOCITIES: ""}
    if re.search(r"\b([wx]s[12]?|r)\b", text := str(table.value("interaction", ""))) and not text.startswith("<"):
        facts[Feature.PARTNER] = ""
    if isinstance(table.value("initial", ""), Mapping):
        facts[Feature.INITIAL_DATA] = ""
    refuse_unsupported(facts)
    for axis in schema.PLANE_AXES:
        if axis in inputs:
            raise InputError(f"random.{axis}: {axis!r} is an axis in the plane; choose another name")


def read_observables(table: Table, grid: Grid, inputs: Collection[str], method: str) -> dict[str, Expression]:
    """Read [observables] into the expression that each integrates against f. `method` is the method's name."""
    variables = _variables(schema.OBSERVABLE.variables, grid, inputs)
    axes = [*schema.OBSERVABLE.variables, *grid.axes, *_RESULT_AXES]
    if method in schema.GALERKIN_METHODS:
        axes.append("mode")
    for name in table.names():
        if name in schema.BUILT_IN_OBSERVABLES or (grid.is_planar and name in schema.PLANAR_OBSERVABLES):
            raise table.error(name, "this observable is always computed; choose another name")
        if name in axes:  # xarray could not open the result
            raise table.error(name, f"this is the name of an axis; choose another, such as mean_{name}")
        # The name becomes an HDF5 group and a CSV header, where it must not pass for a path or a formula.
        if not re.fullmatch(r"\w[\w -]{0,99}", name):
            raise table.error(name, "a name takes up to 100 letters, digits, _, and inner spaces or dashes")
    return {name: Expression.parse(table.value(name), table.key(name), variables) for name in table.names()}


def read_scheme(table: Table) -> Scheme:
    table.declare(schema.SCHEME)
    scheme = Scheme(**table.read_all())
    if scheme.order == 3:
        raise table.error("order", "choose 2 or 4, found 3")
    if scheme.order == 4 and scheme.stepper != schema.SCHEME["stepper"].default:
        raise table.error("stepper", f"{scheme.stepper} is for scheme.order = 2. Leave it out, as order 4 has its own")
    return scheme


def read_time(table: Table) -> TimeSpec:
    """Read [time]. The outputs are sorted, and always hold 0 and the end."""
    table.declare(schema.TIME)
    end, step, every = table.read("end"), _read_step(table), table.read("every")
    between = _multiples(table, every, end) if every else _listed_outputs(table, end)
    return TimeSpec(tuple(sorted({0.0, *between, end})), every, step)


def _read_step(table: Table) -> Step | None:
    given, expected = table.value("step", 0), f'expected a number, "{ADAPTIVE}", or pairs such as [[0, 0.01], [1, 0.5]]'
    if isinstance(given, str):
        if given != ADAPTIVE:
            raise table.error("step", f"{expected}, found {reprlib.repr(given)}")
        return ADAPTIVE
    pairs = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(pairs, list | tuple):
        return cast(float | None, table.read("step"))
    if len(pairs) > schema.MOST_DATA // 2:
        raise table.error("step", f"lists {len(pairs):,} pairs, and the limit is {schema.MOST_DATA // 2:,}")
    if not (pairs and all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs)):
        raise table.error("step", f"{expected}, found {reprlib.repr(pairs)}")
    starts, steps = ([as_number(number, table.key("step")) for number in column] for column in zip(*pairs, strict=True))
    if starts[0] != 0 or any(later <= time for time, later in pairwise(starts)):
        raise table.error("step", f"the times of [from, step] must begin at 0 and rise, found {reprlib.repr(starts)}")
    if min(steps) <= 0:
        raise table.error("step", f"each step must be positive, found {min(steps):g}")
    return tuple(zip(starts, steps, strict=True))


def _multiples(table: Table, every: float, end: float) -> list[float]:
    if end / every > schema.MOST_OUTPUTS:
        raise table.error("every", f"gives {end / every:.3g} outputs, and the limit is {schema.MOST_OUTPUTS:,}")
    # Rounded so that 3 * 0.1 is labelled 0.3, and a multiple that is the end appears once.
    return [float(f"{count * every:.15g}") for count in range(1, math.ceil(end / every - 1e-9))]


def _listed_outputs(table: Table, end: float) -> list[float]:
    listed = table.value("outputs", [])
    if not isinstance(listed, list | tuple | range | np.ndarray):
        raise table.error("outputs", "expected a list of times, such as [1, 3, 6]")
    if len(listed) > schema.MOST_OUTPUTS:
        raise table.error("outputs", f"lists {len(listed):,} times, and the limit is {schema.MOST_OUTPUTS:,}")
    times = [as_number(time, table.key("outputs")) for time in listed]
    for time in times:
        if not 0 <= time <= end:
            raise table.error("outputs", f"{time:g} lies outside the run, from 0 to time.end = {end:g}")
    return times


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
