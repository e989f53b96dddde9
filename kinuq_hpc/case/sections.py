"""The tables of a case, each as a record with the function that validates it."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..grid import Grid
from ..scheme import Scheme
from . import schema
from .data.initial import read_initial
from .data.inlining import refuse_too_much
from .expression import Expression, Source
from .laws import InputSpec
from .table import Table, as_number


@dataclass(frozen=True)
class ModelSpec:
    name: str
    values: dict[str, Expression]  # no "kernel" when it is local; a vector as "drift1" and "drift2"
    sources: dict[str, Source | list[Source]]  # as a result's case states them


@dataclass(frozen=True)
class TimeSpec:
    outputs: tuple[float, ...]  # from 0 to the end
    every: float | None
    step: float | None


def _variables(wanted: Iterable[str], grid: Grid, inputs: Collection[str]) -> list[str]:
    if not grid.is_planar:
        return [*(name for name in wanted if grid.x or name not in schema.SPACE_VARIABLES), *inputs]
    in_the_plane: dict[str, Iterable[str]] = {"x": grid.space, "w": grid.velocity, "t": "t"}
    return [*(variable for name in wanted for variable in in_the_plane.get(name, ())), *inputs]


def read_model(table: Table, grid: Grid, inputs: Mapping[str, InputSpec]) -> ModelSpec:
    name = table.kind("name", schema.MODELS)
    defaults: dict[str, float | str | None] = dict(schema.MODEL_DEFAULTS[name])
    if grid.is_planar:
        _refuse_in_the_plane(table, name, inputs)
    if grid.is_open and "inflow" not in table:
        raise table.error("inflow", "an inflow boundary needs it: the f of the agents that enter, or 0 for none")
    if not grid.is_open:
        if "inflow" in table:
            raise table.error("inflow", 'no boundary lets it in; give an axis of space boundary = "inflow"')
        defaults["inflow"] = None
    if grid.x is None:  # every agent sees every other, so a kernel is optional and has no effect
        defaults.setdefault("kernel", schema.LOCAL_KERNEL)
    if name == "custom" and not ("interaction" in table or "potential" in table):
        if "kernel" in table:
            raise table.error("kernel", "it has nothing to weigh; add `interaction` or `potential`, or remove it")
        defaults["kernel"] = None
    model = ModelSpec(name, {}, {})
    for key, variables in schema.MODELS[name].items():
        if key not in table and defaults.get(key, "required") is None:
            continue
        value = table.value(key, defaults.get(key))
        if key == "kernel" and isinstance(value, str) and value == schema.LOCAL_KERNEL:
            model.sources[key] = value
            continue
        allowed = [*variables, *inputs] if key == "kernel" else _variables(variables, grid, inputs)
        if grid.is_planar and key in schema.VECTOR_KEYS:
            parts = _read_vector(table, key, allowed)
            model.values.update({f"{key}{number}": part for number, part in enumerate(parts, start=1)})
            model.sources[key] = [part.source for part in parts]
            continue
        if key == "initial" and isinstance(value, Mapping):
            expression = read_initial(table.table(key), grid)
        else:
            expression = Expression.parse(value, table.key(key), allowed)
        model.values[key], model.sources[key] = expression, expression.source
    if isinstance(data := model.sources["initial"], dict):
        refuse_too_much([data, *(law.parameters for law in inputs.values())], table.key("initial"))
    _refuse_ambiguous_inputs(model, inputs)
    return model


def _read_vector(table: Table, key: str, variables: Collection[str]) -> list[Expression]:
    """One number may stand for both components."""
    given = table.value(key)
    parts = [given, given] if isinstance(given, int | float) else given
    if not (isinstance(parts, list | tuple) and len(parts) == 2):
        raise table.error(key, "with two velocities it is a list of two, its components along w1 and w2")
    return [Expression.parse(part, f"{table.key(key)}[{number}]", variables) for number, part in enumerate(parts, 1)]


def _refuse_in_the_plane(table: Table, name: str, inputs: Collection[str]) -> None:
    if name not in schema.PLANAR_MODELS:
        raise table.error("name", f"{name} has one velocity; two are for {', '.join(schema.PLANAR_MODELS)}")
    if "potential" in table:
        raise table.error("potential", "it does not work with two velocities; `interaction` does")
    if re.search(r"\b([wx]s[12]?|r)\b", text := str(table.value("interaction", ""))) and not text.startswith("<"):
        raise table.error(
            "interaction", "with two velocities it cannot depend on the partner; give distances to `kernel`"
        )
    if isinstance(table.value("initial"), Mapping):
        raise table.error("initial", "data from a table does not work with two velocities; give an expression")
    for axis in schema.PLANE_AXES:
        if axis in inputs:
            raise InputError(f"random.{axis}: {axis!r} is an axis in the plane; choose another name")


def _refuse_ambiguous_inputs(model: ModelSpec, inputs: Collection[str]) -> None:
    for key, names in schema.PAIR_NAMES.items():
        for name in names:
            if key in model.values and name in inputs:
                raise InputError(
                    f"random.{name}: {name!r} already has a meaning beside model.{key}; choose another name"
                )


def read_observables(table: Table, grid: Grid, inputs: Collection[str], method: str) -> dict[str, Expression]:
    variables = _variables(schema.OBSERVABLE_VARIABLES, grid, inputs)
    axes = [*schema.OBSERVABLE_VARIABLES, *grid.axes, *schema.RESULT_AXES]
    axes += schema.GALERKIN_AXES * (method in schema.GALERKIN_METHODS)
    for name in table.names():
        if name in schema.BUILT_IN_OBSERVABLES + schema.PLANAR_OBSERVABLES * grid.is_planar:
            raise table.error(name, "this observable is always computed; choose another name")
        if name in axes:  # xarray could not open the result
            raise table.error(name, f"this is the name of an axis; choose another, such as mean_{name}")
        # The name becomes an HDF5 group and a CSV header, where it must not pass for a path or a formula.
        if not re.fullmatch(r"\w[\w -]{0,99}", name):
            raise table.error(name, "a name takes up to 100 letters, digits, _, and inner spaces or dashes")
    return {name: Expression.parse(table.value(name), table.key(name), variables) for name in table.names()}


def read_time(table: Table) -> TimeSpec:
    table.allow_only(("end", "outputs", "every", "step"))
    end = table.positive("end")
    step = table.positive("step") if "step" in table else None
    every = table.positive("every") if "every" in table else None
    if every and "outputs" in table:
        raise table.error("every", "give either `every` or `outputs`, not both")
    between = _multiples(table, every, end) if every else _listed_outputs(table, end)
    return TimeSpec(tuple(sorted({0.0, *between, end})), every, step)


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


def read_scheme(table: Table) -> Scheme:
    table.allow_only(schema.SCHEME)
    return Scheme(**{key: table.choice(key, choices, choices[0]) for key, choices in schema.SCHEME.items()})
