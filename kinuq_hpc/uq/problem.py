"""All that an estimator sees of the problem that it samples.

A solve yields a vector of *quantities* at each output: the cells of f, then the observables.
"""

from collections.abc import Callable
from typing import Protocol

from ..arrays import Floats
from ..parallel.team import Team
from ..points import Points
from ..snapshot import SavedSolves, Snapshot
from ..solver.timeline import Leg, Timeline


class Ensemble(Protocol):
    """Solves in progress, one for each of `points`. Arrays are indexed [sample, ...]."""

    points: Points
    step: int  # the steps taken

    def advance(self, leg: Leg) -> None:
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
    cells: int
    quantities: int
    equilibrium_size: int
    batch_size: int  # points to solve at once
    survey_size: int  # points to evaluate at once without solving
    restored: Snapshot | None  # what the run is to resume from

    @property
    def timeline(self) -> Timeline: ...

    @property
    def should_pause(self) -> bool:
        """If so, all ranks are to leave their work soon, and `save`."""

    def start(self, points: Points, saved: SavedSolves | None = None) -> Ensemble: ...

    def save(self, snapshot: Snapshot, team: Team) -> None:
        """Collective. Ends the pause, or raises Stopped."""

    def equilibrium(self, points: Points) -> Floats:
        """The quantities of f_inf, packed: what does not change with x or time is stored once."""

    def unpack(self, equilibrium: Floats, output: int) -> Floats:
        """From packed values along the last axis to the quantities at one output."""


class IntrusiveProblem(Problem, Protocol):
    """Also open to Galerkin's methods. Fields are indexed [sample, cell] or [mode, cell]."""

    def initial(self, points: Points) -> Floats: ...

    def steady_state(self, points: Points) -> Floats:
        """Unlike `equilibrium`, it must be steady, or the case is refused."""

    def solve_coupled(
        self, nodes: Points, basis: Floats, initial: Floats, equilibrium: Floats | None, team: Team
    ) -> Floats:
        """Collective. The coefficients [output, mode, cell], from the basis[node, mode] at a quadrature's nodes."""

    def observer(self, points: Points) -> Callable[[int, Floats], Floats]:
        """From an output's number and f at these points to the observables [sample, observable]."""
