"""The forward map: from values of the inputs to the quantities of their solves. It is all that an estimator sees."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..grid.decomposition import Block, Layout, SpatialCommunicator
from ..parallel.communicator import Communicator
from ..points import Points, SolveError, blaming
from ..snapshot import SavedSolves
from ..solver.linear.systems import SolverFactory
from ..solver.steppers import STEPPERS
from ..solver.timeline import Timeline
from .discretisation import Discretisation
from .ensemble import Ensemble, Equilibria, Listener, SolverCache
from .monitor import ConservationMonitor
from .validation import CoefficientSummary


class ForwardMap:
    """Starts solves of one `discretisation`, with linear `solvers` from that factory, on this rank's patch of space.

    A solve yields a vector of `quantities` numbers at each output: the cells of some fields, then from
    `first_observable` on the `observables`. The first field is f or its marginal, and has `cells` values. Where the
    ranks of `spatial` share each sample, these sizes are the patch's, and `layout` says how patches make a whole.
    """

    def __init__(self, discretisation: Discretisation, solvers: SolverFactory, spatial: SpatialCommunicator) -> None:
        self.discretisation, self.spatial, fields = discretisation, spatial, discretisation.fields
        self.cells, self.first_observable, self.quantities = fields.leading, fields.size, discretisation.quantities
        self.observables = discretisation.observables.names
        self.layout: Layout = (*fields.layout, Block(0, 0, len(self.observables)))
        self.monitor, self.equilibria = ConservationMonitor(discretisation), Equilibria(discretisation)
        self._solvers = SolverCache(discretisation, solvers, spatial)
        self._coarser: dict[int, ForwardMap] = {}

    @property
    def timeline(self) -> Timeline:
        return self.discretisation.timeline

    def start(self, points: Points, saved: SavedSolves | None = None, listener: Listener | None = None) -> Ensemble:
        """Begin a batch of at most `discretisation.batch_size` solves, from their initial data or a `saved` state."""
        return Ensemble(points, saved, self._solvers, self.monitor, self.equilibria, listener)

    def admit(self, points: Points) -> None:
        """Raise a SolveError for the faults of unvalidated points that solving them might not show."""
        for name, column in points.values.items():
            if (broken := ~np.isfinite(column)).any():
                raise SolveError(f"{name} is not finite for {points.describe(np.flatnonzero(broken))}", broken)
        stepper, step = self.discretisation.case.scheme.stepper, self.timeline.longest_step
        if STEPPERS[stepper].is_explicit:
            with blaming(points):
                bounds = self.discretisation.validate(points, CoefficientSummary())
            if (is_above := step > bounds * (1 + 1e-12)).any():
                first = int(np.argmax(is_above))
                cause = f"time.step: {step:g} is above the bound of {bounds[first]:.3g} for {stepper}"
                raise SolveError(f"{cause}, for {points.describe([first])}", is_above)

    def coarser(self, factor: int) -> "ForwardMap":
        """Return the same map with cells and steps this many times as large."""
        if factor == 1:
            return self
        if factor not in self._coarser:
            coarse = ForwardMap(self.discretisation.coarser(factor), self._solvers.factory, self.spatial)
            coarse.monitor.mass_error, coarse.monitor.f_min = self.monitor.mass_error, self.monitor.f_min
            self._coarser[factor] = coarse
        return self._coarser[factor]

    def refined(self, quantities: Floats, coarse: "ForwardMap") -> Floats:
        """Carry a `coarse` map's quantities[row, quantity] over to this grid, linearly. Collective over `spatial`."""
        fields = self.discretisation.fields.refined(quantities, coarse.discretisation.fields, self.spatial)
        return np.concatenate([*fields, quantities[:, coarse.first_observable :]], axis=1)

    def scales(self, mean: Floats) -> Floats:
        """Turn mean[output, quantity] into the sizes that round-off is proportional to. Collective over `spatial`."""
        scales, fields = np.abs(mean), self.discretisation.fields
        fractions = fields.fractions(scales, self.spatial)
        sizes = list(map(self.discretisation.observables.scales, fractions, self.timeline.outputs))
        np.maximum(scales[:, fields.size :], sizes, out=scales[:, fields.size :])
        scales[:, : fields.size] = self.spatial.max(scales[:, : fields.size].max(axis=1))[:, None]
        return scales

    def mean_over_cells(self, quantities: Floats) -> Floats:
        """Average the first field of quantities[row, quantity] over the grid. Collective over `spatial`."""
        sums = self.spatial.sum(np.append(quantities[:, : self.cells].sum(axis=1), self.cells))
        return np.asarray(sums[:-1] / sums[-1])

    def close(self) -> None:
        """Release the solvers of every grid. A later solve makes new ones."""
        self._solvers.close()
        for coarse in self._coarser.values():
            coarse.close()


def validate_points(
    discretisation: Discretisation, take: Callable[[range], Points], indices: range, comm: Communicator
) -> CoefficientSummary:
    """Evaluate every value of the case at the points `take(indices)`, without solving, or raise InputError.

    Collective. The summary is of this rank's share of the points.
    """
    found = CoefficientSummary()
    with comm.together():
        size = discretisation.evaluation_size
        for start in range(comm.rank * size, len(indices), comm.size * size):
            discretisation.validate(take(indices[start : start + size]), found)
            comm.heartbeat.beat()
    return found
