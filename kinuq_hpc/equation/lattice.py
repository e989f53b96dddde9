"""What keeps the sums over partners and over space of fourth order, where their integrand has a kink on the lattice.

By the Euler-Maclaurin formula, the trapezoidal rule then falls short by h^2 / 12 times the jump in the slope. That is
added to the value at the kink. A kink that a cell does not resolve is left to `singular`.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..arrays import Floats
from ..grid import Axis

OfPair: TypeAlias = Callable[[Floats, Floats], Floats]  # as in `singular`

# In cells: where the jump is measured, and where it is compared with the slopes farther out.
_NEAR, _FAR = 2.0**-10, 0.4
# By the ratio of those two, the correction sets in above round-off, and fades out as that of `singular` sets in.
_RAMP = (0.01, 0.02, 1.3, 1.7), (0, 1, 1, 0)


def kink_of_force(force: OfPair, w: Floats, ws: Floats, axis: Axis) -> Floats:
    """What to add to a force that jumps where the two agents meet."""
    jump = _limit(lambda z: force(ws + z, ws) - force(ws - z, ws), axis)
    return np.asarray(-jump / 12 * np.sign(w - ws) * (np.abs(w - ws) < axis.spacing))


def kink_of_potential(potential: OfPair, w: Floats, ws: Floats, axis: Axis) -> Floats:
    """What to add to a potential of w - ws that has a kink at 0, as exp(-|z|) does."""

    def both_sides(z: float) -> Floats:
        return potential(np.full((1,) * 5, z), np.zeros(1)) + potential(np.full((1,) * 5, -z), np.zeros(1))

    return np.asarray(_slope_at_end(both_sides, axis) / 12 * np.maximum(axis.spacing - np.abs(w - ws), 0))


def kinks_of_kernel(kernel: Callable[[float], Floats], axis: Axis) -> tuple[Floats, Floats]:
    """What to add to K[sample] at the least and at the greatest distance between cells, for a sum to be its integral.

    On a periodic axis K has a kink where the two ways round are equally long, which may lie between two cells.
    """
    half_cells = axis.period if axis.is_periodic else axis.period - 1
    outer = _slope_at_end(lambda inside: kernel(half_cells * axis.spacing / 2 - inside), axis)
    return _slope_at_end(kernel, axis) * axis.spacing / 6, outer * axis.spacing / (-24 if half_cells % 2 else 6)


def _slope_at_end(inwards: Callable[[float], Floats], axis: Axis) -> Floats:
    """That of a function of the distance from the end, or 0 if the cells do not resolve it."""
    return _limit(lambda z: (inwards(1.5 * z) - inwards(0.5 * z)) / z, axis)


def _limit(at_distance: Callable[[float], Floats], axis: Axis) -> Floats:
    """That of a function of the distance as it falls to 0, faded by `_RAMP`."""
    near, twice, far = (at_distance(cells * axis.spacing) for cells in (_NEAR, 2 * _NEAR, _FAR))
    limit = 2 * near - twice
    with np.errstate(all="ignore"):
        return np.asarray(limit * np.interp(np.nan_to_num(np.abs(limit / far)), *_RAMP))
