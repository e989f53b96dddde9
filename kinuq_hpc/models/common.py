"""What models have in common, however many velocities they have."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ..case.expression import Expression
from ..equation.evaluation import function_of
from ..equation.function import Function
from ..equation.initial import InitialData
from ..equation.mass import MassBalance
from ..grid import Grid
from ..points import Points
from ..scheme import Scheme

# The shares of the run at which a value that depends on t is looked at beforehand. No period fits them all.
_SAMPLED_TIMES = np.linspace(0, 1, 9) ** 1.01


class BaseModel(ABC):
    """An equation with uncertain `values`, to be followed on `grid` until time `end`.

    What must not differ between ranks, seeds or methods is decided at the `probes`, or at the first, `typical` one.
    """

    # What the grid must not cut off, as the power of w that f is weighted with.
    stakes: ClassVar[dict[str, int]] = {"mass": 0}

    def __init__(self, values: dict[str, Expression], grid: Grid, scheme: Scheme, end: float, probes: Points) -> None:
        self.values = values
        self.grid, self.mass = grid, MassBalance(grid)
        self.initial = InitialData(values["initial"], self.mass)
        self.scheme = scheme
        self.end = end
        self.typical, self._probes = probes[:1], probes
        self.longest_step = 0.0  # until the relaxation rate has set it

    @property
    @abstractmethod
    def relaxation_rate(self) -> float:
        """How fast f changes in w, which sets the default step."""

    def inflow(self, points: Points) -> Function | None:
        return function_of(self.values["inflow"], points, non_negative=True) if "inflow" in self.values else None

    @property
    def truncated_ends(self) -> tuple[bool, bool]:
        """Whether the equation's own range of w goes on below the grid, and above it."""
        return True, True

    def warnings(self, points: Points) -> list[str]:
        """What the user should know before trusting a result for these points."""
        return []

    def uses(self, variable: str) -> bool:
        """Whether a coefficient of the equation depends on this variable."""
        return any(
            variable in value.variables for key, value in self.values.items() if key not in ("initial", "inflow")
        )

    @property
    def sampled_times(self) -> list[float]:
        return (self.end * _SAMPLED_TIMES).tolist() if self.uses("t") else [0.0]

    def _fastest(self, rates: list[float]) -> float:
        """In two digits, which round-off does not change."""
        return float(f"{np.nan_to_num(np.max([*rates, 1 / self.end]), nan=np.inf, posinf=1e300):.2g}")
