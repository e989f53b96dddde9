"""The scheme's own steady states in the plane, uniform in x.

Along every line of velocities f[j+1] / f[j] = exp(-lambda). If B / D is a gradient these ratios agree, and
no sweep moves anything. If not, following them along one path gives a guess.
"""

import numpy as np

from ...arrays import Floats
from ...grid import Grid
from ...scheme import Scheme
from ..kernels.coefficients import ALIGNMENT, DIFFUSION, DRIFT
from ..mean_field import Sight
from .equation import PlaneEquation
from .tables import line_tables

_LARGEST_PECLET = 1e12  # keeps D = 0 finite
_NEWTON_STEPS = 60


class PlaneSteadyStates:
    """For each sample, the profiles of agents that align with a velocity u[direction, sample].

    Coefficients that vary in x are taken in the middle of space.
    """

    def __init__(self, equation: PlaneEquation, grid: Grid, scheme: Scheme, time: float) -> None:
        self._w = np.array([values.ravel() for values in grid.velocities.values()])
        self._ends = np.array([[axis.min, axis.max] for axis in grid.velocity.values()])
        middle = {name: np.full((1, 1, 1), (axis.min + axis.max) / 2) for name, axis in grid.space.items()}
        crowd = _even_crowd(equation, grid) if equation.has_pull else 1.0
        steps = np.zeros((2, 3, *(axis.cells for axis in grid.velocity.values()), equation.samples))
        for direction in range(2):
            at_rest, per_u = (
                np.moveaxis(steps[direction, part], 1 - direction, 0)[:, 1:] for part in (0, 1 + direction)
            )
            for lines, _, faces, pull in line_tables(equation, grid, scheme, direction, middle, time):
                faces, diffusion = faces[..., 0], np.maximum(faces[:, :, DIFFUSION, :, 0], 1e-100)
                at_rest[lines] = -(faces[:, :, DRIFT] + (0 if pull is None else crowd * pull[..., 0])) / diffusion
                per_u[lines] = crowd * faces[:, :, ALIGNMENT] / diffusion
        self._at_rest, *per_velocity = _along_a_path(steps.clip(-_LARGEST_PECLET, _LARGEST_PECLET))
        self._per_velocity = np.array(per_velocity)

    def profile(self, u: Floats) -> Floats:
        """The share of the mass in each cell, [velocity, sample]."""
        logarithm = self._at_rest + np.einsum("kvs,ks->vs", self._per_velocity, u)
        shares = np.exp(logarithm - logarithm.max(axis=0))
        return np.asarray(shares / shares.sum(axis=0))

    def response(self, u: Floats) -> tuple[Floats, Floats]:
        """That profile's mean velocity, and its Jacobian[sample, mean, u]. Above 1, a disturbance grows."""
        shares = self.profile(u)
        mean = self._w @ shares
        return mean, np.einsum("ivs,kvs->sik", (self._w[:, :, None] - mean[:, None]) * shares, self._per_velocity)

    def self_consistent_velocity(self, start: Floats, projector: Floats) -> Floats:
        """A u that equals its profile's mean, by Newton's method within the range of projector[sample]."""
        u, identity = start.copy(), np.eye(2)
        searching = np.ones(u.shape[1], bool)
        for _ in range(_NEWTON_STEPS):
            mean, slope = self.response(u)
            slope, residual = projector @ slope @ projector, projector @ (mean - u).T[:, :, None]
            is_stable = (np.linalg.eigvals(slope).real < 1 - 1e-9).all(axis=1)[:, None, None]
            change = np.linalg.solve(identity - slope * is_stable, residual)[:, :, 0].T
            u = np.clip(u + searching * change, self._ends[:, :1], self._ends[:, 1:])
            searching &= np.abs(residual).max(axis=(1, 2)) > 1e-14 * np.ptp(self._ends)
            if not searching.any():
                break
        return u


def _even_crowd(equation: PlaneEquation, grid: Grid) -> Floats | float:
    """K*rho for each sample, averaged over space, where a unit mass is spread evenly."""
    density = 1 / (grid.dx * grid.x_cells)
    if equation.kernel is None:
        return density
    return np.asarray(Sight(equation.kernel, grid)(np.full((1, *grid.x_shape), density)).mean(axis=(1, 2)))


def _along_a_path(steps: Floats) -> Floats:
    """Sums steps[direction, part, w1, w2, sample] along w1 in the middle of w2, and from there along w2."""
    middle = steps.shape[3] // 2
    first, second = steps[0, :, :, middle : middle + 1].cumsum(axis=1), steps[1].cumsum(axis=2)
    return np.asarray(first + (second - second[:, :, middle : middle + 1])).reshape(3, -1, steps.shape[-1])
