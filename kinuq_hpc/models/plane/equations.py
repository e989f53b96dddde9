"""`linear`, `swarming` and `custom` with w = (w1, w2). Each reads as with one velocity, with w^2 = |w|^2."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...arrays import Flags, Floats
from ...equation.evaluation import reject
from ...points import Points
from ...solver.plane.equation import PlaneEquation, Term
from ...solver.plane.steady import PlaneSteadyStates
from ..swarming import warn_of_unstable_rest
from .base import PlanarModel
from .kernel import kernel_by_offset, kernel_with_its_integral


def _constant(values: Floats | float) -> Term:
    """For each sample, or for all."""
    return Term(lambda place: np.reshape(values, (1, -1, 1)))


class PlanarLinear(PlanarModel):
    """B = w - mean, and D is the temperature: by default half the initial E|w - mean|^2."""

    def equation(self, points: Points) -> PlaneEquation:
        given = {key: self._term(key, points, non_negative=key == "temperature") for key in self.values}
        if not {"mean1", "temperature"} <= given.keys():
            mean, variance = self.initial.moments(points)
            given = {
                "mean1": _constant(mean[0]),
                "mean2": _constant(mean[1]),
                "temperature": _constant(variance),
            } | given

        def drift(name: str, mean: Term) -> Term:
            return Term(lambda place: place[name] - mean.at(place), mean.variables | {name})

        drifts = drift("w1", given["mean1"]), drift("w2", given["mean2"])
        return self._local_equation(points, drifts, given["temperature"])


class PlanarSwarming(PlanarModel):
    """B = alpha w (|w|^2 - 1) + w - u."""

    def equation(self, points: Points) -> PlaneEquation:
        alpha, kernel = self._term("alpha", points), kernel_by_offset(self.values.get("kernel"), points, self.grid)

        def drift(name: str) -> Term:
            return Term(
                lambda place: place[name] * (alpha.at(place) * (place["w1"] ** 2 + place["w2"] ** 2 - 1) + 1),
                alpha.variables | {"w1", "w2"},
            )

        if kernel is not None:
            peak = kernel.max(axis=(1, 2))
            if not peak.all():
                raise reject(self.values["kernel"], points, peak == 0, "is zero at every distance on the grid")
            kernel = kernel / peak[:, None, None]
        drifts = drift("w1"), drift("w2")
        local = self._local_equation(points, drifts, self._term("diffusion", points, non_negative=True))
        return replace(local, alignment=_constant(1.0), kernel=kernel)

    @cached_property
    def relaxation_rate(self) -> float:
        return 1 + max(float(np.abs(self._alpha(self.typical, time)).max()) for time in (0.0, self.end))

    def warnings(self, points: Points) -> list[str]:
        at_rest = ~self._kept_momentum(points).any(axis=0) & self._is_propelled(points)
        if not (at_rest.any() and self.grid.is_periodic):
            return []
        states = PlaneSteadyStates(self.equation(points), self.grid, self.scheme, self.end)
        slopes = np.linalg.eigvals(states.response(np.zeros((2, len(points))))[1]).real
        return warn_of_unstable_rest(points, at_rest & (slopes.max(axis=1) > 1))

    def _steady_velocity(self, points: Points, states: PlaneSteadyStates) -> Floats:
        """A flock may head anywhere. It is taken to follow the initial momentum, at the fastest steady speed."""
        momentum, propelled = self._kept_momentum(points), self._is_propelled(points)
        heading = propelled * momentum / (np.hypot(*momentum) + np.finfo(float).tiny)
        reach = min(max(abs(axis.min), abs(axis.max)) for axis in self.grid.velocity.values())
        flock = states.self_consistent_velocity(reach * heading, np.einsum("is,ks->sik", heading, heading))
        return np.where(propelled, flock, momentum)

    def _alpha(self, points: Points, time: float) -> Floats:
        """In the middle of space."""
        middle = {name: (axis.min + axis.max) / 2 for name, axis in self.grid.space.items()}
        return self._term("alpha", points).at({**self.grid.velocities, **middle, "t": time})

    def _is_propelled(self, points: Points) -> Flags:
        return np.asarray(self._alpha(points, self.end).any(axis=(0, 2)))


class PlanarCustom(PlanarModel):
    """B = drift + interaction (w K*rho - K*m)."""

    def equation(self, points: Points) -> PlaneEquation:
        first, second = (
            self._term(key, points) if key in self.values else _constant(0.0) for key in ("drift1", "drift2")
        )
        local = self._local_equation(points, (first, second), self._term("diffusion", points, non_negative=True))
        if "interaction" not in self.values:
            return local
        kernel = kernel_with_its_integral(self.values.get("kernel"), points, self.grid)
        return replace(local, alignment=self._term("interaction", points), kernel=kernel, is_normalised=False)

    def _steady_velocity(self, points: Points, states: PlaneSteadyStates) -> Floats:
        momentum = self._kept_momentum(points)
        return states.self_consistent_velocity(momentum, np.eye(2)) if "drift1" in self.values else momentum
