"""Self-propelled agents that align with their neighbours:

    df/dt + w . grad_x f = div_w [(alpha w (|w|^2 - 1) + w - u) f + grad_w (D f)],

    u(x) = integral of K(|x - y|) w f(y, w) / integral of K(|x - y|) f(y, w).

The paper prints the self-propulsion with the opposite sign, which its own steady state contradicts.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial

import numpy as np

from ..arrays import Flags, Floats
from ..equation.equation import Equation, Moment, Term, terms
from ..equation.function import ONE
from ..equation.spatial_kernel import averaging_kernel
from ..grid import Grid
from ..points import Points
from ..solver.equilibrium import SteadyStates, growth
from .base import Model


class Swarming(Model):
    def equation(self, points: Points) -> Equation:
        alpha, diffusion = self._function("alpha", points), self._function("diffusion", points, non_negative=True)
        kernel = self._kernel(points)
        square = sum((w * w for w in self.w[1:]), self.w[0] * self.w[0])
        drift = [
            [*terms(alpha, w * (square - 1)), Term(w), Term(-ONE, moment=Moment(w, kernel, is_normalised=True))]
            for w in self.w
        ]
        is_integrable = (alpha.variables | diffusion.variables).isdisjoint(self.grid.velocity)
        potential = alpha * (square**2 / 4 - square / 2) + square / 2
        return self._equation(points, drift, diffusion, primitive=potential / diffusion if is_integrable else None)

    def _kernel(self, points: Points) -> Floats:
        """One that reads no input is found once, as that takes as long as a short solve."""
        kernel, grid = self.values.get("kernel"), self.mass.grid
        if kernel and not kernel.variables.isdisjoint(points.values):
            return averaging_kernel(kernel, points, grid)
        return self._certain_kernel_on(grid)

    @cached_property
    def _certain_kernel_on(self) -> Callable[[Grid], Floats]:
        """The grid changes as the model chooses its axes."""
        return cache(partial(averaging_kernel, self.values.get("kernel"), self.typical))

    @cached_property
    def relaxation_rate(self) -> float:
        return max(self.rates_at([0.0, self.end]))

    def rates_at(self, times: Sequence[float]) -> list[float]:
        return [1 + float(np.abs(self._alpha(self.typical, time)).max()) for time in times]

    def warnings(self, points: Points) -> list[str]:
        is_at_rest = ~self._kept_momentum(points).any(axis=0) & self._is_propelled(points)
        if not (is_at_rest.any() and self.grid.is_periodic):
            return super().warnings(points)
        states = SteadyStates(self.equation(points), self.scheme, self.end)
        is_unstable = is_at_rest & (growth(states.response(np.zeros((len(self.w), 1)))[1]) > 1)
        if not is_unstable.any():
            return super().warnings(points)
        return [
            *super().warnings(points),
            "the initial data has no momentum, and the equilibrium at rest is unstable for "
            f"{points.describe([int(np.argmax(is_unstable))])}: in a long run round-off may choose "
            "the flock's direction. Lopsided initial data settles it.",
        ]

    def _nonlinear_steady_state(self, points: Points, states: SteadyStates) -> Floats:
        """Without self-propulsion any mean velocity is steady, so it stays the initial one.

        With it, a flock is taken to follow the initial momentum, at the fastest steady speed.
        """
        momentum, is_propelled = self._kept_momentum(points), self._is_propelled(points)
        heading = is_propelled * momentum / (np.linalg.norm(momentum, axis=0) + np.finfo(float).tiny)
        fastest = min(axis.extent for axis in self.grid.velocity.values())
        flock = states.self_consistent_velocity(fastest * heading, np.einsum("is,ks->sik", heading, heading))
        return states.aligned_with(np.where(is_propelled, flock, momentum))

    def _alpha(self, points: Points, time: float) -> Floats:
        return self._function("alpha", points).at({**self.grid.velocities, **self.grid.typical_positions(), "t": time})

    def _is_propelled(self, points: Points) -> Flags:
        return np.asarray(self._alpha(points, self.end).any(axis=(0, 2)))
