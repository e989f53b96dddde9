"""A whole, valid case."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import tomli_w

from ..grid import Grid
from ..scheme import Scheme
from . import schema, sections
from .expression import Expression
from .table import Table


@dataclass(frozen=True)
class Case:
    model: sections.ModelSpec
    inputs: dict[str, sections.InputSpec]
    grid: Grid
    time: sections.TimeSpec
    method: sections.MethodSpec
    scheme: Scheme
    observables: dict[str, Expression]

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any]) -> "Case":
        root = Table(tables)
        root.allow_only(("model", "random", "grid", "time", "method", "scheme", "observables"))
        model = root.table("model")
        grid = sections.read_grid(root.table("grid"))
        inputs = sections.read_inputs(root.table("random", required=False))
        equation, time = sections.read_model(model, grid, inputs), sections.read_time(root.table("time"))
        method = sections.read_method(root.table("method", required=False), inputs)
        return cls(
            model=equation,
            inputs=inputs,
            grid=grid,
            time=time,
            method=method,
            scheme=sections.read_scheme(root.table("scheme", required=False)),
            observables=sections.read_observables(root.table("observables", required=False), grid, inputs, method.name),
        )

    def to_toml(self, step: float | None) -> str:
        """The case with every default written out, `step` being the one in use."""
        grid = {name: asdict(axis) for name, axis in self.grid.axes.items()}
        if "x" in grid:
            grid["x"]["boundary"] = schema.BOUNDARIES[0]
        outputs = {"every": self.time.every} if self.time.every else {"outputs": self.time.outputs[1:-1]}
        tables = {
            "model": {"name": self.model.name, **self.model.sources},
            "random": {name: {"distribution": law.distribution, **law.parameters} for name, law in self.inputs.items()},
            "grid": grid,
            "time": {"end": self.time.outputs[-1], **outputs, **({"step": step} if step else {})},
            "method": {"name": self.method.name, **self.method.options},
            "scheme": asdict(self.scheme),
            "observables": {name: expression.source for name, expression in self.observables.items()},
        }
        return tomli_w.dumps({name: table for name, table in tables.items() if table})
