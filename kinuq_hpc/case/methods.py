"""The [method] table."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from ..grid import Grid
from . import schema
from .table import Table, suggest

_FEWEST_COARSE_CELLS = 4


@dataclass(frozen=True)
class MethodSpec:
    name: str
    options: dict[str, Any]  # the estimator's keyword arguments


def read_method(table: Table, inputs: Collection[str], grid: Grid) -> MethodSpec:
    name = table.kind("name", schema.METHODS, default="collocation")
    if name == "collocation":
        return MethodSpec(name, {"nodes": _read_nodes(table, inputs)})
    if name == "sparse-grid":
        return MethodSpec(name, {"level": _read_level(table, len(inputs))})
    if name in schema.GALERKIN_METHODS:
        return MethodSpec(name, _read_expansion(table, len(inputs)))
    options = _read_sampling(table, name)
    if name == "fm3c":
        options["min_samples"] = table.integer("min_samples", 2, schema.MOST_SOLVES, schema.DEFAULT_MIN_SAMPLES)
    elif name == "control-variate":
        options |= _read_controls(table, grid)
    elif name == "mlmc":
        options["levels"] = _read_levels(table, grid)
    return MethodSpec(name, options)


def _read_sampling(table: Table, name: str) -> dict[str, Any]:
    points = _read_points(table)
    # A variance takes two samples, and a fitted coefficient more.
    fewest = max(points.get("scramblings", 2), 4 if name == "control-variate" else 2)
    if name == "mlmc" or "tolerance" in table:
        options = _read_tolerance(table, fewest)
    else:
        _refuse(table, ("max_samples", "observable"), "it goes with `tolerance`, not with `samples`")
        if "samples" not in table and "tolerance" in schema.METHODS[name]:
            raise table.error("samples", "this key is required, or `tolerance` in its place")
        if "scramblings" in points and table.number("samples") < fewest:
            raise table.error(
                "samples", f"each of the {fewest} scramblings needs one; use more, or fewer `scramblings`"
            )
        options = {"samples": table.integer("samples", fewest, schema.MOST_SOLVES)}
    options["seed"] = table.integer("seed", 0, schema.MOST_SEED, schema.DEFAULT_SEED)
    if "equilibrium_samples" in table:
        least = options.get("samples") or options["max_samples"]
        options["equilibrium_samples"] = table.integer("equilibrium_samples", least, schema.MOST_SOLVES)
    if "sensitivity_samples" in table:
        options["sensitivity_samples"] = table.integer("sensitivity_samples", fewest, schema.MOST_SOLVES)
    return options | points


def _read_points(table: Table) -> dict[str, Any]:
    if table.choice("points", schema.POINTS, schema.POINTS[0]) == "random":
        _refuse(table, ["scramblings"], 'it goes with points = "sobol"')
        return {"points": "random"}
    return {"points": "sobol", "scramblings": table.integer("scramblings", 4, 256, schema.DEFAULT_SCRAMBLINGS)}


def _read_tolerance(table: Table, fewest: int) -> dict[str, Any]:
    _refuse(table, ["samples"], "give either `samples` or `tolerance`, not both")
    budget = schema.DEFAULT_MAX_SAMPLES
    if "equilibrium_samples" in table:
        budget = min(budget, table.integer("equilibrium_samples", fewest, schema.MOST_SOLVES))
    options: dict[str, Any] = {
        "tolerance": table.positive("tolerance"),
        "max_samples": table.integer("max_samples", fewest, schema.MOST_SOLVES, budget),
    }
    if "observable" in table:
        if not isinstance(table.value("observable"), str):
            raise table.error("observable", "expected the name of one observable, in quotes")
        options["observable"] = table.value("observable")
    return options


def _read_controls(table: Table, grid: Grid) -> dict[str, Any]:
    given = table.value("controls", [schema.CONTROLS[0]])
    given = list(given) if isinstance(given, list | tuple) and given else [given]
    for control in given:
        if not isinstance(control, str) or control not in schema.CONTROLS:
            raise table.error("controls", f"unknown control {control!r}; {suggest(str(control), schema.CONTROLS)}")
    options: dict[str, Any] = {"controls": [control for control in schema.CONTROLS if control in given]}
    if "equilibrium" not in given:
        _refuse(table, ["equilibrium_samples"], "the equilibrium is not among the `controls`")
    if "coarse" not in given:
        _refuse(table, ("coarsening", "coarse_ratio"), 'it goes with the control "coarse"')
        return options
    factor = table.integer("coarsening", 2, _greatest_coarsening(table, grid), 4 if grid.w.cells >= 64 else 2)
    # Then the coarse solves together cost what the fine ones do.
    ratio = table.integer("coarse_ratio", 1, 10**6, min(factor ** (1 + len(grid.axes)), 10**6))
    return options | {"coarsening": factor, "coarse_ratio": ratio}


def _read_levels(table: Table, grid: Grid) -> int:
    default = min(max((grid.w.cells // schema.DEFAULT_COARSEST_CELLS).bit_length(), 2), schema.DEFAULT_MOST_LEVELS)
    return table.integer("levels", 2, _greatest_coarsening(table, grid).bit_length(), default)


def _greatest_coarsening(table: Table, grid: Grid) -> int:
    if grid.w.cells < 2 * _FEWEST_COARSE_CELLS:
        raise table.error("name", f"a coarser grid takes at least {2 * _FEWEST_COARSE_CELLS} grid.w.cells; use mc")
    return grid.w.cells // _FEWEST_COARSE_CELLS


def _refuse(table: Table, keys: Collection[str], cause: str) -> None:
    for key in keys:
        if key in table:
            raise table.error(key, cause)


def _read_nodes(table: Table, inputs: Collection[str]) -> int | dict[str, int]:
    if not isinstance(table.value("nodes", schema.DEFAULT_NODES), dict):
        return table.integer("nodes", 1, schema.MOST_NODES, schema.DEFAULT_NODES)
    for_each = table.table("nodes")
    for_each.allow_only(inputs)
    return {name: for_each.integer(name, 1, schema.MOST_NODES) for name in inputs}


def _read_level(table: Table, inputs: int) -> int:
    level = table.integer("level", 0, schema.MOST_NODES - 1, schema.DEFAULT_LEVEL)
    nodes = math.comb(2 * inputs + level, level)  # before equal ones are merged
    if nodes > schema.MOST_SPARSE_NODES:
        raise table.error(
            "level",
            f"with {inputs} inputs the sparse grid has about {Decimal(nodes):.3g} nodes, and the limit is "
            f"{schema.MOST_SPARSE_NODES:,}. Use a lower level, or a sampling method with Sobol points",
        )
    return level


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
