"""The time loop of `kernels.march` in Python, for steps in which ranks talk to each other."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from ...arrays import Floats
from ...grid import Grid
from ...grid.decomposition import SpatialCommunicator
from ..solver import Watcher
from ..state import State
from ..timeline import Segment
from ..transport.patch import PatchTransport

Solves = TypeVar("Solves", bound=State)


class PatchSolver(ABC, Generic[Solves]):
    """`burst` must be the same on all ranks of the crew."""

    def __init__(self, grid: Grid, samples: int, spatial: SpatialCommunicator, burst: int) -> None:
        self._transport, self._burst = PatchTransport(grid, samples, spatial), burst

    def advance(self, batch: Solves, segment: Segment, watch: Watcher) -> int:
        """As `Solver.advance`."""
        dt = segment.step
        for burst in segment.cut(self._burst):
            for step in burst.cut(1):
                duration = dt if step.steps.start else dt / 2
                telling = self._step(batch, step.end - dt / 2 - duration, duration, step)
            if watch(telling, burst):
                break
        if burst.output is not None:
            self._transport.move(batch, burst.end - dt / 2, dt / 2)
        return burst.stop

    @abstractmethod
    def _step(self, batch: Solves, start: float, duration: float, step: Segment) -> Floats:
        """Returns values[..., sample, position] that are finite only if f is."""

    @abstractmethod
    def close(self) -> None: ...
