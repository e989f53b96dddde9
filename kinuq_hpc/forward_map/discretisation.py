"""A case on one grid: its model, steps and batches, worked out from a few typical points."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Floats, slices
from ..case.case import Case
from ..case.expression import Expression
from ..case.sections import ADAPTIVE, Step
from ..case.support import Feature
from ..equation.moving_jumps import integrated_across_jumps
from ..errors import InputError
from ..grid import Axis, Grid
from ..grid.decomposition import Decomposition, SpatialCommunicator, cells_in
from ..models import MODELS
from ..models.base import Model
from ..points import Points
from ..scheme import Scheme
from ..solver.batch import Batch, auxiliary_fields
from ..solver.linear.systems import SolverFactory
from ..solver.solver import Solver
from ..solver.splitting import Extrapolated
from ..solver.steppers import STEPPERS
from ..solver.timeline import Schedule, Timeline
from ..solver.warm_up import kernel_set
from .fields import Fields
from .memory import Footprint
from .observables import ObservableEvaluator, Observables
from .steps import StepRules
from .validation import CoefficientSummary, validate_equation

GATHERING = "agents who gather where the noise vanishes"


def require_patches(grid: Grid, split: Decomposition) -> None:
    if not split.parts(grid.x_shape):
        space = " x ".join(str(axis.cells) for axis in grid.space.values())
        raise InputError(f"ranks_per_sample: a space of {space} cells cannot be cut into {split.ranks} patches")


class Discretisation:
    """A case's equation, grid and scheme, on this rank's patch of a `split`. It starts, steps and coarsens batches.

    Args:
        probes: Points that stand for all, as `Model` takes them.
        spread: A few points from all over the inputs' laws, at which to follow what varies in t.
        galerkin_scheme: For a Galerkin method, the scheme whose steady states the model is to have.
        finer: The discretisation that this one coarsens, whose time scales it takes over.

    Attributes:
        equation: That of the typical point.
        kernels: The sets that it needs compiled.
        batch_size: The points to solve at once, which is the same on all ranks.
        evaluation_size: The points to evaluate at once without solving.
    """

    def __init__(
        self,
        case: Case,
        probes: Points,
        spread: Points,
        split: Decomposition,
        galerkin_scheme: Scheme | None = None,
        finer: "Discretisation | None" = None,
    ) -> None:
        grid = case.grid
        require_patches(grid, split)
        self.case, self.grid, self.scheme, self.split, self._probes = case, grid, case.scheme, split, probes
        self.patch = split.patch(grid.x_shape)
        self.spread, self._galerkin_scheme = spread, galerkin_scheme
        self._coarser: dict[object, Discretisation] = {(1, case.time.outputs, grid): self}

        end = finer.model.end if finer else case.time.outputs[-1]
        self.model: Model = self._model(case.model.values, end, finer.model if finer else None)
        self.equation = equation = self.model.equation(self.model.typical)
        if not equation.primitive:
            case.refuse_unsupported(Feature.NO_CLOSED_FORM)
        self.rules: StepRules = StepRules(case, self.model, spread, finer.rules if finer else None)
        self.timeline, self._is_settled, self._is_adapted = self.rules.first, False, False
        if moving := {forcing.key for forcing in self.rules.forcings if forcing.has_moving_jumps}:
            values = case.model.values
            averaged = {key: integrated_across_jumps(values[key], lambda t: self.timeline.windows(t)) for key in moving}
            self.model = self._model(values | averaged, end, self.model)
            self.equation = equation = self.model.equation(self.model.typical)
        self.model.longest_step = self.timeline.longest_step if isinstance(case.time.step, tuple) else self.rules.plain
        self.fields = Fields(self.model.mass.grid, split, case.store)
        self.kernels, self.auxiliary = [kernel_set(equation, case.scheme, split.ranks > 1)], auxiliary_fields(equation)
        may_be_negative = bool(galerkin_scheme) or case.scheme.is_central
        self.observables: Observables = (
            finer.observables.of(self.model) if finer else Observables(case.observables, self.model, may_be_negative)
        )

        self.uses_blas = grid.is_planar or equation.interaction is not None
        self._footprint = sizes = Footprint(equation, case.scheme.order)
        self.batch_size, self.evaluation_size = sizes.batch_size, sizes.evaluation_size
        self.own_entries = sizes.own_entries

    @property
    def warnings(self) -> list[str]:
        """What the steps may miss of the coefficients and the inflow in t."""
        return self.rules.warnings(self.timeline)

    @property
    def corrections(self) -> list[str]:
        """Name what the releases before checkpoint format 3 got wrong in this case, their steps aside."""
        found = [GATHERING] if self.model.gathers else []
        if names := self.observables.cutting_cells():
            found.append(f"the jumps of {', '.join(names)} within a cell")
        return [*found, *self.model.corrections]

    def follow(self, timeline: Timeline) -> None:
        """Take the steps that a run has begun with, in place of its own. It must not have been coarsened yet."""
        self._is_settled = True
        self._take(timeline)

    @property
    def awaits_schedule(self) -> bool:
        """Whether its steps are adaptive and not yet chosen. Until then it has the default ones."""
        return self.case.time.step == ADAPTIVE and not (self._is_settled or self._is_adapted)

    def adapt(self, schedule: Schedule) -> None:
        """Take the steps that a pilot has chosen, which a bound may still shorten."""
        self._is_adapted = True
        self._coarser = {key: own for key, own in self._coarser.items() if own is self}
        self._take(self.rules.scheduled(schedule))

    @property
    def stated_step(self) -> Step | None:
        """The time.step of a case that takes these steps without a pilot."""
        step = self.case.time.step
        return self.timeline.schedule if step == ADAPTIVE and not self.awaits_schedule else step

    def follow_equal_steps(self, step: float) -> None:
        """Likewise for a run that the older release began, whose steps were all alike and blind to jumps."""
        self.follow(self.rules.as_released(self.timeline, step))

    def validate(self, points: Points, found: CoefficientSummary) -> Floats:
        """Evaluate every value of the case, those in t at a few times, or raise InadmissiblePointsError.

        Returns each point's bound on the step, which is infinite for an implicit stepper.
        """
        # In the plane, tables that vary in x are as large as f.
        size = self.batch_size if self.grid.is_planar and self.equation.depends_on_x else len(points)
        model, bounds = self.model, np.empty(len(points))
        times = model.sampled_times + self.rules.telling_times
        for some in slices(len(points), size):
            equation = model.equation(points if size == len(points) else points[some])
            bounds[some] = validate_equation(equation, self.scheme, self.patch, times, model.end, found)
        self.model.initial.validate(points)
        for time in (0.0, self.model.end) if self.observables.depend_on_time else (0.0,):
            self.observables.validate(points, time)
        found.bound = min(found.bound, bounds.min())
        return bounds

    def start(
        self, points: Points, f: Floats | None, spatial: SpatialCommunicator
    ) -> tuple[Batch, ObservableEvaluator]:
        """A batch at these points, from f[velocity, sample, position] or else the initial data; and its evaluator."""
        batch = Batch(self.model.equation(points), self.scheme, spatial)
        if f is None:
            self.model.initial.fill(batch.f, points, self.patch)
        else:
            batch.f[:] = f
        return batch, self.observables.evaluator(points, spatial, batch.tables[0])

    def solver(self, batch: Batch, solvers: SolverFactory, spatial: SpatialCommunicator) -> Solver:
        """A solver for all batches of this one's size."""
        return Solver(batch.equation, self.scheme, solvers, spatial, self.rules.default)

    def equilibrium(self, points: Points) -> tuple[Floats, ObservableEvaluator]:
        """f[velocity, sample, 1], and an evaluator for such a uniform f that needs no other rank."""
        return self.model.equilibrium(points), self.observables.evaluator(points)

    def values_held(self, batch: int, solves: int, ranks_per_sample: int, assembled: bool) -> tuple[int, int]:
        """Upper estimates of the numbers on one rank: in this many solves, and in the work on a batch of them."""
        return self._footprint.values_held(self.scheme, batch, solves, ranks_per_sample, assembled)

    @property
    def own_cells(self) -> int:
        return cells_in(self.patch) * self.grid.w_cells

    @property
    def quantities(self) -> int:
        return self.fields.size + len(self.observables.names)

    @property
    def step_cost(self) -> int:
        """The work of a step for one cell, where that of the second order is 1."""
        return Extrapolated.COST if self.scheme.order == 4 else 1

    @property
    def cost(self) -> int:
        """The work of one solve, in cells times steps of the second order."""
        return self.case.grid.cells * self.step_cost * self.timeline.steps

    def coarser(
        self, factor: float, outputs: tuple[float, ...] | None = None, grid: Grid | None = None
    ) -> "Discretisation":
        """The case with cells and steps this many times as large. An explicit stepper's step must be settled first.

        Given some `outputs`, it stops only at those and at t = 0, and ends at the last. A `grid` of about that
        coarseness takes the usual one's place.
        """
        outputs = tuple(sorted({0.0, *outputs})) if outputs else self.case.time.outputs
        grid = grid or (_scaled(self.grid, factor) if factor % 1 else self.grid.coarser(int(factor)))
        if (key := (factor, outputs, grid)) not in self._coarser:
            timeline, longest = self.timeline.coarser(factor, outputs), factor * self.timeline.longest_step
            if STEPPERS[self.scheme.stepper].is_explicit:  # its bound grows at least as the cells do
                timeline = replace(timeline, longest_step=min(timeline.longest_step, longest))
            time = replace(self.case.time, outputs=outputs, every=None, step=timeline.longest_step)
            coarse = self.variant(replace(self.case, grid=grid, time=time), self.split, self._galerkin_scheme)
            coarse.timeline = timeline
            if self._galerkin_scheme:
                coarse.scheme, coarse.kernels, coarse.uses_blas = self.scheme, self.kernels, self.uses_blas
            self._coarser[key] = coarse
        return self._coarser[key]

    def variant(self, case: Case, split: Decomposition, galerkin_scheme: Scheme | None = None) -> "Discretisation":
        """The same problem with another case's grid, steps or scheme. It takes over the time scales and the forcing."""
        return Discretisation(case, self._probes, self.spread, split, galerkin_scheme, finer=self)

    def bound_step(self, bound: float) -> None:
        """Keep an explicit stepper within the `bound` that holds for all solves."""
        self._take(self.rules.bounded(self.timeline, bound, self._is_settled))

    def _take(self, timeline: Timeline) -> None:
        self.timeline = timeline
        if self.case.time.step == ADAPTIVE:  # as the stored case will have it
            self.model.longest_step = max(step for _, step in timeline.schedule)

    def _model(self, values: dict[str, Expression], end: float, like: Model | None) -> Model:
        scheme = self._galerkin_scheme or self.case.scheme
        return MODELS[self.case.model.name](values, self.grid, scheme, end, self._probes, like)


def resized(grid: Grid, cells: Callable[[Axis], int]) -> Grid:
    """The grid with so many `cells` on each axis."""
    w, *rest = (axis and replace(axis, cells=cells(axis)) for axis in (grid.w, grid.x, grid.w2, grid.x2))
    assert w
    return Grid(w, *rest)


def _scaled(grid: Grid, factor: float) -> Grid:
    return resized(grid, lambda axis: max(round(axis.cells / factor), min(axis.cells, 4)))
