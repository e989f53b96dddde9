"""A plan's model and solver, in the form that estimators use (`uq.problem`)."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ..arrays import Floats
from ..errors import InputError, RunError
from ..grid import Grid
from ..parallel.pulse import Pulse
from ..parallel.team import Team
from ..points import Points
from ..snapshot import SavedSolves, Snapshot
from ..solver.batch import Batch
from ..solver.equation import Equation
from ..solver.linear import SolverFactory
from ..solver.splitting import Solver
from ..solver.tables import tabulate
from ..solver.timeline import Leg, Timeline
from .observables import Meter
from .plan import Plan
from .truncation import Truncation

# Squares of larger values overflow in the variance.
_LARGEST_QUANTITY = 1e140
_WORRYING_MASS_ERROR = 1e-9
_WORRYING_DIP = 1e-10  # as a share of the peak of f


class KineticProblem:
    """Also keeps, for each output, the worst mass error, the least f and the cut-off tails of this rank's solves."""

    def __init__(self, plan: Plan, solvers: SolverFactory, pulse: Pulse) -> None:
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
        self.restored: Snapshot | None = None
        self._save: Callable[[Snapshot], None] | None = None
        self.truncation = Truncation(plan.model, outputs)
        self.solvers = solvers
        self._solvers: dict[int, Solver] = {}

    @property
    def timeline(self) -> Timeline:
        return self.plan.timeline

    @property
    def should_pause(self) -> bool:
        return self.pulse.should_pause

    def start(self, points: Points, saved: SavedSolves | None = None) -> "KineticEnsemble":
        self.pulse.beat()
        with _naming(points):
            return KineticEnsemble(self, points, saved)

    def keep_with(self, save: Callable[[Snapshot], None], restored: Snapshot | None) -> None:
        self._save, self.restored = save, restored
        if restored and restored.arrays:
            for name, record in self._records().items():
                record[:] = restored.arrays[name]
            self.pulse.beat(dropped=int(restored.arrays["work_behind"][0]))

    def save(self, snapshot: Snapshot, team: Team) -> None:
        assert self._save, "only a run with an output pauses"
        records = {name: record.copy() for name, record in self._records().items()}
        team.max(records["mass_error"])
        records["f_min"] = -team.max(-records["f_min"])
        records["work_behind"] = np.array([self.pulse.work_behind], float)
        for name in (*self.truncation.sums, "work_behind"):
            team.sum(records[name])
        self._save(Snapshot(snapshot.arrays | records, snapshot.solves))

    def _records(self) -> dict[str, Floats]:
        return {"mass_error": self.mass_error, "f_min": self.f_min, **self.truncation.sums}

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

    def observe(self, output: int, f: Floats, points: Points, measure: Meter) -> Floats:
        """The observables of f[w, sample, x], which also enters the records."""
        time = self.timeline.outputs[output]
        with _naming(points):
            observables = measure(f, time)
        _require_finite(observables, points, f"at t = {time:.6g}, an observable")
        self._record_mass(output, observables[:, 0])
        self.f_min[output] = min(self.f_min[output], f.min())
        self.truncation.record(time, f, points.weights)
        return observables

    def checks(self, peak: float, team: Team) -> tuple[Floats, Floats, list[str]]:
        """Collective. The mass errors and least values over all ranks, and the warnings that the records call for."""
        mass_error, f_min = team.max(self.mass_error), -team.max(-self.f_min)
        warnings = self.truncation.warnings(team) + self._warn_if_negative(f_min.min(), peak)
        if mass_error.max() > _WORRYING_MASS_ERROR:
            warnings.append(f"a solve's mass is off by {mass_error.max():.1e}; is PETSc's tolerance loose?")
        return mass_error, f_min, warnings

    def _record_mass(self, output: int, masses: Floats) -> None:
        self.mass_error[output] = max(self.mass_error[output], np.abs(masses - 1).max())

    def _warn_if_negative(self, least: float, peak: float) -> list[str]:
        if least >= -_WORRYING_DIP * peak:
            return []
        return [
            f"central differences take a solve's f down to {least:.1e}. They keep its sign only where "
            "|B| dw <= 2 D: use more grid.w.cells, or scheme.flux = chang-cooper."
        ]

    def solver(self, equation: Equation) -> Solver:
        """Only a rank's last batch is short, so two solvers serve all."""
        samples = equation.samples
        if samples not in self._solvers:
            for unused in self._solvers.keys() - {self.batch_size}:
                self._solvers.pop(unused).close()
            self._solvers[samples] = Solver(self.plan.case.grid, self.plan.case.scheme, equation, self.solvers)
        return self._solvers[samples]

    def close(self) -> None:
        while self._solvers:
            self._solvers.popitem()[1].close()


class KineticEnsemble:
    def __init__(self, problem: KineticProblem, points: Points, saved: SavedSolves | None) -> None:
        self._problem, self.step, grid = problem, saved.step if saved else 0, problem.plan.case.grid
        f = by_velocity(saved.f, grid) if saved else problem.plan.model.initial(points)
        self._hold(points, np.broadcast_to(f, (grid.w.cells, len(points), grid.x_cells)))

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
            solver = self._problem.solver(self._batch.equation)
            self.step = solver.advance(self._batch, leg.after(self.step), self._watch)
        if leg.output is None and self.step == leg.stop:
            self._problem.truncation.record(leg.end, self._batch.f, self.points.weights)

    def _watch(self, f: Floats, burst: Leg) -> bool:
        if not abs(f.max()) < _LARGEST_QUANTITY:  # a NaN anywhere is the maximum
            _require_finite(f.swapaxes(0, 1), self.points, f"by t = {burst.end:.6g}, f")
        self._problem.pulse.beat(len(self.points) * len(burst.steps))
        return self._problem.should_pause

    def saved(self) -> SavedSolves:
        return SavedSolves(self.points.indices, self.step, by_sample(self._batch.f))

    def quantities(self, output: int) -> Floats:
        f = self._batch.f
        return np.concatenate([by_sample(f), self._problem.observe(output, f, self.points, self._measure)], axis=1)

    def equilibrium(self) -> Floats:
        if self._equilibrium is None:
            with _naming(self.points):
                self._equilibrium = self._problem.equilibrium(self.points)
        return self._equilibrium

    def perturbation(self) -> Floats:
        f = self._batch.f
        return by_sample(f - self.equilibrium().T[: len(f), :, None])

    def keep(self, count: int) -> None:
        dropped = len(self.points) - count
        self._problem.pulse.beat(dropped=dropped * (self._problem.timeline.steps - self.step))
        if count == 0:
            self.points = self.points[:0]
        elif dropped:
            self._hold(self.points[:count], self._batch.f[:, :count])


def by_sample(f: Floats) -> Floats:
    """From the solver's [w, sample, x] to [sample, cell], with cells in the result's order."""
    return f.transpose(1, 2, 0).reshape(f.shape[1], -1)


def by_velocity(values: Floats, grid: Grid) -> Floats:
    """The inverse of `by_sample`."""
    return np.ascontiguousarray(values.reshape(len(values), -1, grid.w.cells).transpose(2, 0, 1))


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
