"""The tables of a case, each as a record with the function that validates it."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from ..errors import InputError
from ..grid import Axis, Grid
from ..scheme import Scheme
from . import schema
from .expression import Expression
from .table import Table, as_number


@dataclass(frozen=True)
class ModelSpec:
    name: str
    values: dict[str, Expression]  # no "kernel" when it is local
    sources: dict[str, float | str]  # as a result's case states them


@dataclass(frozen=True)
class InputSpec:
    distribution: str
    parameters: dict[str, float]


@dataclass(frozen=True)
class TimeSpec:
    outputs: tuple[float, ...]  # from 0 to the end
    every: float | None
    step: float | None


@dataclass(frozen=True)
class MethodSpec:
    name: str
    options: dict[str, Any]  # the estimator's keyword arguments


def read_grid(table: Table) -> Grid:
    table.allow_only(("x", "w"))
    grid = Grid(w=_read_axis(table.table("w")), x=_read_axis(table.table("x"), "boundary") if "x" in table else None)
    if grid.cells > schema.MOST_CELLS:
        raise InputError(
            f"grid: {grid.cells:,} cells would need {grid.cells * 8 / 1e9:,.1f} GB of memory for each copy of f; "
            f"the limit is {schema.MOST_CELLS:,} cells"
        )
    return grid


def _read_axis(table: Table, *more_keys: str) -> Axis:
    table.allow_only(("min", "max", "cells", *more_keys))
    table.choice("boundary", schema.BOUNDARIES, schema.BOUNDARIES[0])
    axis = Axis(*table.interval("min", "max"), table.integer("cells", 2, 10**18))
    size = max(abs(axis.min), abs(axis.max))
    if not 1 / schema.LARGEST_COORDINATE <= size <= schema.LARGEST_COORDINATE:
        raise InputError(f"{table.path}: bounds of size {size:g} are out of range; choose other units")
    if axis.cells <= schema.MOST_CELLS and axis.spacing < 1e-12 * size:
        raise InputError(f"{table.path}: the cells are too narrow for double precision to tell apart")
    return axis


def read_inputs(table: Table) -> dict[str, InputSpec]:
    inputs = {}
    for name in table.names():
        if not name.isidentifier():
            raise table.error(name, "an input's name takes letters, digits and _, and starts with a letter")
        if name in schema.RESERVED_NAMES:
            raise table.error(name, f"{name!r} already has a meaning in expressions; choose another name")
        law = table.table(name)
        distribution = law.kind("distribution", schema.LAWS)
        if distribution == "uniform":
            law.interval("low", "high")
        else:
            law.positive("std")
        inputs[name] = InputSpec(distribution, {key: law.number(key) for key in schema.LAWS[distribution]})
    return inputs


def _variables(wanted: Iterable[str], grid: Grid, inputs: Collection[str]) -> list[str]:
    return [*(name for name in wanted if grid.x or name not in schema.SPACE_VARIABLES), *inputs]


def read_model(table: Table, grid: Grid, inputs: Collection[str]) -> ModelSpec:
    name = table.kind("name", schema.MODELS)
    defaults: dict[str, float | str | None] = dict(schema.MODEL_DEFAULTS[name])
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
        model.values[key] = expression = Expression.parse(value, table.key(key), allowed)
        model.sources[key] = expression.source
    _refuse_ambiguous_inputs(model, inputs)
    return model


def _refuse_ambiguous_inputs(model: ModelSpec, inputs: Collection[str]) -> None:
    for key, names in schema.PAIR_NAMES.items():
        for name in names:
            if key in model.values and name in inputs:
                raise InputError(
                    f"random.{name}: {name!r} already has a meaning beside model.{key}; choose another name"
                )


def read_observables(table: Table, grid: Grid, inputs: Collection[str], method: str) -> dict[str, Expression]:
    variables = _variables(schema.OBSERVABLE_VARIABLES, grid, inputs)
    axes = schema.OBSERVABLE_VARIABLES + (schema.GALERKIN_AXES if method in schema.GALERKIN_METHODS else ())
    for name in table.names():
        if name in schema.BUILT_IN_OBSERVABLES:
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


def read_method(table: Table, inputs: Collection[str]) -> MethodSpec:
    name = table.kind("name", schema.METHODS, default="collocation")
    if name == "collocation":
        return MethodSpec(name, {"nodes": _read_nodes(table, inputs)})
    if name in schema.GALERKIN_METHODS:
        return MethodSpec(name, _read_expansion(table, len(inputs)))
    # A variance takes two samples.
    samples = table.integer("samples", 2, schema.MOST_SOLVES)
    options = {"samples": samples, "seed": table.integer("seed", 0, schema.MOST_SEED, schema.DEFAULT_SEED)}
    if "equilibrium_samples" in table:
        options["equilibrium_samples"] = table.integer("equilibrium_samples", samples, schema.MOST_SOLVES)
    if name == "fm3c":
        options["min_samples"] = table.integer("min_samples", 2, schema.MOST_SOLVES, schema.DEFAULT_MIN_SAMPLES)
    return MethodSpec(name, options)


def _read_nodes(table: Table, inputs: Collection[str]) -> int | dict[str, int]:
    nodes: int | dict[str, int]
    if isinstance(table.value("nodes", schema.DEFAULT_NODES), dict):
        for_each = table.table("nodes")
        for_each.allow_only(inputs)
        nodes = {name: for_each.integer(name, 1, schema.MOST_NODES) for name in inputs}
        digits = sum(map(math.log10, nodes.values()))
    else:
        nodes = table.integer("nodes", 1, schema.MOST_NODES, schema.DEFAULT_NODES)
        digits = len(inputs) * math.log10(nodes)
    if digits > math.log10(schema.MOST_SOLVES):
        raise table.error(
            "nodes",
            f"the tensor rule has about 1e{digits:.0f} nodes, and the limit is {schema.MOST_SOLVES:,}; "
            "use fewer, or a sampling method such as m3c",
        )
    return nodes


def _read_expansion(table: Table, inputs: int) -> dict[str, int]:
    degree = table.integer("degree", 1, schema.MOST_DEGREE, schema.DEFAULT_DEGREE)
    modes = math.comb(degree + inputs, degree)
    if modes > schema.MOST_MODES:
        raise table.error(
            "degree",
            f"with {inputs} inputs the basis has {Decimal(modes):.3g} modes, too many for memory: the limit is "
            f"{schema.MOST_MODES:,}. Use a lower degree, or a sampling method such as m3c",
        )
    # Exact for a product of three expansions and a coefficient that is linear in the input.
    affordable = int(schema.AFFORDABLE_QUADRATURE_NODES ** (1 / max(inputs, 1)))
    default = max(degree + 1, min(3 * degree // 2 + 2, affordable))
    nodes = table.integer("quadrature_nodes", degree + 1, schema.MOST_NODES, default)
    if nodes**inputs > schema.MOST_QUADRATURE_NODES:
        raise table.error(
            "quadrature_nodes" if nodes > degree + 1 else "degree",
            f"projecting on the basis of {modes:,} modes takes {nodes}^{inputs} nodes, and the limit is "
            f"{schema.MOST_QUADRATURE_NODES:,}. Use a lower value, or a sampling method such as m3c",
        )
    return {"degree": degree, "quadrature_nodes": nodes}


def read_scheme(table: Table) -> Scheme:
    table.allow_only(schema.SCHEME)
    return Scheme(**{key: table.choice(key, choices, choices[0]) for key, choices in schema.SCHEME.items()})
