"""A plan's model and the coupled solver, in the form that the Galerkin estimators use (`uq.problem`)."""

import math
from collections.abc import Callable
from contextlib import closing

import numpy as np

from ..arrays import Floats
from ..errors import InputError, RunError
from ..parallel.slabs import TeamSlabs
from ..parallel.team import Team
from ..points import Points
from ..solver.galerkin.projection import Projection
from ..solver.galerkin.stepping import GalerkinSolver
from .galerkin_plan import GalerkinPlan
from .problem import LARGEST_QUANTITY, KineticProblem, by_sample

# Some tens of milliseconds of work, after which the ranks look for failures and report their progress.
_VALUES_BETWEEN_LOOKS, _MOST_STEPS_BETWEEN_LOOKS = 10**6, 100


class GalerkinProblem(KineticProblem):
    """Its mass error is the worst of the modes', and its least f is that of the expansion at the quadrature's nodes."""

    plan: GalerkinPlan

    def initial(self, points: Points) -> Floats:
        return self._on_all_cells(self.plan.model.initial(points), points)

    def steady_state(self, points: Points) -> Floats:
        f, is_steady = self.plan.model.checked_equilibrium(points)
        if not is_steady.all():
            raise InputError(
                f"method.name: mm-galerkin needs a smooth steady state, and none was found for "
                f"{points.describe([int(np.argmin(is_steady))])}. D may vanish, the grid may cut f off, "
                "or f may settle too slowly. Use galerkin"
            )
        return self._on_all_cells(f, points)

    def observer(self, points: Points) -> Callable[[int, Floats], Floats]:
        measure = self.plan.observables.meter(points)
        return lambda output, f: self.observe(output, self._by_velocity(f), points, measure)

    def solve_coupled(
        self, nodes: Points, basis: Floats, initial: Floats, equilibrium: Floats | None, team: Team
    ) -> Floats:
        plan, grid = self.plan, self.plan.case.grid
        coefficients = np.zeros((len(self.timeline.outputs), *initial.shape))

        def solve(crew: Team) -> None:
            slabs, projection = TeamSlabs(crew, grid.w.cells, grid.x_cells), Projection(basis, nodes.weights)
            with crew.together():
                equation = plan.model.equation(nodes)
                solver = GalerkinSolver(equation, grid, plan.scheme, projection, slabs, self.solvers, plan.is_decoupled)
            with closing(solver):
                solver.start(
                    self._by_velocity(initial),
                    None if equilibrium is None else self._by_velocity(equilibrium)[:, :, :1],
                )
                watch = _Watch(self, solver, crew, initial.size)
                for leg in self.timeline.legs(math.inf):
                    solver.advance(leg, watch.after_step)
                    watch.look()
                    at_output = by_sample(solver.coefficients())
                    if crew.is_root:
                        coefficients[leg.output] = at_output

        team.on_first(plan.working_ranks(team.size), solve)
        team.sum(coefficients)[0] = initial
        masses = coefficients.mean(axis=2) * grid.volume
        self.mass_error = np.abs(masses - (np.arange(plan.solves) == 0)).max(axis=1)
        return coefficients

    def _record_mass(self, output: int, masses: Floats) -> None:
        """Far out in a law the basis is huge, and would magnify the modes' round-off."""

    def _warn_if_negative(self, least: float, peak: float) -> list[str]:
        """The estimator does, by how much it matters."""
        return []

    def _on_all_cells(self, f: Floats, points: Points) -> Floats:
        grid = self.plan.case.grid
        return by_sample(np.broadcast_to(f, (grid.w.cells, len(points), grid.x_cells)))

    def _by_velocity(self, values: Floats) -> Floats:
        """The inverse of `by_sample`."""
        return np.ascontiguousarray(values.reshape(len(values), -1, self.plan.case.grid.w.cells).transpose(2, 0, 1))


class _Watch:
    """Stops all working ranks at the same step if one has failed."""

    def __init__(self, problem: GalerkinProblem, solver: GalerkinSolver, crew: Team, values: int) -> None:
        self._problem, self._solver, self._crew = problem, solver, crew
        self._interval = min(max(1, _VALUES_BETWEEN_LOOKS // values), _MOST_STEPS_BETWEEN_LOOKS)
        self._steps, self._g, self._time = 0, np.zeros(1), 0.0

    def after_step(self, g: Floats, time: float) -> None:
        self._steps, self._g, self._time = self._steps + 1, g, time
        if self._steps == self._interval:
            self.look()

    def look(self) -> None:
        with self._crew.together():
            try:
                self._solver.raise_failure()
            except InputError as error:
                raise RunError(str(error)) from error
            if not np.abs(self._g).max() < LARGEST_QUANTITY:
                raise RunError(
                    f"by t = {self._time:.6g}, the Galerkin coefficients are NaN or overflow. Central differences "
                    "need some diffusion; try more grid.w.cells, a shorter time.step, or collocation"
                )
        self._problem.pulse.beat(self._steps * self._problem.plan.solves * self._crew.is_root)
        self._steps = 0
