"""A level's model and solver, in the form that estimators use (`uq.problem`)."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from ..arrays import Floats
from ..grid.decomposition import Block, Layout, SpatialCommunicator
from ..parallel.communicator import Communicator
from ..parallel.ensemble import EnsembleCommunicator
from ..points import Points
from ..snapshot import SavedSolves, Snapshot
from ..solver.batch import Batch
from ..solver.linear.solver import SolverFactory
from ..solver.solver import Solver
from ..solver.timeline import Timeline
from ..uq.designs import Design
from ..uq.problem import Problem
from .discretisation import Discretisation
from .ensemble import KineticEnsemble, naming, require_finite
from .monitor import ConservationMonitor
from .observables import ObservableEvaluator
from .validation import validate_points


class ForwardMap:
    """A packed equilibrium holds its profile, one cell of each field, and the observables at each time that differs."""

    keeps_sign = True

    def __init__(self, discretisation: Discretisation, solvers: SolverFactory, comm: EnsembleCommunicator) -> None:
        self.discretisation, self.solvers, self._comm, self.heartbeat = discretisation, solvers, comm, comm.heartbeat
        self.spatial: SpatialCommunicator = comm.spatial
        grid, fields, outputs = discretisation.grid, discretisation.fields, discretisation.timeline.outputs
        self.cells, self.first_observable, self.quantities = fields.leading, fields.size, discretisation.quantities
        self.observables = discretisation.observables.names
        self.layout: Layout = (*fields.layout, Block(0, 0, len(self.observables)))
        self.state_layout: Layout = Block(*grid.x_shape, grid.w_cells), Block(*grid.x_shape, discretisation.auxiliary)
        self.phase_cells = discretisation.own_cells
        self.state_size = discretisation.own_cells // grid.w_cells * (grid.w_cells + discretisation.auxiliary)
        self.batch_size, self.evaluation_size = discretisation.batch_size, discretisation.evaluation_size
        self._equilibrium_times = outputs if discretisation.observables.depend_on_time else outputs[:1]
        self._packed_fields = slice(grid.w_cells * (discretisation.case.store != "f"), None)
        self._packed_observables = self._packed_fields.start + fields.packed_size
        self.equilibrium_size = self._packed_observables + len(self._equilibrium_times) * len(self.observables)
        self.monitor = ConservationMonitor(discretisation)
        self.restored: Snapshot | None = None
        self._save: Callable[[Snapshot], None] | None = None
        self._pause_is_agreed = False
        self._solvers: dict[int, Solver] = {}
        self._finest, self._coarser = self, {1: self}

    @property
    def timeline(self) -> Timeline:
        return self.discretisation.timeline

    @property
    def should_pause(self) -> bool:
        """A crew must pause at the same step, so it goes by its last agreement."""
        return self._finest._pause_is_agreed if self.spatial.split.ranks > 1 else self.heartbeat.should_pause

    def agree_on_pause(self) -> bool:
        self._finest._pause_is_agreed = bool(self.spatial.max(np.array([float(self.heartbeat.should_pause)]))[0])
        return self._finest._pause_is_agreed

    def start(self, points: Points, saved: SavedSolves | None = None) -> KineticEnsemble:
        self.heartbeat.beat()
        with naming(points):
            return KineticEnsemble(self, points, saved)

    def check(self, design: Design, indices: range, comm: Communicator) -> None:
        validate_points(self.discretisation, design, indices, comm)

    @property
    def cost(self) -> float:
        return self.discretisation.cost

    def expect(self, cost: float) -> None:
        self.heartbeat.beat(dropped=-int(cost) * self._comm.world.is_root)

    def coarser(self, factor: int) -> "ForwardMap":
        if factor not in self._coarser:
            coarse = self._coarser[factor] = ForwardMap(self.discretisation.coarser(factor), self.solvers, self._comm)
            coarse._finest = self
            coarse.monitor.mass_error, coarse.monitor.f_min = self.monitor.mass_error, self.monitor.f_min
        return self._coarser[factor]

    def refined(self, quantities: Floats, coarse: Problem) -> Floats:
        fields = self.discretisation.fields.refined(
            quantities, cast(ForwardMap, coarse).discretisation.fields, self.spatial
        )
        return np.concatenate([*fields, quantities[:, coarse.first_observable :]], axis=1)

    def scales(self, mean: Floats) -> Floats:
        scales, fields = np.abs(mean), self.discretisation.fields
        sizes = list(
            map(self.discretisation.observables.scales, fields.shares(scales, self.spatial), self.timeline.outputs)
        )
        np.maximum(scales[:, fields.size :], sizes, out=scales[:, fields.size :])
        peaks = self.spatial.max(scales[:, : fields.size].max(axis=1))
        scales[:, : fields.size] = peaks[:, None]
        return scales

    def keep_with(self, save: Callable[[Snapshot], None], restored: Snapshot | None) -> None:
        self._save, self.restored = save, restored
        if restored and restored.arrays:
            self.monitor.restore(restored.arrays)
            # Format 1 counted steps, not cells.
            work = restored.arrays.get("cells_behind", restored.arrays.get("work_behind", np.zeros(1)) * self.cells)
            self.expect(-work[0])

    def save(self, snapshot: Snapshot) -> None:
        assert self._save, "only a run with an output pauses"
        monitor = self.monitor.of_all_ranks(self._comm)
        monitor["cells_behind"] = self._comm.world.sum(np.array([self.heartbeat.work_behind], float))
        self._save(replace(snapshot, arrays=snapshot.arrays | monitor))
        self._pause_is_agreed = False

    def equilibrium(self, points: Points) -> Floats:
        f, measure = self.discretisation.equilibrium(points)
        measured = [measure(f, time) for time in self._equilibrium_times]
        profile = f[: self._packed_fields.start, :, 0].T  # unless f is among the fields
        packed: Floats = np.concatenate([profile, self.discretisation.fields.pack(f), *measured], axis=1)
        require_finite(packed, points, "the equilibrium or one of its observables")
        return packed

    def profile(self, equilibrium: Floats) -> Floats:
        return equilibrium[..., : self.discretisation.grid.w_cells]

    def unpack(self, equilibrium: Floats, output: int) -> Floats:
        count, quantities = len(self.observables), np.empty((*equilibrium.shape[:-1], self.quantities))
        first = self._packed_observables + count * min(output, len(self._equilibrium_times) - 1)
        self.discretisation.fields.unpack(equilibrium[..., self._packed_fields], quantities)
        quantities[..., self.first_observable :] = equilibrium[..., first : first + count]
        return quantities

    def observe(
        self,
        output: int,
        f: Floats,
        marginal: Floats,
        points: Points,
        measure: ObservableEvaluator,
        gained: Floats | float = 0.0,
    ) -> Floats:
        """The observables of f, which also enters the records. `gained` is the mass that has come in, net."""
        time, monitor = self.timeline.outputs[output], self.monitor
        with naming(points):
            observables = measure(f, time)
        observables[observables[:, 0] == 0] = 0.0  # all have left, so there is no mean velocity
        require_finite(observables, points, f"at t = {time:.6g}, an observable")
        self._record_mass(output, self.discretisation.model.mass.error(observables[:, 0], gained))
        monitor.f_min[output] = min(monitor.f_min[output], f.min())
        monitor.look(time, marginal, points.weights)
        return observables

    def _record_mass(self, output: int, errors: Floats) -> None:
        self.monitor.mass_error[output] = max(self.monitor.mass_error[output], np.abs(errors).max())

    def solver(self, batch: Batch) -> Solver:
        """Only a rank's last batch is short, so two solvers serve all."""
        samples = batch.f.shape[1]
        if samples not in self._solvers:
            for unused in self._solvers.keys() - {self.batch_size}:
                self._solvers.pop(unused).close()
            self._solvers[samples] = self.discretisation.solver(batch, self.solvers, self.spatial)
        return self._solvers[samples]

    def close(self) -> None:
        for problem in self._coarser.values():
            while problem._solvers:
                problem._solvers.popitem()[1].close()
