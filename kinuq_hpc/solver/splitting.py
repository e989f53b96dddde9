"""Strang splitting of transport and the velocity step."""

from collections.abc import Callable

import numpy as np

from ..grid import Grid
from .batch import Batch
from .linear import SystemFactory
from .timeline import Leg
from .transport import Transport
from .velocity import STEPPERS


class Solver:
    """Advances any batch of `samples` problems on one grid, and remembers nothing of it.

    With T for transport and V for the velocity step, the way from one output to the next is

        T(dt/2) V(dt) T(dt) V(dt) ... T(dt) V(dt) T(dt/2),

    so between outputs a batch's f lags half a transport step behind.
    """

    def __init__(self, grid: Grid, samples: int, stepper: str, transport: str, systems: SystemFactory) -> None:
        self._system = systems(grid.w.cells, samples * grid.x_cells)
        self._velocity = STEPPERS[stepper](grid.w, self._system)
        self._transport = Transport(grid, transport)
        shape = grid.w.cells, samples, grid.x_cells
        self._moved, self._relaxed = self._system.b.reshape(shape), self._system.x.reshape(shape)

    def advance(self, batch: Batch, leg: Leg, after_step: Callable[[], None] = lambda: None) -> None:
        f = batch.f
        for step in leg.steps:
            self._transport.move(f, leg.step if step else leg.step / 2, self._moved)
            self._velocity.step(batch, leg.origin + step * leg.step, leg.step)
            f = self._relaxed
            after_step()
        if leg.output is None:
            np.copyto(batch.f, f)
        else:
            self._transport.move(f, leg.step / 2, batch.f)

    def close(self) -> None:
        self._system.close()
