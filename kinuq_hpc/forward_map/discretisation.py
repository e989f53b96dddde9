"""A case on one grid: its model, steps and batches, worked out from a few typical points."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR, Context
from itertools import product

import numpy as np

from ..arrays import Floats
from ..case import schema
from ..case.case import Case
from ..case.expression import Expression
from ..case.support import Feature
from ..equation.forcing import Forcing, forcings_of
from ..equation.moving_jumps import integrated_across_jumps
from ..errors import InputError
from ..grid import Grid
from ..grid.decomposition import HALO, Decomposition, SpatialCommunicator, cells_in
from ..models import MODELS
from ..models.base import Model
from ..points import InadmissiblePointsError, Points
from ..scheme import Scheme
from ..solver.batch import Batch, auxiliary_fields
from ..solver.forced_steps import distinct_times, ending_on_jumps, is_resolved, resolving
from ..solver.linear.systems import SolverFactory
from ..solver.solver import Solver
from ..solver.spikes import after_spikes
from ..solver.steppers import STEPPERS, step_kind
from ..solver.tables import Tables
from ..solver.time_scales import default_step, explicit_bound
from ..solver.timeline import Timeline
from ..solver.transport.inflow import Inflow
from ..solver.warm_up import kernel_set
from .fields import Fields
from .observables import ObservableEvaluator, Observables

# A batch on a line stays in a core's second-level cache through a whole step, and its own matrices in the third.
_CELLS_IN_A_BATCH, _ENTRIES_IN_A_BATCH = 12_000, 2**19
# In the plane a tile's vectors run along samples and positions, of which there should be about this many.
_LANES_IN_THE_PLANE = 64
_CELLS_IN_AN_EVALUATION = 2**17
# The factor by which the default step for f's own relaxation may differ between releases; and that by which
# a step must exceed the default to deserve a warning.
_DRIFT_OF_A_DEFAULT, _FAR_TOO_LONG = 1.5, 5

# For the memory estimate on a line, arrays the size of a batch: the solver's own and the temporaries of set-up and
# statistics; faces that differ between lanes; the diagnostics; PETSc's matrices, factors and Krylov vectors.
WORKING_ARRAYS, _FACE_ARRAYS, _DIAGNOSTIC_ARRAYS, _ASSEMBLED_ARRAYS = 26, 4, 5, 140
# Beside the solves' own interaction matrices: the shared one, or those of a step's other times and of the equilibrium.
# And the rows of one face, at all of a rule's points, while an expression is evaluated.
_WORKING_MATRICES, _WORKING_ROWS = 4, 60
# In the plane: the temporaries of a validation or an equilibrium; and the moments with their transforms.
_PLANAR_WORKING_ARRAYS, _SPACE_ARRAYS = 40, 120

GATHERING = "agents who gather where the noise vanishes"


@dataclass
class CoefficientSummary:
    """What the validation of some points has found so far."""

    bound: float = float("inf")  # on the step, if the stepper is explicit
    is_diffusive: bool = True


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
        self._spread, self._galerkin_scheme = spread, galerkin_scheme
        self._coarser: dict[object, Discretisation] = {(1, case.time.outputs, grid): self}

        end = finer.model.end if finer else case.time.outputs[-1]
        self.model: Model = self._model(case.model.values, end, finer.model if finer else None)
        self.equation = equation = self.model.equation(self.model.typical)
        if not equation.primitive:
            case.refuse_unsupported(Feature.NO_CLOSED_FORM)
        self._default_step = default_step(grid, self.model.relaxation_rate)
        step = case.time.step or self._default_step
        self._check_step(step)
        self.timeline = Timeline(case.time.outputs, step, segment_duration=0.5 / self.model.relaxation_rate)
        self._is_settled = self._is_blind = self._is_too_long = False
        self._forcings: list[Forcing] = finer._forcings if finer else []
        self._telling_times: list[float] = finer._telling_times if finer else []
        if not finer:
            self._follow_forcing()
            if not (case.time.step or STEPPERS[case.scheme.stepper].is_explicit):
                self.timeline = after_spikes(self.timeline, self.model.initial.fractions(self.model.typical), grid)
        if moving := {forcing.key for forcing in self._forcings if forcing.has_moving_jumps}:
            values = case.model.values
            averaged = {key: integrated_across_jumps(values[key], lambda t: self.timeline.windows(t)) for key in moving}
            self.model = self._model(values | averaged, end, self.model)
            self.equation = equation = self.model.equation(self.model.typical)
        self.model.longest_step = step
        self.fields = Fields(self.model.mass.grid, split, case.store)
        self.kernels, self.auxiliary = [kernel_set(equation, case.scheme, split.ranks > 1)], auxiliary_fields(equation)
        may_be_negative = bool(galerkin_scheme) or case.scheme.is_central
        self.observables: Observables = (
            finer.observables.of(self.model) if finer else Observables(case.observables, self.model, may_be_negative)
        )

        layout = equation.interaction.layout if equation.interaction else None
        self.uses_blas = grid.is_planar or layout is not None
        self._matrix_entries = math.prod(layout.shape(grid, 1)) if layout else 0
        self.own_entries = self._matrix_entries if layout and (layout.by_sample or layout.by_time) else 0
        if grid.is_planar:
            self.evaluation_size = max(1, _CELLS_IN_AN_EVALUATION // grid.w_cells)
            self.batch_size = max(1, min(_LANES_IN_THE_PLANE, self.evaluation_size) // grid.x_cells)
        else:
            most = _ENTRIES_IN_A_BATCH // max(1, self.own_entries)
            self.evaluation_size = max(1, min(_CELLS_IN_AN_EVALUATION // grid.cells, most))
            self.batch_size = max(1, min(_CELLS_IN_A_BATCH // grid.cells, most))

    @property
    def warnings(self) -> list[str]:
        """What the steps may miss of the coefficients and the inflow in t."""
        warnings, given = [], self.case.time.step
        if keys := self._keys_of(own for own in self._forcings if not own.is_whole):
            warnings.append(
                f"{keys} varies too often in t to be followed over the whole run, so the steps were judged by a busy "
                "excerpt. If it is faster elsewhere, set a shorter time.step."
            )
        judged = self._forcings if given or self._is_blind else []
        if (keys := self._keys_of(own for own in judged if not is_resolved(own, self.timeline))) or self._is_too_long:
            warnings.append(
                f"steps of {self.timeline.longest_step:.3g} do not resolve how {keys or 'the equation'} varies in t, "
                "so the answer may be wrong by more than its stated error. "
                + ("An older release chose them: run it anew." if self._is_blind else "Leave time.step out.")
            )
        return warnings

    @property
    def corrections(self) -> list[str]:
        """Name what the releases before checkpoint format 3 got wrong in this case, their steps aside."""
        found = [GATHERING] if self.model.gathers else []
        if names := self.observables.cutting_cells():
            found.append(f"the jumps of {', '.join(names)} within a cell")
        return [*found, *self.model.corrections]

    def jumps_of(self, value: Expression) -> list[float]:
        """The times at which one of the model's values was seen to jump."""
        own = [forcing for forcing in self._forcings if self.case.model.values[forcing.key] is value]
        return [time for forcing in own for time in forcing.trace.jumps[0].tolist()]

    def could_have_chosen(self, step: float) -> bool:
        """Whether a step that the older release stored in a case may have been its default."""
        is_explicit = STEPPERS[self.case.scheme.stepper].is_explicit
        return step < _DRIFT_OF_A_DEFAULT * self._default_step and (
            is_explicit or self._default_step < _DRIFT_OF_A_DEFAULT * step
        )

    def follow(self, timeline: Timeline) -> None:
        """Take the steps that a run has begun with, in place of its own. It must not have been coarsened yet."""
        self.timeline, self._is_settled = timeline, True

    def follow_equal_steps(self, step: float) -> None:
        """Likewise for a run that the older release began, whose steps were all alike and blind to jumps."""
        own = self.timeline
        self._is_too_long = step > _FAR_TOO_LONG * min([own.longest_step, *dict(own.limits).values()])
        self._is_blind, self._telling_times = True, []
        self.follow(Timeline(own.outputs, step, own.segment_duration))

    def validate(self, points: Points, found: CoefficientSummary) -> Floats:
        """Evaluate every value of the case, those in t at a few times, or raise InadmissiblePointsError.

        Returns each point's bound on the step, which is infinite for an implicit stepper.
        """
        bounds = np.full(len(points), np.inf)
        grid, is_explicit = self.grid, STEPPERS[self.scheme.stepper].is_explicit
        # In the plane, tables that vary in x are as large as f.
        size = self.batch_size if grid.is_planar and self.equation.depends_on_x else len(points)
        positions = grid.positions(self.patch) if grid.is_planar else grid.positions()
        for first in range(0, len(points), size):
            equation = self.model.equation(points if size == len(points) else points[first : first + size])
            for direction in range(len(grid.velocity)):
                tables = Tables(equation, self.scheme, direction, positions)
                for time in self.model.sampled_times + self._telling_times:
                    if is_explicit:
                        bounds = np.minimum(bounds, explicit_bound(equation, tables.at(time)))
                    found.is_diffusive &= tables.validate(time)
            if equation.inflow:
                inflow = Inflow(equation.inflow, grid, self.patch, equation.samples)
                for direction, time in product(range(len(grid.space)), (0.0, self.model.end)):
                    inflow.table(direction, time)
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
        return Solver(batch.equation, self.scheme, solvers, spatial, self._default_step)

    def equilibrium(self, points: Points) -> tuple[Floats, ObservableEvaluator]:
        """f[velocity, sample, 1], and an evaluator for such a uniform f that needs no other rank."""
        return self.model.equilibrium(points), self.observables.evaluator(points)

    def values_held(self, batch: int, solves: int, ranks_per_sample: int, assembled: bool) -> tuple[int, int]:
        """Upper estimates of the numbers on one rank: in this many solves, and in the work on a batch of them."""
        grid, equation = self.grid, self.equation
        parts = Decomposition(ranks_per_sample).parts(grid.x_shape) or grid.x_shape
        sides = [math.ceil(cells / count) for cells, count in zip(grid.x_shape, parts, strict=True)]
        positions, directions = math.prod(sides), range(len(grid.velocity))
        state = 2 * positions * grid.w_cells  # f, and its copy for a checkpoint
        state += sum(Tables(equation, self.scheme, k).size(batch, positions) for k in directions)
        if grid.is_planar:
            working = _PLANAR_WORKING_ARRAYS * _CELLS_IN_AN_EVALUATION + _SPACE_ARRAYS * batch * grid.x_cells
            working += 12 * batch * (sides[0] + HALO) * sides[1] * grid.w_cells // grid.w.cells  # messages
            return solves * state, working + 2 * grid.is_open * grid.w_cells * batch * sum(sides)
        if batch > 1 or equation.depends_on_x or step_kind(equation, self.scheme) != "fused":
            state += _FACE_ARRAYS * positions * grid.w_cells
        working = (WORKING_ARRAYS + _ASSEMBLED_ARRAYS * assembled) * max(batch * grid.cells, _CELLS_IN_AN_EVALUATION)
        working += max(self._matrix_entries, _WORKING_MATRICES * self.evaluation_size * self.own_entries)
        working += _WORKING_ROWS * self._matrix_entries // (grid.w.cells - 1)
        return solves * (state + _DIAGNOSTIC_ARRAYS * grid.w.cells + self.own_entries), working

    @property
    def own_cells(self) -> int:
        return cells_in(self.patch) * self.grid.w_cells

    @property
    def quantities(self) -> int:
        return self.fields.size + len(self.observables.names)

    @property
    def cost(self) -> int:
        """The work of one solve, in cells times steps."""
        return self.case.grid.cells * self.timeline.steps

    def coarser(
        self, factor: int, outputs: tuple[float, ...] | None = None, grid: Grid | None = None
    ) -> "Discretisation":
        """The case with cells and steps this many times as large. An explicit stepper's step must be settled first.

        Given some `outputs`, it stops only at those and at t = 0, and ends at the last. A `grid` of about that
        coarseness takes the usual one's place.
        """
        outputs = tuple(sorted({0.0, *outputs})) if outputs else self.case.time.outputs
        grid = grid or self.grid.coarser(factor)
        if (key := (factor, outputs, grid)) not in self._coarser:
            time = replace(self.case.time, outputs=outputs, every=None, step=factor * self.timeline.longest_step)
            case = replace(self.case, grid=grid, time=time)
            coarse = Discretisation(case, self._probes, self._spread, self.split, self._galerkin_scheme, finer=self)
            coarse.case = replace(case, time=replace(time, step=None))  # so that a bound may shorten it
            coarse.timeline = self.timeline.coarser(factor, outputs)
            if self._galerkin_scheme:
                coarse.scheme, coarse.kernels, coarse.uses_blas = self.scheme, self.kernels, self.uses_blas
            self._coarser[key] = coarse
        return self._coarser[key]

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
        if not (given or self._is_settled) and stated < self.timeline.longest_step:
            self._check_step(stated, f"; that is the bound for {stepper}, so use scheme.stepper = patankar2")
            self.timeline = replace(self.timeline, longest_step=stated)

    def _model(self, values: dict[str, Expression], end: float, like: Model | None) -> Model:
        scheme = self._galerkin_scheme or self.case.scheme
        return MODELS[self.case.model.name](values, self.grid, scheme, end, self._probes, like)

    def _follow_forcing(self) -> None:
        """End steps on the jumps in t; and unless the step is the user's, shorten it wherever the forcing asks."""
        model, plain = self.model, self.timeline
        self._forcings = forcings_of(model.values, self.grid, self._probes, self._spread, model.end, plain.longest_step)
        if not self._forcings:
            return
        self.timeline = ending_on_jumps(plain, self._forcings)
        if self.case.time.step:
            return

        def rates_at(times: Sequence[float]) -> list[float]:
            try:
                return model.rates_at(times)
            except InadmissiblePointsError:  # the run names the fault when it gets there
                return [model.relaxation_rate] * len(times)

        self.timeline = resolving(self.timeline, self._forcings, self.grid, model.relaxation_rate, rates_at)
        if self.timeline.steps > schema.MOST_STEPS:
            keys = self._keys_of(self._forcings)
            raise InputError(
                f"time.step: it takes more than {schema.MOST_STEPS:,} steps to resolve how {keys} varies in t "
                f"up to time.end = {model.end:g}"
            )
        if (
            self.timeline != plain and STEPPERS[self.case.scheme.stepper].is_explicit
        ):  # its bound must hold at all times
            times, chosen, *_ = distinct_times(self._forcings)
            self._telling_times = times[chosen].tolist()

    def _keys_of(self, forcings: Iterable[Forcing]) -> str:
        return " and ".join(sorted({self.case.model.values[forcing.key].key for forcing in forcings}))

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
