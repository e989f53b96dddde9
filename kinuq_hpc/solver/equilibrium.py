"""The scheme's own steady states: uniform in x, with no flux through any face."""

import numpy as np

from ..arrays import Floats
from ..grid import Grid
from ..scheme import Scheme
from .kernels.coefficients import ALIGNMENT, DIFFUSION, DRIFT, INVERSE_DIFFUSION
from .tables import Coupling, Tables, folded_kernel

# Keeps D = 0 finite.
_LARGEST_PECLET = 1e12
_NEWTON_STEPS = 80


class SteadyStates:
    """For each sample, the family of profiles with f[j+1] / f[j] = exp(-lambda[j]).

    A profile is the share of the mass in each cell, [w, sample]; a drift is C / dw, [face, sample].
    Coefficients that vary in x are averaged, which gives a nearby state rather than a steady one.
    """

    def __init__(self, tables: Tables, grid: Grid, scheme: Scheme) -> None:
        table = tables.faces[:, :INVERSE_DIFFUSION].mean(axis=3)
        self.w = grid.w
        self.centres = grid.w.centres[:, None]
        self.local_drift, self._alignment = table[:, DRIFT], table[:, ALIGNMENT]
        self.diffusion = np.maximum(table[:, DIFFUSION], 1e-100)
        self.is_diffusive = (table[:, DIFFUSION] > 0).all(axis=0)
        self._is_central = scheme.is_central
        self._coupling = _without_x(tables.coupling, grid) if tables.coupling else None

    def mean(self, shares: Floats) -> Floats:
        return np.asarray((self.centres * shares).sum(axis=0))

    def drift(self, shares: Floats) -> Floats:
        """The drift among agents who are distributed so."""
        drift = self.local_drift - self._alignment * self.mean(shares)
        if self._coupling is None:
            return np.asarray(drift)
        matrix, strength = self._coupling
        pull = matrix[0] @ shares if len(matrix) == 1 else (matrix @ shares.T[:, :, None])[:, :, 0].T
        return np.asarray(drift + strength * pull)

    def log_profile(self, drift: Floats) -> Floats:
        peclet = np.clip(drift / self.diffusion, -_LARGEST_PECLET, _LARGEST_PECLET)
        if self._is_central:  # past |lambda| = 2 its steady state alternates in sign; we end it there
            peclet = 2 * np.arctanh(np.clip(peclet / 2, -1 + 1e-16, 1 - 1e-16))
        # Summed outwards from the peak, lest a tail's huge lambdas leave their round-off in the bulk.
        is_above_peak = np.arange(len(peclet))[:, None] >= _running_sum(peclet).argmin(axis=0)
        above, below = _running_sum(peclet * is_above_peak), _running_sum((peclet * ~is_above_peak)[::-1])[::-1]
        logarithm = below - above
        return np.asarray(logarithm - np.log(np.exp(logarithm).sum(axis=0)))

    def profile(self, drift: Floats) -> Floats:
        return np.exp(self.log_profile(drift))

    def aligned_profile(self, u: Floats) -> Floats:
        """The profile of agents that align with u[sample], and do not interact otherwise."""
        return self.profile(self.local_drift - self._alignment * u)

    def response(self, u: Floats) -> tuple[Floats, Floats]:
        """That profile's mean velocity, and its derivative in u. Above 1, a disturbance of u grows."""
        shares = self.aligned_profile(u)
        mean = self.mean(shares)
        score = _running_sum(self._alignment / self.diffusion)
        score = score - (score * shares).sum(axis=0)
        return mean, ((self.centres - mean) * score * shares).sum(axis=0)

    def self_consistent_velocity(self, direction: Floats) -> Floats:
        """The u that equals its profile's mean velocity and lies farthest in `direction` (1, -1, or 0).

        From the edge of the grid Newton's method approaches that root from outside, and so cannot
        fall to another branch. Direction 0 stays at u = 0.
        """
        u = np.where(direction > 0, self.w.max, np.where(direction < 0, self.w.min, 0.0))
        searching = direction != 0
        for _ in range(_NEWTON_STEPS):
            if not searching.any():
                break
            mean, slope = self.response(u)
            stepped = u + (mean - u) / np.where(slope < 1, 1 - slope, 1.0)
            stepped = np.where(searching, np.clip(stepped, self.w.min, self.w.max), u)
            searching = searching & (np.abs(mean - u) > 1e-14 * self.w.length)
            u = stepped
        return u


def _without_x(coupling: Coupling, grid: Grid) -> tuple[Floats, Floats]:
    """matrix[sample, face, w] and strength[sample], for the shares of a state that is uniform in x."""
    matrix = coupling.matrix
    matrix = matrix[:, 0, :, :, 0] if matrix.shape[1] == 1 else matrix.sum(axis=4).mean(axis=1)
    if matrix.shape[2] < grid.w.cells:
        between = np.linspace(0, 1, grid.w.cells)
        matrix = matrix @ np.stack([1 - between, between])
    cells_in_sight = 2 * folded_kernel(coupling.kernel, len(coupling.kernel), grid.x_cells).sum(axis=1)
    if not grid.is_periodic:  # near an end, part of the kernel falls outside
        cells_in_sight = np.minimum(cells_in_sight, grid.x_cells)
    return matrix, coupling.strength.mean(axis=1) * cells_in_sight * (grid.w.cells / grid.volume)


def _running_sum(on_faces: Floats) -> Floats:
    """From values on faces to their partial sums in cells, starting at 0."""
    return np.concatenate([np.zeros_like(on_faces[:1]), np.cumsum(on_faces, axis=0)])
