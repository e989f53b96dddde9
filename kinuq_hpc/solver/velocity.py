"""Implicit steps of df/dt = d/dw [(drift - u) f + d/dw (D f)], from `system.b` into `system.x`."""

import numpy as np

from ..arrays import Floats
from ..grid import Axis
from .batch import Batch
from .kernels import alignment
from .kernels.rates import blend_rates, set_rates
from .linear import ImplicitSystem


class SemiImplicit:
    """Implicit in f, with the rates of the old state. Positive and conservative for any step."""

    order = 1

    def __init__(self, w: Axis, system: ImplicitSystem) -> None:
        lanes = system.b.shape[1]
        self._system = system
        self._w = w.centres
        self._u = np.zeros(lanes)
        self._scratch = np.zeros(alignment.SCRATCH_ROWS * lanes)

    def step(self, batch: Batch, time: float, dt: float) -> None:
        system = self._system
        set_rates(batch.faces(time), self._mean_velocity(batch, system.b), dt, system.up, system.down)
        system.solve()

    def _mean_velocity(self, batch: Batch, f: Floats) -> Floats:
        alignment.set_mean_velocity(f, self._w, batch.kernel_weights, self._u, self._scratch)
        return self._u


class Patankar2(SemiImplicit):
    """The modified Patankar scheme MPRK22(1): Heun's method, made positive by a second solve."""

    order = 2

    def step(self, batch: Batch, time: float, dt: float) -> None:
        super().step(batch, time, dt)
        system = self._system
        u = self._mean_velocity(batch, system.x)
        blend_rates(batch.faces(time + dt), u, dt, system.b, system.x, system.up, system.down, self._scratch)
        system.solve()


STEPPERS: dict[str, type[SemiImplicit]] = {"patankar2": Patankar2, "semi-implicit": SemiImplicit}
