"""The user's own equation:

df/dt + w df/dx = d/dw [B f + d/dw (diffusion f)],

B = drift + integral of kernel(|x - xs|) [interaction (w - ws) + potential'(w - ws)] f(xs, ws) dws dxs.
"""

from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats
from ..points import Points
from ..solver.equation import Equation
from .base import Model
from .pairs import PairTerms


class Custom(Model):
    def equation(self, points: Points) -> Equation:
        def no_drift(w: Floats, time: float) -> Floats:
            return np.zeros((1, 1, 1))

        drift = self._coefficient("drift", points) if "drift" in self.values else no_drift
        local = self._local_equation(points, drift, self._coefficient("diffusion", points, non_negative=True))
        if self._pairs is None:
            return local
        return self._pairs.added_to(local, points, self._initial_moments(points)[0], self._conserves_mean(points))

    @property
    def truncated_ends(self) -> tuple[bool, bool]:
        below, above = ~self._has_no_noise_at_ends(self.typical)[:, 0]
        return bool(below), bool(above)

    @cached_property
    def _pairs(self) -> PairTerms | None:
        interaction, potential, kernel = map(self.values.get, ("interaction", "potential", "kernel"))
        if not (interaction or potential):
            return None
        return PairTerms(self.grid, interaction, potential, kernel, self.values["diffusion"], self.typical.values)

    def _mean_is_free(self, points: Points) -> Flags:
        if self._pairs is None or "drift" in self.values:
            return np.zeros(1, dtype=bool)
        return self._pairs.conserves_mean(points) & ~self._conserves_mean(points)

    def _conserves_mean(self, points: Points) -> Flags:
        """For each sample, whether that is certain. An end of w pushes back, unless nothing drives agents into it."""
        if self._pairs is None or self.grid.x or self.uses("t") or self.values.keys() & {"drift", "potential"}:
            return np.zeros(1, dtype=bool)
        is_clear_of_ends = self._has_no_noise_at_ends(points).all(axis=0)
        if not is_clear_of_ends.any():
            return np.zeros(1, dtype=bool)
        return np.asarray(is_clear_of_ends & self._pairs.conserves_mean(points) & self._pairs.attracts(points, 0.0))

    def _has_no_noise_at_ends(self, points: Points) -> Flags:
        """[end, sample]. The scheme never needs D there, so it need not be defined."""
        inputs = {name: column[None, :, None] for name, column in points.values.items()}
        ends = np.array([self.grid.w.min, self.grid.w.max])[:, None, None]
        try:
            diffusion = self.values["diffusion"]({**self.grid.coordinates, "w": ends, "t": self.end, **inputs})
            return np.asarray((np.broadcast_to(diffusion, (2, len(points), self.grid.x_cells)) == 0).all(axis=2))
        except Exception:  # only a user's callable can raise
            return np.zeros((2, len(points)), dtype=bool)
