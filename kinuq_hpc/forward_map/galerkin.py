"""The forward map of the Galerkin methods, which advance the coefficients of f's expansion as one coupled system."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..grid import Grid
from ..grid.decomposition import SpatialCommunicator
from ..parallel.communicator import Communicator
from ..parallel.slabs import MpiSlabs
from ..points import Points
from ..solver.galerkin.operator import Projection
from ..solver.galerkin.stepping import GalerkinSolver
from ..solver.linear.systems import SolverFactory
from ..solver.timeline import Segment
from .discretisation import Discretisation
from .ensemble import Watch, observe
from .fields import by_sample, by_velocity
from .map import ForwardMap

# Some tens of milliseconds of work, after which the ranks look for failures and report their progress.
_VALUES_IN_A_BURST, _MOST_STEPS_IN_A_BURST = 10**6, 100


def working_ranks(grid: Grid, ranks: int) -> int:
    """Count the ranks that can advance the system: each takes a slab of x, and for transport one of w."""
    return min(ranks, grid.x_cells, grid.w.cells)


class GalerkinMap(ForwardMap):
    """Its mass error is the worst of the modes', and its least f is that of the expansion at the quadrature's nodes."""

    def __init__(
        self, discretisation: Discretisation, solvers: SolverFactory, spatial: SpatialCommunicator, decoupled: bool
    ) -> None:
        super().__init__(discretisation, solvers, spatial)
        self._is_decoupled = decoupled

    def initial(self, points: Points) -> Floats:
        """Return f[point, cell] at t = 0."""
        return self._on_all_cells(self.discretisation.model.initial.on_grid(points), points)

    def steady_state(self, points: Points) -> Floats:
        """Return f_inf[point, cell]. Unlike a control variate it must really be steady, or the case is refused."""
        f, is_steady = self.discretisation.model.checked_equilibrium(points)
        if not is_steady.all():
            raise InputError(
                f"method.name: mm-galerkin needs a smooth steady state, and none was found for "
                f"{points.describe([int(np.argmin(is_steady))])}. D may vanish, the grid may cut f off, "
                "or f may settle too slowly. Use galerkin"
            )
        return self._on_all_cells(f, points)

    def observer(self, points: Points, is_monitored: bool = True) -> Callable[[int, Floats], Floats]:
        """Return a function from an output's number and f[point, cell] to observables[point, observable]."""
        measure = self.discretisation.observables.evaluator(points)

        def at_output(output: int, cells: Floats) -> Floats:
            f = by_velocity(cells, self.discretisation.grid)
            observables = observe(measure, f, self.timeline.outputs[output], points)
            if is_monitored:
                self.monitor.record(output, f, f.sum(axis=2), points.weights)
            return observables

        return at_output

    def advance(
        self,
        state: dict[str, Floats],
        nodes: Points,
        basis: Floats,
        equilibrium: Floats | None,
        comm: Communicator,
        watch: Watch,
    ) -> None:
        """Advance `state` in place on all ranks, to the end or until `watch` calls a pause. Collective.

        It holds the "step" [1] reached, "g" [mode, cell] = f - `equilibrium`, and f's "coefficients" [output, mode,
        cell]. The system's expectations are sums over the `nodes`, where the polynomials are basis[node, mode].
        """
        grid, scheme = self.discretisation.grid, self.discretisation.scheme
        step, g, coefficients = state["step"], state["g"], state["coefficients"]
        f_inf = np.zeros(1) if equilibrium is None else equilibrium

        def work(group: Communicator) -> None:
            slabs, projection = MpiSlabs(group, grid.w.cells, grid.x_cells), Projection(basis, nodes.weights)
            with group.together():
                equation = self.discretisation.model.equation(nodes)
                solver = GalerkinSolver(equation, scheme, projection, slabs, self._solvers.factory, self._is_decoupled)
            with closing(solver):
                solver.start(by_velocity(g, grid), None if equilibrium is None else by_velocity(f_inf, grid)[:, :, :1])
                for segment in self._bursts_after(int(step[0]), g.size):
                    solver.advance(segment)
                    with group.together():
                        solver.raise_failure(segment.end)
                    step[0] = segment.stop
                    if segment.output is not None:
                        coefficients[segment.output] = f_inf + by_sample(solver.state())
                    if group.any(watch(len(segment.steps) * g.size if group.is_root else 0)):
                        break
                g[:] = by_sample(solver.state())

        comm.on_first(working_ranks(grid, comm.size), work)
        for array in state.values():  # rank 0 always works, so its copy counts
            comm.from_root(array)

    def record_mass(self, coefficients: Floats) -> None:
        """Tell the monitor the mass error of coefficients[output, mode, cell]."""
        # Not at the nodes: far out in a law the basis is huge, and would magnify the modes' round-off.
        masses = coefficients.mean(axis=2) / self.discretisation.model.mass.mean_f
        self.monitor.mass_error = np.abs(masses - (np.arange(masses.shape[1]) == 0)).max(axis=1)

    def _bursts_after(self, step: int, values: int) -> Iterator[Segment]:
        size = min(max(1, _VALUES_IN_A_BURST // values), _MOST_STEPS_IN_A_BURST)
        for segment in self.timeline.segments(math.inf):
            yield from segment.after(step).cut(size)

    def _on_all_cells(self, f: Floats, points: Points) -> Floats:
        grid = self.discretisation.grid
        return by_sample(np.broadcast_to(f, (grid.w.cells, len(points), grid.x_cells)))
