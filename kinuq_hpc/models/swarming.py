"""Self-propelled agents that align with their neighbours:

    df/dt + w df/dx = d/dw [(alpha w (w^2 - 1) + w - u) f + d/dw (D f)],

    u(x) = integral of K(|x - y|) w f(y, w) / integral of K(|x - y|) f(y, w).

The paper prints the self-propulsion with the opposite sign, which its own steady state contradicts.
"""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..points import Points
from ..solver.equation import Equation
from ..solver.steady import SteadyStates
from .base import Model
from .fields import Coordinates, evaluate, reject


class Swarming(Model):
    def equation(self, points: Points) -> Equation:
        def drift(w: Floats, time: float) -> Floats:
            return self._alpha(points, w, time) * w * (w * w - 1) + w

        def diffusion(w: Floats, time: float) -> Floats:
            coordinates: Coordinates = {**self.grid.coordinates, "w": w, "t": time}
            return evaluate(self.values["diffusion"], points, coordinates, non_negative=True)

        return Equation(drift, diffusion, self._kernel(points), depends_on_time=self.uses("t"))

    def equilibrium(self, points: Points) -> Floats:
        """Without self-propulsion any mean velocity is steady, so it stays the initial one.

        With it, u solves the self-consistency condition, on the side of the initial momentum.
        """
        states = SteadyStates(self.equation(points), self.grid.w, self.end)
        momentum, propelled = self._initial_momentum(points), self._is_propelled(points)
        u = np.where(propelled, states.self_consistent_velocity(np.where(propelled, np.sign(momentum), 0.0)), momentum)
        return states.profile(u)[:, :, None] * (self.grid.w.cells / self.grid.volume)

    def relaxation_rate(self, points: Points) -> float:
        w = self.grid.coordinates["w"]
        return 1 + max(float(np.abs(self._alpha(points, w, time)).max()) for time in (0.0, self.end))

    def cautions(self, points: Points) -> list[str]:
        _, amplification = SteadyStates(self.equation(points), self.grid.w, self.end).response(np.zeros(1))
        unstable = (self._initial_momentum(points) == 0) & self._is_propelled(points) & (amplification > 1)
        if not unstable.any():
            return []
        return [
            "the initial data has no momentum, and the equilibrium at rest is unstable for "
            f"{points.describe([int(np.argmax(unstable))])}: in a long run round-off may choose "
            "the flock's direction. Lopsided initial data settles it."
        ]

    def _alpha(self, points: Points, w: Floats, time: float) -> Floats:
        return evaluate(self.values["alpha"], points, {**self.grid.coordinates, "w": w, "t": time})

    def _is_propelled(self, points: Points) -> NDArray[np.bool_]:
        return np.asarray(self._alpha(points, self.grid.coordinates["w"], self.end).any(axis=(0, 2)))

    def _initial_momentum(self, points: Points) -> Floats:
        """For each sample; exactly 0 where the data is symmetric but for round-off."""
        momentum = self.grid.integrate(self.grid.coordinates["w"] * self.initial(points))
        momentum[np.abs(momentum) < 1e-13 * self.grid.w.length] = 0.0
        return np.broadcast_to(momentum, len(points))

    def _kernel(self, points: Points) -> Floats:
        expression, x = self.values.get("kernel"), self.grid.x
        if expression is None or x is None:
            return np.ones((1, 1))
        distances = np.arange(x.cells // 2 + 1) * x.length / x.cells
        kernel = evaluate(expression, points, {"r": distances[None, None, :]}, non_negative=True)[0]
        blind = ~kernel.any(axis=1)
        if blind.any():
            raise reject(expression, points, blind, "is zero at every distance on the grid")
        return np.broadcast_to(kernel, (len(kernel), len(distances)))
