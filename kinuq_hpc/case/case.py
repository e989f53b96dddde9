"""A whole, valid case."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import tomli_w

from ..grid import Grid
from ..scheme import Scheme
from . import sections
from .combinations import refuse_unsupported
from .correlation import CorrelationSpec, read_correlation
from .expression import Expression
from .inputs import joint_inputs, read_inputs
from .laws import InputSpec
from .methods import MethodSpec, read_method
from .phase_space import grid_tables, read_grid, read_store
from .table import Table


@dataclass(frozen=True)
class Case:
    model: sections.ModelSpec
    inputs: dict[str, InputSpec]
    correlation: CorrelationSpec | None
    grid: Grid
    time: sections.TimeSpec
    method: MethodSpec
    scheme: Scheme
    store: str
    observables: dict[str, Expression]

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any]) -> "Case":
        root = Table(tables)
        root.allow_only(("model", "random", "correlation", "grid", "time", "method", "scheme", "observables", "output"))
        model = root.table("model")
        grid = read_grid(root.table("grid"))
        inputs = read_inputs(root.table("random", required=False))
        equation, time = sections.read_model(model, grid, inputs), sections.read_time(root.table("time"))
        method = read_method(root.table("method", required=False), inputs, grid)
        drawn = [name for names in joint_inputs(inputs).values() if len(names) > 1 for name in names]
        scheme = sections.read_scheme(root.table("scheme", required=False))
        store = read_store(root.table("output", required=False), grid)
        refuse_unsupported(grid, method.name, scheme, store)
        return cls(
            model=equation,
            inputs=inputs,
            correlation=read_correlation(root.table("correlation"), inputs, drawn) if "correlation" in root else None,
            grid=grid,
            time=time,
            method=method,
            scheme=scheme,
            store=store,
            observables=sections.read_observables(root.table("observables", required=False), grid, inputs, method.name),
        )

    def to_toml(self, step: float | None) -> str:
        """The case with every default written out, `step` being the one in use."""
        outputs = {"every": self.time.every} if self.time.every else {"outputs": self.time.outputs[1:-1]}
        tables = {
            "model": {"name": self.model.name, **self.model.sources},
            "random": {name: {"distribution": law.distribution, **law.parameters} for name, law in self.inputs.items()},
            "correlation": asdict(self.correlation) if self.correlation else {},
            "grid": grid_tables(self.grid),
            "time": {"end": self.time.outputs[-1], **outputs, **({"step": step} if step else {})},
            "method": {"name": self.method.name, **self.method.options},
            "scheme": asdict(self.scheme),
            "output": {"store": self.store},
            "observables": {name: expression.source for name, expression in self.observables.items()},
        }
        return tomli_w.dumps({name: table for name, table in tables.items() if table})
