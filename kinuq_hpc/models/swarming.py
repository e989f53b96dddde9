"""Self-propelled agents that align with their neighbours:

    df/dt + w df/dx = d/dw [(alpha w (w^2 - 1) + w - u) f + d/dw (D f)],

    u(x) = integral of K(|x - y|) w f(y, w) / integral of K(|x - y|) f(y, w).

The paper prints the self-propulsion with the opposite sign, which its own steady state contradicts.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats
from ..equation.equation import Alignment, Equation
from ..equation.evaluation import reject
from ..equation.spatial_kernel import kernel_by_distance
from ..points import Points
from ..solver.equilibrium import SteadyStates
from .base import Model


def warn_of_unstable_rest(points: Points, unstable: Flags) -> list[str]:
    if not unstable.any():
        return []
    return [
        "the initial data has no momentum, and the equilibrium at rest is unstable for "
        f"{points.describe([int(np.argmax(unstable))])}: in a long run round-off may choose "
        "the flock's direction. Lopsided initial data settles it."
    ]


class Swarming(Model):
    def equation(self, points: Points) -> Equation:
        alpha, diffusion = self._coefficient("alpha", points), self._coefficient("diffusion", points, non_negative=True)

        def drift(w: Floats, time: float) -> Floats:
            return alpha(w, time) * w * (w * w - 1) + w

        def primitive(w: Floats, time: float) -> Floats:
            return (alpha(w, time) * (w**4 / 4 - w**2 / 2) + w**2 / 2) / diffusion(w, time)

        is_integrable = not any("w" in self.values[key].variables for key in ("alpha", "diffusion"))
        return replace(
            self._local_equation(points, drift, diffusion),
            alignment=Alignment(lambda w, time: np.ones((1, 1, 1)), self._kernel(points)),
            primitive=primitive if is_integrable else None,
        )

    @cached_property
    def relaxation_rate(self) -> float:
        alpha, w = self._coefficient("alpha", self.typical), self.grid.coordinates["w"]
        return 1 + max(float(np.abs(alpha(w, time)).max()) for time in (0.0, self.end))

    def warnings(self, points: Points) -> list[str]:
        _, amplification = self._steady_states(self.equation(points)).response(np.zeros(1))
        unstable = (self._initial_momentum(points) == 0) & self._is_propelled(points) & (amplification > 1)
        return warn_of_unstable_rest(points, unstable & self.grid.is_periodic)

    def _steady_shares(self, points: Points, equation: Equation, states: SteadyStates) -> Floats:
        """Without self-propulsion any mean velocity is steady, so it stays the initial one.

        With it, u solves the self-consistency condition, on the side of the initial momentum.
        """
        momentum, propelled = self._initial_momentum(points), self._is_propelled(points)
        u = np.where(propelled, states.self_consistent_velocity(np.where(propelled, np.sign(momentum), 0.0)), momentum)
        return states.aligned_profile(
            u if self.grid.is_periodic else np.zeros_like(u)
        )  # between walls no flock is uniform

    def _is_propelled(self, points: Points) -> Flags:
        return np.asarray(self._coefficient("alpha", points)(self.grid.coordinates["w"], self.end).any(axis=(0, 2)))

    def _initial_momentum(self, points: Points) -> Floats:
        """For each sample; exactly 0 where the data is symmetric but for round-off."""
        momentum = self._initial_moments(points)[0].ravel()
        momentum[np.abs(momentum) < 1e-13 * self.grid.w.length] = 0.0
        return np.broadcast_to(momentum, len(points))

    def _kernel(self, points: Points) -> Floats:
        kernel = kernel_by_distance(self.values.get("kernel"), points, self.grid)
        blind = ~kernel.any(axis=1)
        if blind.any():
            raise reject(self.values["kernel"], points, blind, "is zero at every distance on the grid")
        return kernel
