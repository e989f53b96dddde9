"""The user's own equation:

df/dt + w . grad_x f = div_w [B f + grad_w (diffusion f)],

B = drift + integral of kernel(|x - xs|) [interaction (w - ws) + potential'(w - ws)] f(xs, ws) dws dxs.
"""

from functools import cached_property

import numpy as np

from ..arrays import Flags
from ..equation.equation import Equation, terms
from ..points import Points
from .base import Model
from .pairs import PairTerms, is_attractive, is_symmetric, with_mean_held


class Custom(Model):
    def equation(self, points: Points) -> Equation:
        drift = list(map(terms, self._vector("drift", points))) or [[] for _ in self.w]
        local = self._equation(points, drift, self._function("diffusion", points, non_negative=True))
        if self._pairs is None:
            return local
        return with_mean_held(self, self._pairs.added_to(local, points), points, self._is_mean_conserved(points))

    @cached_property
    def _pairs(self) -> PairTerms | None:
        interaction, potential, kernel = map(self.values.get, ("interaction", "potential", "kernel"))
        if not (interaction or potential):
            return None
        return PairTerms(self.mass, interaction, potential, kernel, self.values["diffusion"], self.typical.values)

    def _has_any_mean_steady(self, points: Points) -> Flags:
        if self.grid.is_planar:
            return np.array(["drift1" not in self.values])
        return self._is_reciprocal(points) & ~self._is_mean_conserved(points)

    def _is_reciprocal(self, points: Points) -> Flags:
        """For each sample, whether each of a pair draws the other equally, and there is no other drift."""
        result = np.array(["drift" not in self.values])
        for key, variables in (("interaction", {"w", "ws"}), ("potential", {"z"})):
            if key in self.values and result.any():
                result = result & is_symmetric(self.values[key], points, self.grid, frozenset(variables))
        return result

    def _is_mean_conserved(self, points: Points) -> Flags:
        """For each sample, whether the mean is certainly conserved.

        An end of w pushes back, unless nothing drives agents into it.
        """
        if self.grid.x or self.grid.is_planar or self.uses("t") or "potential" in self.values:
            return np.zeros(1, dtype=bool)
        result: Flags = self._is_end_natural(points).all(axis=0)
        if result.any():
            result = (
                result & self._is_reciprocal(points) & is_attractive(self.values["interaction"], points, self.grid, 0.0)
            )
        return result

    def _is_end_natural(self, points: Points) -> Flags:
        """Whether D falls to zero at an end at least linearly, so that D f does too, as [end, sample]."""
        w, inputs = self.grid.w, {name: column[None, :, None] for name, column in points.values.items()}
        inside = np.array([w.min, w.max]) + np.outer([1, 2], [1, -1]) * 1e-6 * w.length
        try:  # unchecked, since the scheme never needs D there
            values = self.values["diffusion"](
                {**self.grid.coordinates, "w": inside.reshape(4, 1, 1), "t": self.end, **inputs}
            )
            nearer, farther = np.broadcast_to(values, (4, len(points), self.grid.x_cells)).reshape(
                2, 2, len(points), -1
            )
        except Exception:  # only a user's callable can raise
            return np.zeros((2, len(points)), dtype=bool)
        return np.asarray((nearer < 0.501 * farther).all(axis=2))
