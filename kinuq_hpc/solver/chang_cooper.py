"""The part of the Chang-Cooper flux that does not depend on f.

Between two cell centres the flux vanishes exactly when f[j+1] / f[j] = exp(-lambda), with

    lambda = integral from w[j] to w[j+1] of (drift - u + D') / D dw = C dw / D(face).

C is linear in u, so two quadratures for each face serve the whole run.
"""

import numpy as np
import scipy.special

from ..arrays import Floats
from ..grid import Axis
from .equation import Equation
from .kernels.rates import (
    ALIGNMENT,
    DIFFUSION,
    DRIFT,
    EXP_PECLET_AT_REST,
    INVERSE_DIFFUSION,
    PECLET_AT_REST,
    PECLET_PER_VELOCITY,
)

_GAUSS_NODES, _GAUSS_WEIGHTS = scipy.special.roots_legendre(8)
# The product of two exponentials of this size is still in range.
_LARGEST_EXPONENT = 300.0


def face_table(equation: Equation, w: Axis, time: float) -> Floats:
    """table[face, column, sample, x]; an axis along which nothing varies has length 1."""
    dw = w.spacing
    centres = w.centres[:, None, None]
    faces = (centres[:-1] + centres[1:]) / 2
    at_face = equation.diffusion(faces, time)
    below, above = equation.diffusion(centres[:-1], time), equation.diffusion(centres[1:], time)
    with np.errstate(all="ignore"):
        drift = at_face * np.log(above / below) / dw
        alignment = np.zeros_like(at_face)
        for node, weight in zip(_GAUSS_NODES, _GAUSS_WEIGHTS, strict=True):
            points = faces + node * dw / 2
            share = weight / 2 * (at_face / equation.diffusion(points, time))
            drift = drift + share * equation.drift(points, time)
            alignment = alignment + share
        # Where D vanishes the integral diverges; the midpoint rule has the upwind limit.
        diffusive = (at_face > 0) & np.isfinite(drift) & np.isfinite(alignment)
        drift = np.where(diffusive, drift, equation.drift(faces, time) + (above - below) / dw)
        table = np.empty((w.cells - 1, 4, *drift.shape[1:]))
        table[:, DRIFT] = drift / dw
        table[:, ALIGNMENT] = np.where(diffusive, alignment, 1.0) / dw
        table[:, DIFFUSION] = at_face / dw**2
    table[:, INVERSE_DIFFUSION] = 1 / np.maximum(table[:, DIFFUSION], np.finfo(float).tiny)
    return table


def factor_if_possible(table: Floats, w: Axis) -> bool:
    """Rewrite `table` for lambda = a[face] - b * u, if D does not depend on w and is not tiny."""
    diffusion, alignment = table[:, DIFFUSION], table[:, ALIGNMENT]
    if (diffusion != diffusion[0]).any() or (alignment != alignment[0]).any():
        return False
    with np.errstate(all="ignore"):
        at_rest, per_velocity = table[:, DRIFT] / diffusion, alignment / diffusion
        largest = np.maximum(np.abs(at_rest), per_velocity * max(abs(w.min), abs(w.max))).max()
    if not largest <= _LARGEST_EXPONENT:
        return False
    table[:, PECLET_AT_REST], table[:, PECLET_PER_VELOCITY] = at_rest, per_velocity
    table[:, EXP_PECLET_AT_REST] = np.exp(at_rest)
    return True
