"""What every model provides."""

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Floats
from ..case.expression import Expression
from ..grid import Grid
from ..points import Points
from ..solver.equation import Equation
from .fields import evaluate, reject


class Model(ABC):
    """An equation with uncertain `values`, to be followed on `grid` until time `end`."""

    def __init__(self, values: dict[str, Expression], grid: Grid, end: float) -> None:
        self.values = values
        self.grid = grid
        self.end = end

    def uses(self, variable: str) -> bool:
        """Whether a coefficient of the equation depends on this variable."""
        return any(variable in value.variables for key, value in self.values.items() if key != "initial")

    def initial(self, points: Points) -> Floats:
        """f at t = 0 with unit mass, to broadcast against [w, sample, x]."""
        expression = self.values["initial"]
        f = evaluate(expression, points, self.grid.coordinates, non_negative=True)
        peak = f.max(axis=(0, 2))
        if not peak.all():
            raise reject(expression, points, peak == 0, "has no mass: it is zero at every cell centre")
        f = f / peak[:, None]  # first, so that the integral neither overflows nor underflows
        return np.asarray(f / self.grid.integrate(f)[:, None])

    @abstractmethod
    def equation(self, points: Points) -> Equation: ...

    @abstractmethod
    def equilibrium(self, points: Points) -> Floats:
        """The state f[w, sample, 1] that each sample is expected to approach."""

    @abstractmethod
    def relaxation_rate(self, points: Points) -> float:
        """How fast velocities change, which sets the default step."""

    def cautions(self, points: Points) -> list[str]:
        """What the user should know before trusting a result for these points."""
        return []
