"""A batch of solves in progress, with the solvers that advance it and the equilibria that it tends to."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..grid.decomposition import SpatialCommunicator
from ..points import LARGEST_QUANTITY, Points, blaming, require_finite
from ..snapshot import SavedSolves
from ..solver.batch import Batch
from ..solver.linear.systems import SolverFactory
from ..solver.solver import Solver
from ..solver.timeline import Segment
from .discretisation import Discretisation
from .fields import by_sample, write_by_sample
from .monitor import ConservationMonitor
from .observables import ObservableEvaluator

# Told every few steps of the work done, in cells times steps. It says whether to pause.
Watch = Callable[[int], bool]
# Shown an output's number, some points, and their quantities[solve, quantity] there.
Listener = Callable[[int, Points, Floats], None]


class SolverCache:
    """The solvers for one discretisation. Only a rank's last batch is short, so two serve all."""

    def __init__(self, discretisation: Discretisation, factory: SolverFactory, spatial: SpatialCommunicator) -> None:
        self.discretisation, self.factory, self.spatial = discretisation, factory, spatial
        self._by_size: dict[int, Solver] = {}

    def for_batch(self, batch: Batch) -> Solver:
        samples = batch.f.shape[1]
        if samples not in self._by_size:
            for unused in self._by_size.keys() - {self.discretisation.batch_size}:
                self._by_size.pop(unused).close()
            self._by_size[samples] = self.discretisation.solver(batch, self.factory, self.spatial)
        return self._by_size[samples]

    def close(self) -> None:
        while self._by_size:
            self._by_size.popitem()[1].close()


class Equilibria:
    """The quantities of f_inf, packed into `size` values so that what does not change with x or t is stored once.

    They are its profile in w, one cell of each field, and the observables at each output where they differ.
    """

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation, observables = discretisation, discretisation.observables
        self._times = discretisation.timeline.outputs[: None if observables.depend_on_time else 1]
        is_profile = discretisation.case.store == "f" and not discretisation.model.mass.grid.has_volumes  # the field f
        self._first_field = 0 if is_profile else discretisation.grid.w_cells
        self._first_observable = self._first_field + discretisation.fields.packed_size
        self.size = self._first_observable + len(self._times) * len(observables.names)

    def at(self, points: Points) -> Floats:
        """Return the packed values[point, value]."""
        f, measure = self._discretisation.equilibrium(points)
        parts = f[: self._first_field, :, 0].T, self._discretisation.fields.pack(f)
        packed: Floats = np.concatenate([*parts, *(measure(f, time) for time in self._times)], axis=1)
        require_finite(packed, points, "the equilibrium or one of its observables")
        return packed

    def profile(self, packed: Floats) -> Floats:
        """Take f_inf[..., velocity] out of packed[..., value]."""
        return packed[..., : self._discretisation.grid.w_cells]

    def unpack(self, packed: Floats, output: int) -> Floats:
        """Turn packed[..., value] into the quantities[..., quantity] at one output."""
        fields, count = self._discretisation.fields, len(self._discretisation.observables.names)
        quantities = np.empty((*packed.shape[:-1], fields.size + count))
        first = self._first_observable + count * min(output, len(self._times) - 1)
        fields.unpack(packed[..., self._first_field :], quantities)
        quantities[..., fields.size :] = packed[..., first : first + count]
        return quantities


class Ensemble:
    """One solve for each of `points`, all at the same `step`. `ForwardMap.start` makes it. Failures are SolveErrors."""

    def __init__(
        self,
        points: Points,
        saved: SavedSolves | None,
        solvers: SolverCache,
        monitor: ConservationMonitor,
        equilibria: Equilibria,
        listener: Listener | None,
    ) -> None:
        self._solvers, self._monitor, self._equilibria, self._listener = solvers, monitor, equilibria, listener
        self._discretisation, self._spatial = solvers.discretisation, solvers.spatial
        self.step = saved.step if saved else 0
        f = auxiliary = None
        if saved:
            cells = self._discretisation.own_cells
            positions = cells // self._discretisation.grid.w_cells
            f, auxiliary = (
                part.reshape(len(points), positions, part.shape[1] // positions).transpose(2, 0, 1)
                for part in (saved.f[:, :cells], saved.f[:, cells:])
            )
        self._start(points, f, auxiliary)

    def advance(self, segment: Segment, watch: Watch = lambda work: False, most_steps: int = 0) -> None:
        """Take what is left of the segment, within `most_steps` if given. If `watch` calls a pause, take a few."""
        work = self._discretisation.own_cells * self._discretisation.step_cost

        def after_burst(f: Floats, burst: Segment) -> bool:
            if not abs(f.max()) < LARGEST_QUANTITY:  # a NaN anywhere is the maximum
                require_finite(f.swapaxes(0, 1), self.points, f"by t = {burst.end:.6g}, f")
            return watch(len(self.points) * len(burst.steps) * work)

        left = next(segment.after(self.step).cut(most_steps)) if most_steps else segment.after(self.step)
        with blaming(self.points):
            self.step = self._solvers.for_batch(self._batch).advance(self._batch, left, after_burst)
        if segment.output is None and self.step == segment.stop:
            self._monitor.record_tails(segment.end, self._marginal(), self.points.weights)

    def observables(self, output: int) -> Floats:
        """Return observables[solve, observable] at the output that has just been reached."""
        return observe(self._measure, self._batch.f, self._discretisation.timeline.outputs[output], self.points)

    def quantities(self, output: int) -> Floats:
        """Return quantities[solve, quantity] at the output that has just been reached, and tell the monitor."""
        grid, fields, f = self._discretisation.grid, self._discretisation.fields, self._batch.f
        marginal, observables = self._marginal(), self.observables(output)
        gained = self._spatial.sum(self._batch.auxiliary[-1].sum(axis=1) * grid.dx * grid.dw) if grid.is_open else 0.0
        self._monitor.record_mass(output, self._discretisation.model.mass.error(observables[:, 0], gained))
        self._monitor.record(output, f, marginal, self.points.weights)
        vectors = np.empty((len(self.points), self._discretisation.quantities))
        vectors[:, fields.size :] = observables
        fields.write(f, marginal, vectors)
        if self._listener:
            self._listener(output, self.points, vectors)
        return vectors

    def equilibrium(self, output: int) -> Floats:
        """Return the quantities[solve, quantity] that f_inf has at this output."""
        return self._equilibria.unpack(self._packed_equilibrium(), output)

    def perturbation(self) -> Floats:
        """Return g[solve, cell] = f - f_inf, as it is now."""
        return by_sample(self._batch.f - self._equilibria.profile(self._packed_equilibrium()).T[:, :, None])

    def saved(self) -> SavedSolves:
        """Copy the state, for `ForwardMap.start` to go on from."""
        f, auxiliary, cells = self._batch.f, self._batch.auxiliary, self._discretisation.own_cells
        values = np.empty((len(self.points), cells + auxiliary[:, 0].size))
        write_by_sample(f, values[:, :cells])
        write_by_sample(auxiliary, values[:, cells:])
        return SavedSolves(self.points.indices, self.step, values)

    def truncate(self, count: int) -> None:
        """Give up all but the first `count` solves, which must be one or more."""
        if count < len(self.points):
            self._start(self.points[:count], self._batch.f[:, :count], self._batch.auxiliary[:, :count])

    def _start(self, points: Points, f: Floats | None, auxiliary: Floats | None) -> None:
        self.points = points
        with blaming(points):
            self._batch, self._measure = self._discretisation.start(points, f, self._spatial)
        if auxiliary is not None:
            self._batch.auxiliary[:] = auxiliary
        self._equilibrium: Floats | None = None

    def _marginal(self) -> Floats:
        return self._discretisation.fields.marginal(self._batch.f, self._spatial)

    def _packed_equilibrium(self) -> Floats:
        if self._equilibrium is None:
            with blaming(self.points):
                self._equilibrium = self._equilibria.at(self.points)
        return self._equilibrium


def observe(measure: ObservableEvaluator, f: Floats, time: float, points: Points) -> Floats:
    """Return the finite observables[point, observable] of f[velocity, point, position]."""
    with blaming(points):
        observables = measure(f, time)
    observables[observables[:, 0] == 0] = 0.0  # all have left, so there is no mean velocity
    require_finite(observables, points, f"at t = {time:.6g}, an observable")
    return observables
