"""A level's model and solver, in the form that estimators use (`uq.problem`)."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from ..arrays import Floats
from ..grid.decomposition import Block, Crew, Layout
from ..parallel.communicator import Team
from ..parallel.ensemble import Crews
from ..points import Points
from ..snapshot import SavedSolves, Snapshot
from ..solver.linear.solver import SolverFactory
from ..solver.state import State
from ..solver.timeline import Timeline
from ..uq.designs import Design
from ..uq.problem import Problem
from .discretisation import AnySolver, Level
from .ensemble import KineticEnsemble, naming, require_finite
from .monitor import Records
from .observables import Meter
from .validation import survey


class KineticProblem:
    """A packed equilibrium holds its profile, one cell of each field, and the observables at each time that differs."""

    keeps_sign = True

    def __init__(self, level: Level, solvers: SolverFactory, team: Crews) -> None:
        self.level, self.solvers, self._team, self.pulse = level, solvers, team, team.pulse
        self.crew: Crew = team.crew
        grid, fields, outputs = level.grid, level.fields, level.timeline.outputs
        self.cells, self.first_observable, self.quantities = fields.leading, fields.size, level.quantities
        self.observables = level.observables.names
        self.layout: Layout = (*fields.layout, Block(0, 0, len(self.observables)))
        self.state_layout: Layout = Block(*grid.x_shape, grid.w_cells), Block(*grid.x_shape, level.notes)
        self.phase_cells = level.own_cells
        self.state_size = level.own_cells // grid.w_cells * (grid.w_cells + level.notes)
        self.batch_size, self.survey_size = level.batch_size, level.survey_size
        self._equilibrium_times = outputs if level.observables.depend_on_time else outputs[:1]
        self._packed_fields = slice(grid.w_cells * (level.case.store != "f"), None)
        self._packed_observables = self._packed_fields.start + fields.packed_size
        self.equilibrium_size = self._packed_observables + len(self._equilibrium_times) * len(self.observables)
        self.records = Records(level)
        self.restored: Snapshot | None = None
        self._save: Callable[[Snapshot], None] | None = None
        self._crew_pauses = False
        self._solvers: dict[int, AnySolver] = {}
        self._finest, self._coarser = self, {1: self}

    @property
    def timeline(self) -> Timeline:
        return self.level.timeline

    @property
    def should_pause(self) -> bool:
        """A crew must pause at the same step, so it goes by its last agreement."""
        return self._finest._crew_pauses if self.crew.split.ranks > 1 else self.pulse.should_pause

    def agree_on_pause(self) -> bool:
        self._finest._crew_pauses = bool(self.crew.max(np.array([float(self.pulse.should_pause)]))[0])
        return self._finest._crew_pauses

    def start(self, points: Points, saved: SavedSolves | None = None) -> KineticEnsemble:
        self.pulse.beat()
        with naming(points):
            return KineticEnsemble(self, points, saved)

    def check(self, design: Design, indices: range, team: Team) -> None:
        survey(self.level, design, indices, team)

    @property
    def cost(self) -> float:
        return self.level.cost

    def expect(self, cost: float) -> None:
        self.pulse.beat(dropped=-int(cost) * self._team.everyone.is_root)

    def coarser(self, factor: int) -> "KineticProblem":
        if factor not in self._coarser:
            coarse = self._coarser[factor] = KineticProblem(self.level.coarser(factor), self.solvers, self._team)
            coarse._finest = self
            coarse.records.mass_error, coarse.records.f_min = self.records.mass_error, self.records.f_min
        return self._coarser[factor]

    def refined(self, quantities: Floats, coarse: Problem) -> Floats:
        fields = self.level.fields.refined(quantities, cast(KineticProblem, coarse).level.fields, self.crew)
        return np.concatenate([*fields, quantities[:, coarse.first_observable :]], axis=1)

    def scales(self, mean: Floats) -> Floats:
        scales, fields = np.abs(mean), self.level.fields
        sizes = list(map(self.level.observables.scales, fields.shares(scales, self.crew), self.timeline.outputs))
        np.maximum(scales[:, fields.size :], sizes, out=scales[:, fields.size :])
        peaks = self.crew.max(scales[:, : fields.size].max(axis=1))
        scales[:, : fields.size] = peaks[:, None]
        return scales

    def keep_with(self, save: Callable[[Snapshot], None], restored: Snapshot | None) -> None:
        self._save, self.restored = save, restored
        if restored and restored.arrays:
            self.records.restore(restored.arrays)
            # Format 1 counted steps, not cells.
            work = restored.arrays.get("cells_behind", restored.arrays.get("work_behind", np.zeros(1)) * self.cells)
            self.expect(-work[0])

    def save(self, snapshot: Snapshot) -> None:
        assert self._save, "only a run with an output pauses"
        records = self.records.of_all_ranks(self._team)
        records["cells_behind"] = self._team.everyone.sum(np.array([self.pulse.work_behind], float))
        self._save(replace(snapshot, arrays=snapshot.arrays | records))
        self._crew_pauses = False

    def equilibrium(self, points: Points) -> Floats:
        f, measure = self.level.equilibrium(points)
        measured = [measure(f, time) for time in self._equilibrium_times]
        profile = f[: self._packed_fields.start, :, 0].T  # unless f is among the fields
        packed: Floats = np.concatenate([profile, self.level.fields.pack(f), *measured], axis=1)
        require_finite(packed, points, "the equilibrium or one of its observables")
        return packed

    def profile(self, equilibrium: Floats) -> Floats:
        return equilibrium[..., : self.level.grid.w_cells]

    def unpack(self, equilibrium: Floats, output: int) -> Floats:
        count, quantities = len(self.observables), np.empty((*equilibrium.shape[:-1], self.quantities))
        first = self._packed_observables + count * min(output, len(self._equilibrium_times) - 1)
        self.level.fields.unpack(equilibrium[..., self._packed_fields], quantities)
        quantities[..., self.first_observable :] = equilibrium[..., first : first + count]
        return quantities

    def observe(
        self, output: int, f: Floats, marginal: Floats, points: Points, measure: Meter, gained: Floats | float = 0.0
    ) -> Floats:
        """The observables of f, which also enters the records. `gained` is the mass that has come in, net."""
        time, records = self.timeline.outputs[output], self.records
        with naming(points):
            observables = measure(f, time)
        observables[observables[:, 0] == 0] = 0.0  # all have left, so there is no mean velocity
        require_finite(observables, points, f"at t = {time:.6g}, an observable")
        self._record_mass(output, (observables[:, 0] - gained - 1) / np.maximum(observables[:, 0], 1))
        records.f_min[output] = min(records.f_min[output], f.min())
        records.look(time, marginal, points.weights)
        return observables

    def _record_mass(self, output: int, errors: Floats) -> None:
        self.records.mass_error[output] = max(self.records.mass_error[output], np.abs(errors).max())

    def solver(self, batch: State) -> AnySolver:
        """Only a rank's last batch is short, so two solvers serve all."""
        samples = batch.f.shape[1]
        if samples not in self._solvers:
            for unused in self._solvers.keys() - {self.batch_size}:
                self._solvers.pop(unused).close()
            self._solvers[samples] = self.level.solver(batch, self.solvers, self.crew)
        return self._solvers[samples]

    def close(self) -> None:
        for problem in self._coarser.values():
            while problem._solvers:
                problem._solvers.popitem()[1].close()
