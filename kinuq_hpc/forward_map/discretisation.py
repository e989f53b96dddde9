"""A case on one grid: its model, steps and batches, worked out from a few typical points."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR, Context
from typing import Any

from ..arrays import Floats
from ..case import schema
from ..case.case import Case
from ..errors import InputError
from ..grid import Grid
from ..grid.decomposition import Decomposition, SpatialCommunicator, cells_in
from ..models.common import BaseModel
from ..points import Points
from ..solver.batch import State
from ..solver.linear.solver import SolverFactory
from ..solver.solver import Solver
from ..solver.timeline import Timeline, default_step
from ..solver.transport.inflow import Inflow
from .fields import Fields
from .observables import ObservableEvaluator, Observables

# A batch of this many cells stays in a core's second-level cache through a whole step.
CELLS_IN_A_BATCH = 12_000
CELLS_IN_AN_EVALUATION = 2**17


@dataclass
class CoefficientSummary:
    """What a survey has seen so far."""

    bound: float = float("inf")  # on the step, if the stepper is explicit
    is_diffusive: bool = True


def require_patches(grid: Grid, split: Decomposition) -> None:
    if not split.parts(grid.x_shape):
        space = " x ".join(str(axis.cells) for axis in grid.space.values())
        raise InputError(f"ranks_per_sample: a space of {space} cells cannot be cut into {split.ranks} patches")


class Discretisation(ABC):
    """Arrays hold this rank's patch of space. Batches are equally large on all ranks of a crew."""

    model: BaseModel
    observables: Observables
    kernels: list[str]  # the sets that it needs compiled
    timeline: Timeline
    batch_size: int
    evaluation_size: int
    uses_blas = False
    couples_space = False  # by a matrix between all its cells

    def __init__(self, case: Case, probes: Points, split: Decomposition) -> None:
        self.case, self.grid, self.split, self._probes = case, case.grid, split, probes
        require_patches(case.grid, split)
        self.patch = split.patch(case.grid.x_shape)
        self.fields = Fields(case.grid, split, case.store)
        self._coarser: dict[int, Discretisation] = {1: self}

    @abstractmethod
    def validate(self, points: Points, found: CoefficientSummary) -> None:
        """Evaluate every value of the case. One that depends on t is tried at a few times."""

    @abstractmethod
    def start(
        self, points: Points, f: Floats | None, spatial: SpatialCommunicator
    ) -> tuple[State, ObservableEvaluator]:
        """From this f, or else from the initial data."""

    @abstractmethod
    def solver(self, batch: Any, solvers: SolverFactory, spatial: SpatialCommunicator) -> Solver:
        """For all batches of this one's size."""

    @abstractmethod
    def equilibrium(self, points: Points) -> tuple[Floats, ObservableEvaluator]:
        """f[velocity, sample, 1], and a meter for such a uniform f that needs no other rank."""

    @abstractmethod
    def values_held(self, batch: int, solves: int, ranks_per_sample: int, assembled: bool) -> tuple[int, int]:
        """Upper estimates for one rank: of this many solves, and of the work on a batch of them."""

    @property
    def own_cells(self) -> int:
        return cells_in(self.patch) * self.grid.w_cells

    @property
    def auxiliary(self) -> int:
        """Of a `State`."""
        return int(self.grid.is_open)

    @property
    def quantities(self) -> int:
        return self.fields.size + len(self.observables.names)

    @property
    def cost(self) -> int:
        """Of one solve."""
        return self.case.grid.cells * self.timeline.steps

    def coarser(self, factor: int) -> "Discretisation":
        """Its step follows this one's, so an explicit stepper's must be settled first."""
        if factor not in self._coarser:
            time = replace(self.case.time, step=factor * self.timeline.longest_step)
            discretisation = type(self)(
                replace(self.case, grid=self.grid.coarser(factor), time=time), self._probes, self.split
            )
            discretisation.case = replace(
                discretisation.case, time=replace(time, step=None)
            )  # so that a bound may shorten it
            discretisation.observables = self.observables.of(discretisation.model)
            self._coarser[factor] = discretisation
        return self._coarser[factor]

    def bound_step(self, bound: float) -> None:
        """Keep an explicit stepper within the `bound` that holds for all solves."""
        given, stepper = self.case.time.step, self.case.scheme.stepper
        # Three digits are the same on any number of ranks, and can be typed back in.
        stated = float(Context(prec=3, rounding=ROUND_FLOOR).create_decimal(f"{bound:.12g}"))
        if given and given > bound * (1 + 1e-12):
            raise InputError(
                f"time.step: {given:g} is above the bound of {stated:g}, dw^2 / (2 (U dw + D)), under which {stepper} "
                "keeps f non-negative. Leave the step out, or use scheme.stepper = patankar2, which has no bound"
            )
        if not given and stated < self.timeline.longest_step:
            self._check_step(stated, f"; that is the bound for {stepper}, so use scheme.stepper = patankar2")
            self.timeline = replace(self.timeline, longest_step=stated)

    def inflow(self, points: Points) -> Inflow | None:
        function = self.model.inflow(points)
        return Inflow(function, self.grid, self.patch, len(points)) if function else None

    def _set_timeline(self) -> None:
        rate = self.model.relaxation_rate
        step = self.case.time.step or default_step(self.grid, rate)
        self._check_step(step)
        self.model.longest_step = step
        self.timeline = Timeline(self.case.time.outputs, step, segment_duration=0.5 / rate)

    def _validate_the_rest(self, points: Points) -> None:
        """What is not part of the equation: the observables and the inflow."""
        for time in (0.0, self.model.end):
            if time == 0 or self.observables.depend_on_time:
                self.observables.validate(points, time)
            if inflow := self.inflow(points):
                for direction in range(len(self.grid.space)):
                    inflow.table(direction, time)

    def _check_step(self, step: float, advice: str = "") -> None:
        grid, end = self.case.grid, self.case.time.outputs[-1]
        if end > schema.MOST_STEPS * step:
            raise InputError(
                f"time.step: {'a' if self.case.time.step else 'the default'} step of {step:.3g} takes more than "
                f"{schema.MOST_STEPS:,} steps to reach time.end = {end:g}{advice}"
            )
        if (cells := min(step, end) / grid.crossing_time) > schema.MOST_CELLS_IN_A_STEP:
            raise InputError(
                f"time.step: agents would cross {cells:.3g} cells in one step, "
                f"and the limit is {schema.MOST_CELLS_IN_A_STEP:,}"
            )
