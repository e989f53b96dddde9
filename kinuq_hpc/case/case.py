"""A whole, valid case."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import tomli_w

from ..grid import Grid
from ..scheme import Scheme
from . import schema, sections, support
from .accuracy import Goal, read_goal, with_first_guess
from .expression import Expression
from .inputs import CorrelationSpec, InputSpec, jointly_drawn, read_correlation, read_inputs
from .methods import MethodSpec, read_method
from .support import Feature
from .table import Table


@dataclass(frozen=True)
class Case:
    """The checked tables of a case file, with all defaults filled in. `store` is output.store.

    With a `goal`, the cells and the method's size are first guesses.
    """

    model: sections.ModelSpec
    inputs: dict[str, InputSpec]
    correlation: CorrelationSpec | None
    grid: Grid
    time: sections.TimeSpec
    method: MethodSpec
    scheme: Scheme
    store: str
    observables: dict[str, Expression]
    estimates_grid_error: bool = True
    goal: Goal | None = None

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any]) -> "Case":
        """Check `tables`, as parsed from TOML and with any data files inlined. A fault is an `InputError`."""
        root = Table(tables)
        root.allow_only(schema.SECTIONS)
        model = root.table("model")
        grid = sections.read_grid(root.table("grid"))
        inputs = read_inputs(root.table("random", required=False))
        equation, time = sections.read_model(model, grid, inputs), sections.read_time(root.table("time"))
        stated, scheme, output, accuracy = (
            root.table(name, required=False) for name in ("method", "scheme", "output", "accuracy")
        )
        goal = read_goal(accuracy, scheme, stated)
        method = read_method(with_first_guess(stated) if goal else stated, inputs, grid)
        drawn = jointly_drawn(inputs)
        output.declare(schema.OUTPUT)
        case = cls(
            model=equation,
            inputs=inputs,
            correlation=read_correlation(root.table("correlation"), inputs, drawn) if "correlation" in root else None,
            grid=grid,
            time=time,
            method=method,
            scheme=sections.read_scheme(scheme),
            store=output.read("store"),
            observables=sections.read_observables(root.table("observables", required=False), grid, inputs, method.name),
            estimates_grid_error=accuracy.read("estimate"),
            goal=goal,
        )
        case.refuse_unsupported()
        return case

    def refuse_unsupported(self, *found: Feature) -> None:
        """Raise if a row of `support.LIMITATIONS` holds. `found` are features of the equation or of the job."""
        grid, facts = self.grid, support.facts_of(self._tables(None)) | dict.fromkeys(found, "")
        if not grid.x:
            facts[Feature.HOMOGENEOUS] = ""
            del facts[f"scheme.transport = {self.scheme.transport}"]  # nothing is transported
        if self.scheme.order == 4:
            facts[Feature.FOURTH_ORDER] = ""
        if grid.is_planar:
            facts[Feature.TWO_VELOCITIES] = ""
        if not grid.is_periodic:
            facts[Feature.WALLS] = ""
        if "interaction" in self.model.values and self.model.values["interaction"].variables & {"xs", "r"}:
            facts[Feature.COUPLED_SPACE] = ""
        if drawn := jointly_drawn(self.inputs):
            facts[Feature.JOINT_DRAWS] = ", ".join(drawn)
        if self.correlation and self.correlation.correlated:
            facts[Feature.CORRELATION] = ", ".join(self.correlation.correlated)
        support.refuse_unsupported(facts)

    def to_toml(self, step: sections.Step | None) -> str:
        """The case with every default written out, and with this `step` if there is one."""
        return tomli_w.dumps({name: table for name, table in self._tables(step).items() if table})

    def _tables(self, step: sections.Step | None) -> dict[str, dict[str, Any]]:
        outputs = {"every": self.time.every} if self.time.every else {"outputs": self.time.outputs[1:-1]}
        states_order = self.goal and not self.goal.is_order_free
        return {
            "model": {"name": self.model.name, **self.model.sources},
            "random": {name: {"distribution": law.distribution, **law.parameters} for name, law in self.inputs.items()},
            "correlation": asdict(self.correlation) if self.correlation else {},
            "grid": sections.grid_tables(self.grid),
            "time": {"end": self.time.outputs[-1], **outputs, **({"step": step} if step else {})},
            "method": {"name": self.method.name, **self.method.options},
            "scheme": self.scheme.as_table() | ({"order": self.scheme.order} if states_order else {}),
            "accuracy": self.goal.as_table() if self.goal else {} if self.estimates_grid_error else {"estimate": False},
            "output": {"store": self.store},
            "observables": {name: expression.source for name, expression in self.observables.items()},
        }
