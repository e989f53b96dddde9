"""The scheme's own steady states: uniform in x, with no flux through any face."""

import numpy as np

from ..arrays import Floats
from ..grid import Axis
from .chang_cooper import face_table
from .equation import Equation
from .kernels.rates import ALIGNMENT, DIFFUSION, DRIFT

# exp(-1000) is 0 in double precision, and the cap keeps D = 0 finite.
_LARGEST_PECLET = 1000.0
_NEWTON_STEPS = 80


class SteadyStates:
    """For each sample, the family of profiles with f[j+1] / f[j] = exp(-lambda[j](u)).

    Coefficients that vary in x are averaged, which gives a nearby state rather than a steady one.
    """

    def __init__(self, equation: Equation, w: Axis, time: float) -> None:
        table = face_table(equation, w, time).mean(axis=3)
        self._w = w
        self._centres = w.centres[:, None]
        self._drift, self._alignment = table[:, DRIFT], table[:, ALIGNMENT]
        self._diffusion = np.maximum(table[:, DIFFUSION], 1e-100)

    def profile(self, u: Floats) -> Floats:
        """The share of the mass in each cell, [w, sample], when agents align with u[sample]."""
        peclet = (self._drift - self._alignment * u) / self._diffusion
        logarithm = -_running_sum(np.clip(peclet, -_LARGEST_PECLET, _LARGEST_PECLET))
        shares = np.exp(logarithm - logarithm.max(axis=0))
        return np.asarray(shares / shares.sum(axis=0))

    def response(self, u: Floats) -> tuple[Floats, Floats]:
        """The profile's mean velocity, and its derivative in u. Above 1, a disturbance of u grows."""
        shares = self.profile(u)
        mean = (self._centres * shares).sum(axis=0)
        score = _running_sum(self._alignment / self._diffusion)
        score = score - (score * shares).sum(axis=0)
        return mean, ((self._centres - mean) * score * shares).sum(axis=0)

    def self_consistent_velocity(self, direction: Floats) -> Floats:
        """The u that equals its profile's mean velocity and lies farthest in `direction` (1, -1, or 0).

        From the edge of the grid Newton's method approaches that root from outside, and so cannot
        fall to another branch. Direction 0 stays at u = 0.
        """
        u = np.where(direction > 0, self._w.max, np.where(direction < 0, self._w.min, 0.0))
        searching = direction != 0
        for _ in range(_NEWTON_STEPS):
            if not searching.any():
                break
            mean, slope = self.response(u)
            stepped = u + (mean - u) / np.where(slope < 1, 1 - slope, 1.0)
            stepped = np.where(searching, np.clip(stepped, self._w.min, self._w.max), u)
            searching = searching & (np.abs(mean - u) > 1e-14 * self._w.length)
            u = stepped
        return u


def _running_sum(on_faces: Floats) -> Floats:
    """From values on faces to their partial sums in cells, starting at 0."""
    return np.concatenate([np.zeros_like(on_faces[:1]), np.cumsum(on_faces, axis=0)])
