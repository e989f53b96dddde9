"""The time loop of `kernels.march` in Python, for steps in which ranks talk to each other."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from ...arrays import Floats
from ...grid import Grid
from ...grid.decomposition import Crew
from ..solver import Watcher
from ..state import State
from ..timeline import Leg
from ..transport.patch import PatchFlight

Solves = TypeVar("Solves", bound=State)


class PatchSolver(ABC, Generic[Solves]):
    """`burst` must be the same on all ranks of the crew."""

    def __init__(self, grid: Grid, samples: int, crew: Crew, burst: int) -> None:
        self._flight, self._burst = PatchFlight(grid, samples, crew), burst

    def advance(self, batch: Solves, leg: Leg, watch: Watcher) -> int:
        """As `Solver.advance`."""
        dt = leg.step
        for burst in leg.cut(self._burst):
            for step in burst.cut(1):
                duration = dt if step.steps.start else dt / 2
                telling = self._fly_and_relax(batch, step.end - dt / 2 - duration, duration, step)
            if watch(telling, burst):
                break
        if burst.output is not None:
            self._flight.move(batch, burst.end - dt / 2, dt / 2)
        return burst.stop

    @abstractmethod
    def _fly_and_relax(self, batch: Solves, start: float, duration: float, step: Leg) -> Floats:
        """Returns values[..., sample, position] that are finite only if f is."""

    @abstractmethod
    def close(self) -> None: ...
