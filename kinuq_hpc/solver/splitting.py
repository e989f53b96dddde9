"""The two ways of joining transport and collisions: each hands a batch's operators to its time loop."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, ClassVar, Protocol

import numpy as np

from ..arrays import Floats, aligned_zeros
from ..grid import Grid
from ..grid.decomposition import SpatialCommunicator
from .batch import Batch
from .collision.line import LineCollision
from .collision.plane import PlaneCollision
from .kernels.extrapolation import WEIGHTS, Extrapolation, march_extrapolated
from .kernels.time_loop import advect, collide, march
from .kernels.vectors import WIDTH
from .substeps import ExtrapolatedSteps
from .timeline import Segment

# The weights of a step that is too long to be extrapolated.
_LAST_BRANCH = 0.0, 0.0, 1.0


class Transport(Protocol):
    def operator(self, batch: Batch, steps: Segment) -> Any:
        """What `advect` takes for these steps."""


class Splitting(ABC):
    """For batches of one size. Unless it `is_compiled`, the loop runs as Python around the same kernels."""

    COST: ClassVar[int]  # of a step, in Strang's

    def __init__(
        self,
        transport: Transport,
        collision: LineCollision | PlaneCollision,
        spatial: SpatialCommunicator,
        is_compiled: bool,
    ) -> None:
        self._transport, self._collision, self._spatial, self._is_compiled = transport, collision, spatial, is_compiled

    @abstractmethod
    def march(self, batch: Batch, f: Floats, steps: Segment) -> tuple[Floats, int]:
        """Take the steps from f. Returns the array that then holds f, and 0 or why a step failed."""

    @abstractmethod
    def finish(self, batch: Batch, f: Floats, steps: Segment) -> None:
        """Leave in the batch the f that these last steps have reached."""


class Strang(Splitting):
    COST = 1

    def march(self, batch: Batch, f: Floats, steps: Segment) -> tuple[Floats, int]:
        loop = march if self._is_compiled else march.py_func  # type: ignore[attr-defined]
        dt, (moved, collided) = steps.step, self._collision.buffers(batch)
        self._advection, collision = self._transport.operator(batch, steps), self._collision.operator(batch, steps)
        first = dt if steps.steps.start else dt / 2
        return collided, loop(f, moved, collided, self._advection, collision, len(steps.steps), dt, first)

    def finish(self, batch: Batch, f: Floats, steps: Segment) -> None:
        if steps.closes:
            advect(self._advection, f, len(steps.steps), steps.step / 2, batch.f)
        elif f is not batch.f:
            np.copyto(batch.f, f)


class Extrapolated(Splitting):
    COST = 10
    _work: Extrapolation | None = None

    def march(self, batch: Batch, f: Floats, steps: Segment) -> tuple[Floats, int]:
        steps, is_compiled = ExtrapolatedSteps.of(steps), self._is_compiled and not batch.is_retabulated
        loop = march_extrapolated if is_compiled else march_extrapolated.py_func  # type: ignore[attr-defined]
        collision = (
            partial(self._collide_anew, batch, steps)
            if batch.is_retabulated
            else self._collision.operator(batch, steps)
        )
        operators = self._transport.operator(batch, steps), collision
        sum_over_ranks = self._spatial.sum if self._spatial.split.ranks > 1 else None
        buffers, work = self._collision.buffers(batch), self._working_memory(batch)
        work.weights[:] = WEIGHTS if steps.step <= _longest_extrapolated(batch.equation.grid) else _LAST_BRANCH
        return f, loop(f, *buffers, *operators, len(steps.steps), steps.step, work, sum_over_ranks)

    def finish(self, batch: Batch, f: Floats, steps: Segment) -> None:
        """Each step ends in the batch's own f."""

    def _collide_anew(self, batch: Batch, steps: Segment, number: int, dt: float) -> int:
        """Take a substep whose tables are formed for its time alone."""
        instant = Segment(steps.times()[number], steps.step, range(0), None)
        return collide(self._collision.operator(batch, instant), 0, dt)

    def _working_memory(self, batch: Batch) -> Extrapolation:
        (_, samples, positions), grid = batch.f.shape, batch.equation.grid
        if self._work is None:
            gains, by_lane = aligned_zeros(2, samples * positions), aligned_zeros(3, samples * positions)
            swept = aligned_zeros(2, (grid.w2 or grid.w).cells, WIDTH)
            change, by_sample = aligned_zeros(*batch.f.shape), np.zeros((3, samples))
            moved, collided = self._collision.buffers(batch)
            halfway = moved if moved is collided else aligned_zeros(*batch.f.shape)  # the plane moves f in place
            self._work = Extrapolation(
                np.zeros(len(WEIGHTS)), change, halfway, np.zeros(0), gains, swept, by_lane, by_sample
            )
        return self._work._replace(gained=batch.auxiliary[-1].reshape(-1)) if grid.is_open else self._work


def _longest_extrapolated(grid: Grid) -> float:
    """The step in half of which neighbouring velocities drift two cells apart.

    Beyond it a short wave in x can come back into phase in one branch alone, whose weight then makes it grow.
    """
    return min((4 * x.spacing / w.spacing for x, w in grid.directions), default=np.inf)
