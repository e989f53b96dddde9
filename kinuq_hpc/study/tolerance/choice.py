"""What a search has chosen, and what it knows of the other choices. A checkpoint holds both."""

import json
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ...case.case import Case
from ...case.methods import read_method
from ...case.sections import grid_tables, read_grid
from ...case.table import Table
from ...grid import Grid
from .cost import Cost
from .curves import METHOD, STEPS, Curve, Sizes, error_of
from .grading import Grading


def with_cells(grid: Grid, sizes: Sizes) -> Grid:
    """Return the grid with these cells on its axes. One past the limits is an InputError."""
    return read_grid(Table({name: axis | {"cells": sizes[name]} for name, axis in grid_tables(grid).items()}, "grid"))


@dataclass(frozen=True)
class Choice:
    """The `sizes` of the cells of each axis, of the steps and of the method, at one `order`.

    Attributes:
        grading: That of the steps, unless the case states them or an explicit stepper's bound sets them.
        settings: For each size of the method's curve, its keys.
        curves: The errors that are expected of each part.
        spent: The nominal seconds of the search, and of the runs before this one.
        counts_start: Whether the output at t = 0 is to be within the tolerance too.
        earlier: For each of those runs, the errors that it stated for the grid and the method, in tolerances.
        limit: What has kept the sizes too small, if anything: "budget", "memory", or a sentence.
        caveat: What finer solves have left in doubt though the `error` is within the tolerance, as a predicate of that.
    """

    order: int
    sizes: Sizes
    grading: Grading | None
    settings: list[dict[str, Any]]
    curves: dict[str, Curve]
    cost: Cost
    spent: float
    counts_start: bool
    earlier: tuple[dict[str, float], ...] = ()
    limit: str = ""
    caveat: str = ""

    @property
    def seconds(self) -> float:
        return self.cost.of_run(self.sizes)

    @property
    def error(self) -> float:
        """The total error that is expected, in tolerances."""
        return error_of(self.curves, self.sizes)

    @property
    def setting(self) -> dict[str, Any]:
        return self.settings[int(np.searchsorted(self.curves[METHOD].sizes, self.sizes[METHOD]))]

    def applied_to(self, case: Case) -> Case:
        """Return the case that states these choices, and has no tolerance."""
        assert case.goal
        grid = with_cells(case.grid, self.sizes)
        step = self.grading.schedule(case.time.outputs, self.sizes[STEPS]) if self.grading else case.time.step
        return replace(
            case,
            grid=grid,
            time=replace(case.time, step=step),
            method=read_method(case.goal.method_with(self.setting), case.inputs, grid),
            scheme=replace(case.scheme, order=self.order),
            goal=None,
        )

    def alone(self) -> "Choice":
        """Return it without what is known of other sizes."""
        curves = {name: curve.within(*[self.sizes[name]] * 2) for name, curve in self.curves.items()}
        return replace(self, settings=[self.setting], curves=curves)

    def to_json(self) -> str:
        return json.dumps(asdict(self), default=np.ndarray.tolist)

    @classmethod
    def from_json(cls, text: str) -> "Choice":
        found = json.loads(text)
        curves = {
            name: Curve(np.array(curve["sizes"]), np.array(curve["errors"]), curve["power"])
            for name, curve in found["curves"].items()
        }
        grading = found["grading"] and Grading(**found["grading"])
        parts = {"curves": curves, "cost": Cost(**found["cost"]), "grading": grading}
        return cls(**found | parts | {"earlier": tuple(found["earlier"])})
