"""A plan's model and the coupled solver, in the form that the Galerkin estimators use (`uq.problem`)."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..parallel.communicator import Communicator
from ..parallel.ensemble import EnsembleCommunicator
from ..parallel.slabs import MpiSlabs
from ..points import Points
from ..snapshot import Snapshot
from ..solver.galerkin.projection import Projection
from ..solver.galerkin.stepping import GalerkinSolver
from ..solver.linear.solver import SolverFactory
from ..solver.timeline import Segment
from ..study.galerkin_plan import GalerkinPlan
from .ensemble import by_sample, by_velocity
from .map import ForwardMap

# Some tens of milliseconds of work, after which the ranks look for failures and report their progress.
_VALUES_BETWEEN_LOOKS, _MOST_STEPS_BETWEEN_LOOKS = 10**6, 100


class GalerkinMap(ForwardMap):
    """Its mass error is the worst of the modes', and its least f is that of the expansion at the quadrature's nodes."""

    keeps_sign = False  # the estimator says by how much it matters

    def __init__(self, plan: GalerkinPlan, solvers: SolverFactory, comm: EnsembleCommunicator) -> None:
        super().__init__(plan.discretisation, solvers, comm)
        self.plan = plan

    def initial(self, points: Points) -> Floats:
        return self._on_all_cells(self.plan.discretisation.model.initial.on_grid(points), points)

    def steady_state(self, points: Points) -> Floats:
        f, is_steady = self.plan.discretisation.model.checked_equilibrium(points)
        if not is_steady.all():
            raise InputError(
                f"method.name: mm-galerkin needs a smooth steady state, and none was found for "
                f"{points.describe([int(np.argmin(is_steady))])}. D may vanish, the grid may cut f off, "
                "or f may settle too slowly. Use galerkin"
            )
        return self._on_all_cells(f, points)

    def observer(self, points: Points) -> Callable[[int, Floats], Floats]:
        measure = self.plan.discretisation.observables.evaluator(points)

        def observe(output: int, cells: Floats) -> Floats:
            f = by_velocity(cells, self.plan.case.grid)
            return self.observe(output, f, f.sum(axis=2), points, measure)

        return observe

    def solve_coupled(
        self, nodes: Points, basis: Floats, initial: Floats, equilibrium: Floats | None, comm: Communicator
    ) -> Floats:
        plan, grid = self.plan, self.plan.case.grid
        f_inf = np.zeros(1) if equilibrium is None else equilibrium
        # Rank 0 always works, so after each round its copy counts.
        state = {
            "step": np.zeros(1),
            "g": initial - f_inf,
            "coefficients": np.zeros((len(self.timeline.outputs), *initial.shape)),
        }
        step, g, coefficients = state.values()
        coefficients[0] = initial
        if self.restored and comm.is_root:
            for name, array in state.items():
                array[:] = self.restored.arrays[name]

        def share() -> None:
            for array in state.values():
                array *= comm.is_root
                comm.sum(array)

        def work(group: Communicator) -> None:
            slabs, projection = MpiSlabs(group, grid.w.cells, grid.x_cells), Projection(basis, nodes.weights)
            with group.together():
                equation = plan.discretisation.model.equation(nodes)
                solver = GalerkinSolver(
                    equation, plan.discretisation.scheme, projection, slabs, self.solvers, plan.is_decoupled
                )
            with closing(solver):
                solver.start(by_velocity(g, grid), None if equilibrium is None else by_velocity(f_inf, grid)[:, :, :1])
                for segment in self._segments_after(int(step[0]), initial.size):
                    solver.advance(segment)
                    with group.together():
                        solver.raise_failure(segment.end)
                    step[0] = segment.stop
                    if segment.output is not None:
                        coefficients[segment.output] = f_inf + by_sample(solver.state())
                    self.heartbeat.beat(len(segment.steps) * plan.solves * self.cells * group.is_root)
                    if group.any(self.should_pause):
                        break
                g[:] = by_sample(solver.state())

        share()
        while step[0] < self.timeline.steps:
            comm.on_first(plan.working_ranks(comm.size), work)
            share()
            if step[0] < self.timeline.steps:
                self.save(Snapshot(state, []))
        masses = coefficients.mean(axis=2) * grid.volume
        self.monitor.mass_error = np.abs(masses - (np.arange(plan.solves) == 0)).max(axis=1)
        return coefficients

    def _segments_after(self, step: int, values: int) -> Iterator[Segment]:
        size = min(max(1, _VALUES_BETWEEN_LOOKS // values), _MOST_STEPS_BETWEEN_LOOKS)
        for segment in self.timeline.segments(math.inf):
            yield from segment.after(step).cut(size)

    def _record_mass(self, output: int, errors: Floats) -> None:
        """Far out in a law the basis is huge, and would magnify the modes' round-off."""

    def _on_all_cells(self, f: Floats, points: Points) -> Floats:
        grid = self.plan.case.grid
        return by_sample(np.broadcast_to(f, (grid.w.cells, len(points), grid.x_cells)))
