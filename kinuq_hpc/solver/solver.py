"""The solver: it picks the transport and the collision step for a grid, and drives the time loop over a batch."""

import math
from collections.abc import Callable
from typing import TypeAlias

from ..arrays import Floats
from ..equation.equation import Equation
from ..errors import RunError
from ..grid.decomposition import ONE_RANK, SpatialCommunicator, cells_in
from ..scheme import Scheme
from .batch import Batch
from .collision.line import LineCollision
from .collision.plane import PlaneCollision, SymmetricPlaneCollision
from .linear.systems import SolverFactory
from .splitting import Extrapolated, Strang
from .timeline import Segment
from .transport import stencil_for
from .transport.line import BoundedTransport, PeriodicTransport
from .transport.patch import PatchTransport

# About 20 ms of work, after which Python gets to see signals and the other ranks.
_CELLS_IN_A_BURST = 3 * 10**6
# A product with a matrix takes about as long, for this many entries, as the rest of a step does for a cell.
_ENTRIES_FOR_A_CELL = 30
# What Python spends on a step that it drives, in cells; and what a cell costs in the plane.
_PYTHON_OVERHEAD, _PLANAR_COST = 30_000, 3
# The most steps for which coefficients in t are evaluated at once.
_STEPS_TABULATED_AHEAD = 256

# Called every few steps with values[..., sample, position] that are finite only if f is. Says whether to pause.
Watcher: TypeAlias = Callable[[Floats, Segment], bool]


class Solver:
    """Advances any batch that has the size and the kinds of terms of `equation`. No batch leaves a trace in another.

    Args:
        solvers: What solves the implicit steps' linear systems.
        spatial: The ranks that share the samples' space, over which `advance` is collective.
        default_step: In the plane, steps about this short may extrapolate the mean field.
    """

    def __init__(
        self,
        equation: Equation,
        scheme: Scheme,
        solvers: SolverFactory,
        spatial: SpatialCommunicator = ONE_RANK,
        default_step: float = 0.0,
    ) -> None:
        grid, samples, ranks = equation.grid, equation.samples, spatial.split.ranks
        positions, stencil = cells_in(spatial.split.patch(grid.x_shape)), stencil_for(equation, scheme)
        self.transport: PeriodicTransport | BoundedTransport | PatchTransport
        self.collision: LineCollision | PlaneCollision
        if grid.is_planar:
            kind = SymmetricPlaneCollision if scheme.order == 4 else PlaneCollision
            self.collision = kind(equation, scheme, solvers, positions, default_step)
            on_arrival = self.collision.add_moments if equation.moments else None
            self.transport = PatchTransport(grid, stencil, samples, spatial, on_arrival)
        else:
            self.collision = LineCollision(equation, scheme, solvers, positions)
            if ranks > 1:
                self.transport = PatchTransport(grid, stencil, samples, spatial)
            elif grid.is_periodic:
                self.transport = PeriodicTransport(grid, stencil, scheme.transport)
            else:
                self.transport = BoundedTransport(grid, stencil)

        is_compiled = not (isinstance(self.transport, PatchTransport) or solvers.is_assembled())
        splitting = Extrapolated if scheme.order == 4 else Strang
        self._splitting = splitting(self.transport, self.collision, spatial, is_compiled)
        # It must be the same on all ranks that share a sample.
        work = samples * grid.cells * _cost_of_a_cell(equation) // ranks + (0 if is_compiled else _PYTHON_OVERHEAD)
        self._burst = max(1, _CELLS_IN_A_BURST // (work * splitting.COST))
        if equation.depends_on_time or (equation.inflow and "t" in equation.inflow.variables):
            self._burst = min(self._burst, _STEPS_TABULATED_AHEAD)

    def advance(self, batch: Batch, segment: Segment, watch: Watcher = lambda values, steps: False) -> int:
        """Take the segment's steps, or fewer if `watch` calls a pause. Returns the steps that the run has then taken.

        Unless the segment closes, Strang's splitting leaves f half a transport behind (see `kernels.time_loop`).
        """
        f = batch.f
        for steps in segment.cut(1 if batch.is_retabulated else self._burst):
            f, status = self._splitting.march(batch, f, steps)
            witness = self.collision.checked(f, status, steps.end)
            if status:
                raise RunError(f"PETSc's KSPSolve failed with error code {status}")
            if watch(witness, steps):
                break
        self._splitting.finish(batch, f, steps)
        return steps.stop

    def close(self) -> None:
        self.collision.close()


def _cost_of_a_cell(equation: Equation) -> int:
    """The cost of a step for one cell, where that of the plainest step is 1."""
    grid = equation.grid
    if grid.is_planar:
        return _PLANAR_COST
    entries = math.prod(equation.interaction.layout.shape(grid, 1)[3:]) if equation.interaction else 0
    return 1 + entries // _ENTRIES_FOR_A_CELL
