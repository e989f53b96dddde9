"""How far the walls at the ends of w move its mean, by turning agents back.

    d mean / dt = -E[B] + (D f)(lower wall) - (D f)(upper wall).

If the drift restores the mean at some rate, the walls shift it by their push over that rate. If the drift conserves it,
even a slight push adds up for ever.
"""

import numpy as np
import scipy.special

from ..arrays import Flags, Floats
from ..equation.equation import Equation
from ..grid.nodes import NodalAxis, ends_with_nodes
from .ends import beside_ends
from .rough import RoughEquation

# In cells. A push that would add up to less needs no closer look.
_NEGLIGIBLE = 1e-11
# The fraction of a standard deviation by which the mean is moved to see the drift's answer.
_NUDGE = 1e-4


def shifts_of_mean(equation: Equation, direction: int, walls: Flags, times: Floats, fractions: Floats) -> Floats:
    """What the `walls` [end] of a velocity have added to its mean by each time, for the equation of one sample.

    Its agents have the fractions[velocity, time], and are taken to be spread evenly over space.
    """
    axis = list(equation.grid.velocity.values())[direction]
    steps, shifts = np.diff(times, prepend=times[0]), np.zeros(len(times))
    # An equation without t is asked once, about all times.
    looks = [(t, np.s_[k : k + 1]) for k, t in enumerate(times)] if equation.depends_on_time else [(0.0, np.s_[:])]
    pushes = walls @ np.hstack([_push(equation, direction, time, fractions[:, own]) for time, own in looks])
    is_nodal = isinstance(axis, NodalAxis)
    if not walls.any() or not (is_nodal or np.abs(pushes) @ steps > _NEGLIGIBLE * axis.spacing):
        return shifts
    rough = RoughEquation(equation, np.array([ends_with_nodes(own) for own in equation.grid.velocity.values()]))
    rebinned = rough.rebinned(fractions)
    drifts, rates = np.hstack([_mean_drift(rough, direction, time, rebinned[:, own]) for time, own in looks])
    if is_nodal and np.abs(drifts).max() * times[-1] < 1e-6 * axis.spacing and not rates.max() * times[-1] > 1e-3:
        # Then the scheme conserves the mean too, so its change also shows what was taken between two of the times.
        means = list(equation.grid.velocities.values())[direction].ravel() @ fractions
        is_pushed = np.where(means > means[0], walls[0], walls[1])
        return np.asarray((means - means[0]) * is_pushed)
    for k, decay in enumerate(np.maximum(rates, 0) * steps):
        shifts[k] = shifts[k - 1] * np.exp(-decay) + pushes[k] * steps[k] * scipy.special.exprel(-decay)
    return shifts


def _push(equation: Equation, direction: int, time: float, fractions: Floats) -> Floats:
    """D f at the lower wall and -D f at the upper, continued from the last two cells, as [end, look]."""
    grid = equation.grid
    dw = list(grid.velocity.values())[direction].spacing
    lines = np.moveaxis(fractions.reshape(grid.w.cells, -1, fractions.shape[1]), direction, 0)
    diffusion = beside_ends(equation.diffusion, grid, direction, dw * np.array([0.5, 1.5]), time).mean(axis=(2, 3))
    last, before = (diffusion[..., None] * lines[[[0, -1], [1, -2]]]).sum(axis=2) / dw
    return np.asarray(last * np.sqrt(last / np.maximum(before, last + np.finfo(float).tiny)) * [[1], [-1]])


def _mean_drift(rough: RoughEquation, direction: int, time: float, fractions: Floats) -> Floats:
    """E[B] for fractions[velocity, look], and the rate at which it grows with the mean, and so restores it."""
    grid, flux = rough.grid, rough.fluxes(time)[direction]
    w = list(grid.velocities.values())[direction].ravel()
    offset = w[:, None] - w @ fractions
    spread = np.sqrt((offset**2 * fractions).sum(axis=0)) + _NUDGE * flux.axis.spacing
    both = np.hstack([fractions, fractions * (1 + offset * _NUDGE / spread)])
    drift = (flux.local + flux.nonlocal_drift(both)) * flux.axis.spacing
    by_line = np.moveaxis(both.reshape(grid.w.cells, -1, both.shape[1]), direction, 1)
    plain, nudged = (drift * by_line).sum(axis=(0, 1)).reshape(2, -1)
    # An end of x takes agents out, or turns them round, and what the walls did to them is forgotten.
    lengths = [x.length for x in list(grid.space.values())[direction : direction + 1] if not x.is_periodic]
    leaving = sum(np.abs(w) @ fractions / length for length in lengths)
    return np.stack([plain, (nudged - plain) / (_NUDGE * spread) + leaving])
