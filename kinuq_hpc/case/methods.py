"""The [method] table: the rules that join its keys to each other, to the inputs and to the grid."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from ..grid import Grid
from . import schema
from .table import Table

_FEWEST_COARSE_CELLS = 4
_DEFAULT_COARSEST_CELLS, _DEFAULT_MOST_LEVELS = 16, 5
# With many inputs, fewer quadrature nodes are taken for each, to keep their product near this.
_AFFORDABLE_QUADRATURE_NODES = 20_000


@dataclass(frozen=True)
class MethodSpec:
    """A method's name, and the values of its keys with all defaults filled in."""

    name: str
    options: dict[str, Any]  # the estimator's keyword arguments


def read_method(table: Table, inputs: Collection[str], grid: Grid) -> MethodSpec:
    """Read [method] for the random `inputs` of these names. A rule holds for any method that has its key."""
    name = table.declare_variant("name", schema.METHODS, default="collocation")
    if "scramblings" in table.declared:
        _join_sample_counts(table)
    if "coarsening" in table.declared and "coarse" in table.read("controls"):
        table.amend("coarsening", most=_greatest_coarsening(table, grid), default=4 if grid.w.cells >= 64 else 2)
        # Then the coarse solves together cost what the fine ones do.
        ratio = table.read("coarsening") ** (1 + len(grid.axes))
        table.amend("coarse_ratio", default=min(ratio, table.declared["coarse_ratio"].most))
    if "levels" in table.declared:
        levels = min(max((grid.w.cells // _DEFAULT_COARSEST_CELLS).bit_length(), 2), _DEFAULT_MOST_LEVELS)
        table.amend("levels", most=_greatest_coarsening(table, grid).bit_length(), default=levels)
    if "level" in table.declared:
        _limit_sparse_grid(table, len(inputs))
    if "degree" in table.declared:
        _limit_expansion(table, len(inputs))
    if "nodes" in table and isinstance(table.value("nodes"), dict):
        for_each = table.table("nodes")
        for_each.declare(dict.fromkeys(inputs, replace(table.declared["nodes"], default=schema.REQUIRED)))
        return MethodSpec(name, table.read_all(nodes=for_each.read_all()))
    return MethodSpec(name, table.read_all())


def _join_sample_counts(table: Table) -> None:
    """Each scrambling needs a sample, and the equilibrium at least as many as the solves may come to."""
    keys, scramblings = table.declared, table.read("scramblings")
    fewest = max(scramblings or 2, keys["samples"].least if "samples" in keys else 2)
    if scramblings and "samples" in table and table.number("samples") < fewest:
        raise table.error("samples", f"each of the {fewest} scramblings needs one; use more, or fewer `scramblings`")
    for name in ("samples", "max_samples", "equilibrium_samples", "sensitivity_samples"):
        table.amend(name, least=fewest)
    if "samples" in keys and table.read("samples") is None and "tolerance" not in table:
        raise table.error("samples", "this key is required, or `tolerance` in its place")
    if "equilibrium_samples" in table:
        if "tolerance" in table:
            table.amend("max_samples", default=min(keys["max_samples"].default, table.read("equilibrium_samples")))
        table.amend("equilibrium_samples", least=table.read("samples") or table.read("max_samples"))


def _greatest_coarsening(table: Table, grid: Grid) -> int:
    if grid.w.cells < 2 * _FEWEST_COARSE_CELLS:
        raise table.error("name", f"a coarser grid takes at least {2 * _FEWEST_COARSE_CELLS} grid.w.cells; use mc")
    return grid.w.cells // _FEWEST_COARSE_CELLS


def _limit_sparse_grid(table: Table, inputs: int) -> None:
    level = table.read("level")
    nodes = math.comb(2 * inputs + level, level)  # before equal ones are merged
    if nodes > schema.MOST_SPARSE_NODES:
        raise table.error(
            "level",
            f"with {inputs} inputs the sparse grid has about {Decimal(nodes):.3g} nodes, and the limit is "
            f"{schema.MOST_SPARSE_NODES:,}. Use a lower level, or a sampling method with Sobol points",
        )


def _limit_expansion(table: Table, inputs: int) -> None:
    degree = table.read("degree")
    modes = math.comb(degree + inputs, degree)
    if modes > schema.MOST_MODES:
        raise table.error(
            "degree",
            f"with {inputs} inputs the basis has {Decimal(modes):.3g} modes, too many for memory: the limit is "
            f"{schema.MOST_MODES:,}. Use a lower degree, or a sampling method such as m3c",
        )
    # Exact for a product of three expansions and a coefficient that is linear in the input.
    affordable = int(_AFFORDABLE_QUADRATURE_NODES ** (1 / max(inputs, 1)))
    table.amend("quadrature_nodes", least=degree + 1, default=max(degree + 1, min(3 * degree // 2 + 2, affordable)))
    nodes = table.read("quadrature_nodes")
    if nodes**inputs > schema.MOST_QUADRATURE_NODES:
        raise table.error(
            "quadrature_nodes" if nodes > degree + 1 else "degree",
            f"projecting on the basis of {modes:,} modes takes {nodes}^{inputs} nodes, and the limit is "
            f"{schema.MOST_QUADRATURE_NODES:,}. Use a lower value, or a sampling method such as m3c",
        )
