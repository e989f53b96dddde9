"""A plan's model and solver, in the form that estimators use (`uq.problem`)."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..arrays import Floats
from ..errors import InputError, RunError
from ..parallel.pulse import Pulse
from ..points import Points
from ..solver.batch import Batch
from ..solver.equation import Equation
from ..solver.linear import SystemFactory
from ..solver.splitting import Solver
from ..solver.tables import tabulate
from ..solver.timeline import Leg, Timeline
from .plan import Plan
from .truncation import Truncation

# Squares of larger values overflow in the variance.
_LARGEST_QUANTITY = 1e140


class KineticProblem:
    """Also keeps, for each output, the worst mass error, the least f and the cut-off tails of this rank's solves."""

    def __init__(self, plan: Plan, systems: SystemFactory, pulse: Pulse) -> None:
        self.plan = plan
        self.pulse = pulse
        self.cells = plan.case.grid.cells
        self.quantities = plan.quantities
        self.batch_size, self.survey_size = plan.batch_size, plan.survey_size
        outputs = plan.timeline.outputs
        self._equilibrium_times = outputs if plan.observables.depend_on_time else outputs[:1]
        self.equilibrium_size = plan.case.grid.w.cells + len(self._equilibrium_times) * len(plan.observables.names)
        self.mass_error = np.zeros(len(outputs))
        self.f_min = np.full(len(outputs), np.inf)
        self.truncation = Truncation(plan.model, outputs)
        self._systems = systems
        self._solvers: dict[int, Solver] = {}

    @property
    def timeline(self) -> Timeline:
        return self.plan.timeline

    def start(self, points: Points) -> "KineticEnsemble":
        self.pulse.beat()
        with _naming(points):
            return KineticEnsemble(self, points)

    def equilibrium(self, points: Points) -> Floats:
        f, measure = self.plan.model.equilibrium(points), self.plan.observables.meter(points)
        measured = [measure(f, time) for time in self._equilibrium_times]
        packed: Floats = np.concatenate([f[:, :, 0].T, *measured], axis=1)
        _require_finite(packed, points, "the equilibrium or one of its observables")
        return packed

    def unpack(self, equilibrium: Floats, output: int) -> Floats:
        grid, count = self.plan.case.grid, self.quantities - self.cells
        first = grid.w.cells + count * min(output, len(self._equilibrium_times) - 1)
        cells = np.tile(equilibrium[..., : grid.w.cells], grid.x_cells)
        return np.concatenate([cells, equilibrium[..., first : first + count]], axis=-1)

    def solver(self, equation: Equation) -> Solver:
        """Only a rank's last batch is short, so two solvers serve all."""
        samples = equation.samples
        if samples not in self._solvers:
            for unused in self._solvers.keys() - {self.batch_size}:
                self._solvers.pop(unused).close()
            self._solvers[samples] = Solver(self.plan.case.grid, self.plan.case.scheme, equation, self._systems)
        return self._solvers[samples]

    def close(self) -> None:
        while self._solvers:
            self._solvers.popitem()[1].close()


class KineticEnsemble:
    def __init__(self, problem: KineticProblem, points: Points) -> None:
        self._problem = problem
        self._steps_left = problem.timeline.steps
        grid = problem.plan.case.grid
        initial = problem.plan.model.initial(points)
        self._hold(points, np.broadcast_to(initial, (grid.w.cells, len(points), grid.x_cells)))

    def _hold(self, points: Points, f: Floats) -> None:
        plan = self._problem.plan
        equation, grid, scheme = plan.model.equation(points), plan.case.grid, plan.case.scheme
        tables = tabulate(equation, grid, scheme, 0.0)
        self.points = points
        self._batch = Batch(grid, scheme, equation, f, tables)
        self._measure = plan.observables.meter(points, (equation, tables.faces))
        self._equilibrium: Floats | None = None

    def advance(self, leg: Leg) -> None:
        with _naming(self.points):
            self._problem.solver(self._batch.equation).advance(self._batch, leg, self._watch)
        self._steps_left -= len(leg.steps)

    def _watch(self, f: Floats, steps: int, time: float) -> None:
        if not abs(f.max()) < _LARGEST_QUANTITY:  # a NaN anywhere is the maximum
            _require_finite(f.swapaxes(0, 1), self.points, f"by t = {time:.6g}, f")
        self._problem.pulse.beat(len(self.points) * steps)

    def quantities(self, output: int) -> Floats:
        problem, f = self._problem, self._batch.f
        time = problem.timeline.outputs[output]
        with _naming(self.points):
            observables = self._measure(f, time)
        _require_finite(observables, self.points, f"at t = {time:.6g}, an observable")
        problem.mass_error[output] = max(problem.mass_error[output], np.abs(observables[:, 0] - 1).max())
        problem.f_min[output] = min(problem.f_min[output], f.min())
        problem.truncation.record(output, f, self.points.weights)
        return np.concatenate([_by_sample(f), observables], axis=1)

    def equilibrium(self) -> Floats:
        if self._equilibrium is None:
            with _naming(self.points):
                self._equilibrium = self._problem.equilibrium(self.points)
        return self._equilibrium

    def perturbation(self) -> Floats:
        f = self._batch.f
        return _by_sample(f - self.equilibrium().T[: len(f), :, None])

    def keep(self, count: int) -> None:
        dropped = len(self.points) - count
        self._problem.pulse.beat(dropped=dropped * self._steps_left)
        if count == 0:
            self.points = self.points[:0]
        elif dropped:
            self._hold(self.points[:count], self._batch.f[:, :count])


def _by_sample(f: Floats) -> Floats:
    """From the solver's [w, sample, x] to [sample, cell], with cells in the result's order."""
    return f.transpose(1, 2, 0).reshape(f.shape[1], -1)


def _require_finite(values: Floats, points: Points, subject: str) -> None:
    broken = ~(np.abs(values) < _LARGEST_QUANTITY).reshape(len(points), -1).all(axis=1)
    if broken.any():
        raise RunError(f"{subject} is NaN or overflows for {points.describe(np.flatnonzero(broken))}")


@contextmanager
def _naming(points: Points) -> Iterator[None]:
    """Make any failure a RunError that says which solves it struck."""
    try:
        yield
    except Exception as error:
        cause = str(error) if isinstance(error, InputError | RunError) else repr(error)
        if f"for {points.noun} " not in cause:
            cause += f", while solving {points.describe(range(len(points)))}"
        raise RunError(cause) from error
