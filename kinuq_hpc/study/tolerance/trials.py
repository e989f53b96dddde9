"""Trial solves of a case at one order, on grids and steps of any size. One rank makes them all."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from ...arrays import Floats, slices
from ...case.case import Case
from ...case.methods import MethodSpec, read_method
from ...case.schema import GALERKIN_METHODS
from ...case.table import suggest
from ...errors import InputError
from ...forward_map.discretisation import Discretisation
from ...forward_map.map import ForwardMap
from ...forward_map.validation import CoefficientSummary
from ...parallel.ensemble import EnsembleCommunicator
from ...points import Points
from ...solver.linear.systems import SolverFactory
from ...solver.steppers import STEPPERS
from ...uq.estimators.base import Estimate
from ...uq.grid_error.truncation import truncation_errors
from ...uq.inputs import Inputs
from ..plan import GalerkinPlan, Plan, spread_points
from ..start_up import compile_once
from .choice import with_cells
from .cost import Cost
from .curves import STEPS, Sizes
from .grading import Grading, by_age

# The share of each input's law that lies beyond the outermost trial points.
_TAIL = 0.1
# Beyond this relative error of f, in L1, a grid misses its shape and no estimate can be trusted.
RESOLVED = 0.15
# From this tolerance on, trials start with the fewer of these steps.
_LOOSE, _FIRST_STEPS = 3e-4, (6, 12)
_CELLS_OF_THE_BASE = 64, 32  # at the least, on a line and in the plane
# Single solves may be anywhere in the laws. Their trials leave out the first of these shares that the model admits.
_TAILS_OF_EACH, _TAIL_OF_THE_UNBOUNDED = (1e-6, 1e-3, 3e-3, 1e-2, 3e-2), 1e-3
_MOST_CORNERS = 8
# Of one trial, which one rank holds: its cells, and the values of its fields at all outputs.
_MOST_CELLS, _MOST_VALUES = 2**22, 2**25
_ANY_METHOD = MethodSpec("mc", {"samples": 2, "seed": 0})


@dataclass(frozen=True)
class Trial:
    """The trial points' fields[point, output, value], or their mean as one; observables[point, output, observable]."""

    sizes: Sizes
    discretisation: Discretisation
    fields: Floats
    observables: Floats


def observed_column(case: Case, observables: Sequence[str]) -> int | None:
    """Return the place of the observable that the case's tolerance bounds, if that is not f."""
    if not (name := case.goal and case.goal.observable):
        return None
    if name not in observables:
        raise InputError(f"accuracy.observable: this case has no {name!r}; {suggest(name, observables)}")
    return observables.index(name)


def least_case(case: Case) -> Case:
    """Return the case without its tolerance, with few cells and few samples."""
    grid = with_cells(case.grid, {name: min(axis.cells, 32) for name, axis in case.grid.axes.items()})
    return replace(case, grid=grid, method=_ANY_METHOD, goal=None)


class Trials:
    """Makes trials of a `case` that has a tolerance, from the grid with these `cells` on.

    Attributes:
        of_each: Whether the tolerance is for each solve, and not for their statistics.
        base: The case on a finer grid, which decides for all trials whether the data and coefficients are smooth.
        first: The sizes to begin with, which include the steps unless the stepper's bound sets them.
        grading: That of the steps, if they are to be chosen.
        column: The place of the goal's observable, if it has one.
        spent: The nominal seconds so far.
    """

    def __init__(
        self, case: Case, cells: Sizes, solvers: SolverFactory, comm: EnsembleCommunicator, of_each: bool
    ) -> None:
        assert case.goal
        self.of_each = of_each
        self.case, self.goal, self.solvers, self.comm, self.spent = case, case.goal, solvers, comm, 0.0
        fewest = _CELLS_OF_THE_BASE[case.grid.is_planar]
        finer = {name: min(max(axis.cells, fewest), 4 * cells[name]) for name, axis in case.grid.axes.items()}
        plan = self._plan(replace(case, grid=with_cells(case.grid, finer)))
        self.inputs, self.base = plan.inputs, plan.discretisation
        self.column = observed_column(case, plan.observables)
        count = 1 if not self.inputs.germs else 5 if not case.grid.x else 2 if case.grid.is_planar else 3
        self.points = replace(spread_points(self.inputs, count, _TAIL if count > 2 else 2 * _TAIL), noun="trial point")
        self._is_explicit = STEPPERS[case.scheme.stepper].is_explicit
        self._on_grids = {self.base.grid: self.base}
        start = self._on_grid(cells)
        self.validate(start, self.points)
        if of_each and self.inputs.germs:
            self._add_corners(start)
        compile_once(self.base.kernels, solvers, comm)
        self.cost = Cost.of(start, self._is_explicit, case.method.name in GALERKIN_METHODS)
        self._timeline, self.first = self.base.timeline, dict(cells)
        self.grading: Grading | None = None
        if case.time.is_given:
            self.first[STEPS] = self._timeline.steps
        elif not self._is_explicit:
            self.grading, self.first[STEPS] = by_age(start, _FIRST_STEPS[self.goal.tolerance < _LOOSE])

    def solve(self, sizes: Sizes) -> Trial:
        self.spent += self.cost.of_set_up(sizes)
        discretisation = self.discretisation(sizes)
        first, outputs = discretisation.fields.size, len(discretisation.timeline.outputs)
        fields = np.zeros((len(self.points) if self.of_each else 1, outputs, first))
        observables = np.empty((len(self.points), outputs, len(discretisation.observables.names)))
        for some, output, quantities in self.quantities(sizes, self.points):
            if self.of_each:
                fields[some, output] = quantities[:, :first]
            else:
                fields[0, output] += quantities[:, :first].sum(axis=0) / len(self.points)
            observables[some, output] = quantities[:, first:]
        return Trial(sizes, discretisation, fields, observables)

    def quantities(self, sizes: Sizes, points: Points) -> Iterator[tuple[slice, int, Floats]]:
        """Solve at these points, and yield each batch's place, an output, and its quantities[point, quantity]."""
        discretisation = self.discretisation(sizes, points)
        self.spent += self.cost.of_solves(sizes, len(points))
        with closing(ForwardMap(discretisation, self.solvers, self.comm.spatial)) as forward:
            yield from self._marched(forward, points)

    def discretisation(self, sizes: Sizes, points: Points | None = None) -> Discretisation:
        """Return the case at these sizes, until the next call. An explicit step is made to suit the `points`."""
        found, first = self._on_grid(sizes), self._timeline
        if self.grading:
            found.follow(self.grading.timeline(first, sizes[STEPS]))
        elif self.case.time.is_given:
            found.follow(first.scaled(first.steps / sizes[STEPS]))
        else:
            found.timeline = replace(first, longest_step=found.rules.default)
        if self._is_explicit:
            self.validate(found, points or self.points)
        return found

    def changes(self, coarse: Trial, fine: Trial) -> tuple[Floats, Floats]:
        """Return how far two trials differ at each output: in f, and in what the tolerance bounds.

        That is the mean and the spread of an observable, or else the worst solve's value.
        """
        own, other = fine.discretisation.fields, coarse.discretisation.fields
        pairs = zip(fine.fields, coarse.fields, strict=True)
        of_f = np.max([own.distances(new, other, old, self.comm.spatial) for new, old in pairs], axis=0)
        if self.column is None:
            return of_f, of_f
        new, old = (trial.observables[:, :, self.column] for trial in (fine, coarse))
        apart = new - old if self.of_each else [new.mean(axis=0) - old.mean(axis=0), new.std(axis=0) - old.std(axis=0)]
        return of_f, np.abs(apart).max(axis=0)

    def has_room(self, sizes: Sizes, like: Trial) -> bool:
        cells = math.prod(sizes[name] for name in self.cost.axes)
        return cells <= _MOST_CELLS and like.fields.size * cells / like.discretisation.grid.cells <= _MOST_VALUES

    def cut_off(self, sizes: Sizes, point: Points) -> float:
        """Return the greatest error that the ends of w leave in one solve. It is infinite if they cut much off."""
        with closing(ForwardMap(self.discretisation(sizes), self.solvers, self.comm.spatial)) as forward:
            values = np.concatenate([quantities for *_, quantities in self._marched(forward, point)])
            if any(own.startswith("the grid cuts f off") for own in forward.monitor.losses(self.comm).warnings):
                return math.inf
            estimate = Estimate(values, np.zeros_like(values), None, np.ones(len(values), int))
            of_f, of_observables = truncation_errors(estimate, forward, self.comm)
        return float(np.max(of_f if self.column is None else of_observables[:, self.column]))

    def _marched(self, forward: ForwardMap, points: Points) -> Iterator[tuple[slice, int, Floats]]:
        timeline = forward.timeline
        for some in slices(len(points), forward.discretisation.batch_size):
            ensemble = forward.start(points[some])
            yield some, 0, ensemble.quantities(0)
            for segment in timeline.segments(timeline.outputs[-1]):
                ensemble.advance(segment, self._watch)
                if segment.output is not None:
                    yield some, segment.output, ensemble.quantities(segment.output)

    def _add_corners(self, discretisation: Discretisation) -> None:
        """Add points as near the ends of the laws as the model makes sense, since those are often the hardest."""
        values = self.points.values
        for number in range(min(2 ** len(self.inputs.germs), _MOST_CORNERS)):
            for tail in _TAILS_OF_EACH:
                with suppress(InputError):
                    self.validate(discretisation, corner := _corner(self.inputs, number, tail))
                    values = {name: np.append(own, corner.values[name]) for name, own in values.items()}
                    break
        count = len(next(iter(values.values())))
        self.points = Points(self.points.noun, np.arange(count), values, np.ones(count))

    def _watch(self, work: int) -> bool:
        self.comm.heartbeat.beat()
        return False

    def _on_grid(self, sizes: Sizes) -> Discretisation:
        if (grid := with_cells(self.case.grid, sizes)) not in self._on_grids:
            self._on_grids[grid] = self.base.variant(replace(self.base.case, grid=grid), self.base.split)
        return self._on_grids[grid]

    def _plan(self, case: Case) -> Plan:
        """Galerkin's system is stood in for by single solves with its flux."""
        if case.method.name in GALERKIN_METHODS:
            linear = replace(case, method=read_method(self.goal.method_with({"degree": 1}), case.inputs, case.grid))
            case = replace(case, scheme=GalerkinPlan(linear).discretisation.scheme)
        return Plan(replace(case, method=_ANY_METHOD))

    def validate(self, discretisation: Discretisation, points: Points) -> None:
        found = CoefficientSummary()
        for some in slices(len(points), discretisation.evaluation_size):
            discretisation.validate(points[some], found)
        if self._is_explicit:
            discretisation.bound_step(found.bound)


def _corner(inputs: Inputs, number: int, tail: float) -> Points:
    """Return a row of an orthogonal array, in which any two of seven germs meet at all four pairs of their ends."""
    germs = {}
    for (name, law), column in zip(sorted(inputs.germs.items()), cycle((1, 2, 4, 7, 3, 5, 6))):
        end = (number & column).bit_count() % 2
        with np.errstate(all="ignore"):
            is_bounded = np.isfinite(law.quantile(np.array([float(end)]))).all()
        germs[name] = law.quantile(np.array([abs(end - (tail if is_bounded else max(tail, _TAIL_OF_THE_UNBOUNDED)))]))
    return inputs.points("trial point", np.arange(1), germs)
