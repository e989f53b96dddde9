"""All that an estimator sees of the problem that it samples.

A solve yields a vector of *quantities* at each output: the cells of some fields, then the observables. The first field
is f or its marginal. Where a crew shares a sample, sizes are those of this rank's patch, the `Team` that an estimator
gets has one rank of each crew, and a figure for a whole field takes a reduction over the crew.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..arrays import Floats
from ..grid.decomposition import Layout, SpatialCommunicator
from ..parallel.communicator import Communicator
from ..points import Points
from ..snapshot import SavedSolves, Snapshot
from ..solver.timeline import Segment, Timeline
from .designs import Design


class Ensemble(Protocol):
    """Solves in progress, one for each of `points`. Arrays are indexed [sample, ...]."""

    points: Points
    step: int  # the steps taken

    def advance(self, segment: Segment) -> None:
        """Over what is left of the leg; or, if a pause is called, at least a little of it."""

    def saved(self) -> SavedSolves: ...

    def quantities(self, output: int) -> Floats: ...

    def equilibrium(self) -> Floats:
        """As `Problem.equilibrium`."""

    def perturbation(self) -> Floats:
        """The cells of g = f - f_inf, now."""

    def keep(self, count: int) -> None:
        """Give up all but the first `count` solves."""


class Problem(Protocol):
    cells: int  # the quantities of the first field
    first_observable: int
    quantities: int
    layout: Layout  # of the quantities
    phase_cells: int  # of f
    state_size: int  # of a saved solve
    state_layout: Layout
    spatial: SpatialCommunicator
    observables: list[str]
    equilibrium_size: int
    batch_size: int  # points to solve at once
    evaluation_size: int  # points to evaluate at once without solving
    restored: Snapshot | None  # what the run is to resume from

    @property
    def timeline(self) -> Timeline: ...

    @property
    def should_pause(self) -> bool:
        """If so, all ranks are to leave their work soon, and `save`."""

    def start(self, points: Points, saved: SavedSolves | None = None) -> Ensemble: ...

    def save(self, snapshot: Snapshot) -> None:
        """Collective. Ends the pause, or raises Stopped."""

    def check(self, design: Design, indices: range, comm: Communicator) -> None:
        """Collective. Raises InputError if the model makes no sense at one of these points."""

    @property
    def cost(self) -> float:
        """Of one solve, counted in cells and steps so that it is the same on any machine."""

    def expect(self, cost: float) -> None:
        """Add to the work that progress is measured against. Every rank says the same."""

    def coarser(self, factor: int) -> "Problem":
        """The same problem with cells and steps this many times as large."""

    def refined(self, quantities: Floats, coarse: "Problem") -> Floats:
        """A coarser problem's quantities, along the last axis, as this one's. The map is linear."""

    def scales(self, mean: Floats) -> Floats:
        """From the mean[output, quantity] to the sizes that round-off in each is proportional to."""

    def equilibrium(self, points: Points) -> Floats:
        """The quantities of f_inf, packed: what does not change with x or time is stored once."""

    def profile(self, equilibrium: Floats) -> Floats:
        """From packed values to f_inf at each velocity."""

    def unpack(self, equilibrium: Floats, output: int) -> Floats:
        """From packed values along the last axis to the quantities at one output."""


class IntrusiveProblem(Problem, Protocol):
    """Also open to Galerkin's methods. Fields are indexed [sample, cell] or [mode, cell]."""

    def initial(self, points: Points) -> Floats: ...

    def steady_state(self, points: Points) -> Floats:
        """Unlike `equilibrium`, it must be steady, or the case is refused."""

    def solve_coupled(
        self, nodes: Points, basis: Floats, initial: Floats, equilibrium: Floats | None, comm: Communicator
    ) -> Floats:
        """Collective. The coefficients [output, mode, cell], from the basis[node, mode] at a quadrature's nodes."""

    def observer(self, points: Points) -> Callable[[int, Floats], Floats]:
        """From an output's number and f at these points to the observables [sample, observable]."""


def mean_over_cells(quantities: Floats, problem: Problem) -> Floats:
    """Collective. Of the first field, at each output."""
    sums = problem.spatial.sum(np.append(quantities[:, : problem.cells].sum(axis=1), problem.cells))
    return np.asarray(sums[:-1] / sums[-1])
