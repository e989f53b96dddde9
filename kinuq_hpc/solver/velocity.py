"""Implicit steps of df/dt = d/dw [(drift - u) f + d/dw (D f)], from `system.b` into `system.x`."""

from ..arrays import Floats, aligned_zeros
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
        self._u = aligned_zeros(lanes)
        self._factors = aligned_zeros(2, lanes)
        self._scratch = aligned_zeros(alignment.SCRATCH_ROWS * lanes)

    def step(self, batch: Batch, time: float, dt: float) -> None:
        system = self._system
        set_rates(*self._flux_of(batch, system.b, time), dt, system.up, system.down)
        system.solve()

    def _flux_of(self, batch: Batch, f: Floats, time: float) -> tuple[Floats, Floats, Floats | None]:
        """The rate kernels' `faces`, `u` and `factors` for this state."""
        alignment.set_mean_velocity(f, self._w, batch.kernel_weights, self._u, self._scratch)
        faces, is_factored = batch.faces(time)
        return faces, self._u, self._factors if is_factored else None


class Patankar2(SemiImplicit):
    """The modified Patankar scheme MPRK22(1): Heun's method, made positive by a second solve."""

    order = 2

    def step(self, batch: Batch, time: float, dt: float) -> None:
        super().step(batch, time, dt)
        system = self._system
        flux = self._flux_of(batch, system.x, time + dt)
        blend_rates(*flux, dt, system.up, system.down, system.b, system.x, self._scratch)
        system.solve()


STEPPERS: dict[str, type[SemiImplicit]] = {"patankar2": Patankar2, "semi-implicit": SemiImplicit}
