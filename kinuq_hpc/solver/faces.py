"""The local terms of the flux, at each face.

Between two cell centres the flux vanishes exactly when f[j+1] / f[j] = exp(-lambda), with

    lambda = integral from w[j] to w[j+1] of (B + D') / D dw = C dw / D(face).

C is linear in f, so each term of B is integrated beforehand. D' / D has the primitive log D.
"""

import numpy as np
import scipy.special

from ..arrays import Flags, Floats, chunks
from ..equation.equation import Coefficient, Equation
from ..grid import Axis, Grid
from ..scheme import Scheme
from .kernels.chang_cooper import EXP_PECLET_AT_REST
from .kernels.coefficients import ALIGNMENT, DIFFUSION, DRIFT, INVERSE_DIFFUSION
from .quadrature import MIDPOINT, RULES, Rule

# A second stage multiplies two exponentials of this size with its rates and with f, and must stay in range.
_LARGEST_PECLET = 120.0
# Faces are taken in blocks, whose values at all of a rule's points are about this many.
VALUES_AT_ONCE = 2**16
# How far D(face) / D may stray from 1, anywhere and on average. D = w^4 is within both in its first cells.
_WIDEST_SHARE, _WIDEST_MEAN_SHARE = 100.0, 3.0
_TINY = np.finfo(float).tiny  # a smaller number's inverse can overflow


def rule_of(scheme: Scheme) -> Rule:
    return MIDPOINT if scheme.is_central else RULES[scheme.quadrature]


def sampled(coefficient: Coefficient, w: Floats, time: float) -> Floats:
    """values[point, face, sample, x] at w[point, face]. Both leading axes have length 1 if w does not matter."""
    values = coefficient(w.reshape(-1, 1, 1), time)
    return values.reshape(*(w.shape if len(values) > 1 else (1, 1)), *values.shape[1:])


def face_table(equation: Equation, grid: Grid, scheme: Scheme, time: float) -> Floats:
    """table[face, column, sample, x]; the last two axes have length 1 if nothing varies along them."""
    lanes = equation.samples * (grid.x_cells if equation.depends_on_x else 1)
    size = max(1, VALUES_AT_ONCE // (lanes * len(rule_of(scheme).nodes)))
    centres = grid.w.centres
    blocks = [
        _block(equation, centres[faces.start : faces.stop + 1], grid.w.spacing, scheme, time)
        for faces in chunks(range(grid.w.cells - 1), size)
    ]
    return np.concatenate(blocks)


def weights_over_diffusion(rule: Rule, at_face: Floats, at_points: Floats) -> tuple[Floats, Flags]:
    """The weights[node, face, ...] for the mean of B D(face) / D, and where the rule resolves 1 / D.

    It does not near a zero or a large jump of D. There C would bear no relation to B, and could become
    a wall, so the weights are those of B's plain mean.
    """
    weights = rule.weights[:, None, None, None]
    if len(at_points) == 1:  # D is constant in w
        return weights, at_points[0] > 0
    with np.errstate(all="ignore"):
        shares = at_face / at_points
        inner = shares[1:-1]
        is_resolved = _is_within(np.sum(weights * inner, axis=0), _WIDEST_MEAN_SHARE)
        is_resolved &= _is_within(shares, _WIDEST_SHARE).all(axis=0)
    return weights * np.where(is_resolved, inner, 1.0), is_resolved


def _is_within(ratio: Floats, factor: float) -> Flags:
    return (1 / factor < ratio) & (ratio < factor)


def _block(equation: Equation, centres: Floats, dw: float, scheme: Scheme, time: float) -> Floats:
    rule = rule_of(scheme)
    points = rule.points(centres, dw)
    at_face = sampled(equation.diffusion, (points[:1] + points[-1:]) / 2, time)[0]
    at_points = sampled(equation.diffusion, points, time)
    below, above = at_points[0], at_points[-1]
    weights, is_resolved = weights_over_diffusion(rule, at_face, at_points)

    def mean(coefficient: Coefficient) -> Floats:
        return np.asarray(np.einsum("nfsx,nfsx->fsx", weights, sampled(coefficient, points[1:-1], time)))

    with np.errstate(all="ignore"):
        if scheme.quadrature == "exact" and equation.primitive and not scheme.is_central:
            drift = at_face * np.diff(equation.primitive(centres[:, None, None], time), axis=0) / dw
            drift = drift if is_resolved.all() else np.where(is_resolved, drift, mean(equation.drift))
        else:
            drift = mean(equation.drift)
        alignment = mean(equation.alignment.strength) if equation.alignment else np.zeros((1, 1, 1))
        # Central differences are those of D f, which holds across a jump of D too.
        diffusion, rise = (below + above) / 2, above - below
        if not scheme.is_central:
            # Elsewhere the logarithmic mean keeps D' / D exact, and gives the upwind flux if a centre has D = 0.
            logarithm = np.log(above) - np.log(below)
            logarithmic_mean = np.where(
                rise == 0, below, np.maximum(below, above) * scipy.special.exprel(-np.abs(logarithm))
            )
            diffusion = np.where(is_resolved, at_face, logarithmic_mean)
            rise = np.where(is_resolved, at_face * np.log(above / below), rise)

        drift = (drift + rise / dw) / dw
        table = np.empty((len(centres) - 1, 4, *np.broadcast_shapes(drift.shape, alignment.shape)[1:]))
        table[:, DRIFT], table[:, ALIGNMENT], table[:, DIFFUSION] = drift, alignment / dw, diffusion / dw**2
        table[:, INVERSE_DIFFUSION] = 1 / np.maximum(diffusion / dw**2, _TINY)
    return table


def face_rates(drift: Floats, diffusion: Floats, is_central: bool = False) -> tuple[Floats, Floats]:
    """Up and down for a unit of time, from two columns of a table: Chang-Cooper's, or central differences'."""
    if is_central:
        return diffusion - drift / 2, diffusion + drift / 2
    with np.errstate(all="ignore"):
        shared = np.where(diffusion > 0, diffusion / scipy.special.exprel(np.abs(drift) / diffusion), 0.0)
    return shared + np.maximum(-drift, 0), shared + np.maximum(drift, 0)


def separable(table: Floats, w: Axis) -> Floats | None:
    """`table` rewritten for lambda = a[face] - b * u, if b does not depend on w and D is not tiny."""
    diffusion, alignment = table[:, DIFFUSION], table[:, ALIGNMENT]
    if (diffusion != diffusion[0]).any() or (alignment != alignment[0]).any() or diffusion.min() < _TINY:
        return None
    with np.errstate(all="ignore"):
        at_rest, per_velocity = table[:, DRIFT] / diffusion, alignment / diffusion
        largest = (np.abs(at_rest) + np.abs(per_velocity) * max(abs(w.min), abs(w.max))).max()
    if not largest <= _LARGEST_PECLET:
        return None
    table = table.copy()
    table[:, EXP_PECLET_AT_REST] = np.exp(at_rest)
    return table
