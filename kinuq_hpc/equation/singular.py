"""Forces and potentials of pairs that are singular where the two meet, or peak there within a cell.

The sum over the partners' cells is a trapezoidal rule, whose error then comes from the nearest partners alone. Their
values are corrected so that the rule gives the principal value of the integral against any linear f, near the pair
(Navot's extension of the Euler-Maclaurin formula, with its constants found numerically). What is returned is level or
linear between the points of that rule, so that every quadrature over w makes the same of it.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from ..arrays import Flags, Floats
from ..case.expression import Expression
from ..grid import Axis, Grid
from ..points import InadmissiblePointsError, Points
from .evaluation import evaluate_pairs
from .spatial_kernel import spike_of_kernel

# From w and ws, which broadcast to [w, 1, 1, ws, 1], to values[w, sample, x, ws, xs].
OfPair: TypeAlias = Callable[[Floats, Floats], Floats]
# From the samples whose integral diverges, and the power of 1 / distance with which it does, to the error to raise.
Refusal: TypeAlias = Callable[[Flags, float], Exception]

# Distances are in cells. The integral is taken over so many octaves below one cell, and so many cells above.
_OCTAVES, _REACH, _NODES = 22, 8, 5
_NEAR, _FAR = 0.5 ** np.array([_OCTAVES, 12, 8, 5, 3]), np.array([0.5, 1, 2])
# The correction sets in as the force at the near distances comes to exceed that at the far ones by these factors.
_RAMP = (1.5, 3.0)


def principal_force(force: OfPair, w: Floats, ws: Floats, axis: Axis, refusal: Refusal) -> Floats:
    """The values of `force`, or what stands for them on this axis wherever it is singular."""
    faces, rows = np.unique(
        np.round((w.ravel() - axis.min) / axis.spacing).clip(1, axis.cells - 1), return_inverse=True
    )
    at_distance = _about(force, axis.min + faces * axis.spacing, axis)
    share = _share_of_force(at_distance)
    if not share.any():
        return force(w, ws)
    even, odd = _defects(at_distance, np.arange(_REACH) + 0.5, share > 0, refusal) / _window(np.array(0.5))
    apart = np.floor((w - ws) / axis.spacing) + 0.5
    inset = 1e-6 * axis.spacing
    level = force(np.clip(ws + apart * axis.spacing, axis.min + inset, axis.max - inset), ws)
    corrected = level + (np.abs(apart) < 1) * (even[rows] / 2 + odd[rows] * 2 * apart)
    return _blend(share[rows], corrected, lambda: force(w, ws))


def principal_potential(potential: OfPair, w: Floats, ws: Floats, axis: Axis, refusal: Refusal) -> Floats:
    """The values of a `potential` of w - ws, or what stands for them on this axis wherever it is singular."""

    def at(z: Floats) -> Floats:
        return potential(z, np.zeros(1))

    def beside_zero(z: Floats) -> Floats:
        return at(np.where(z == 0, 1e-30 * axis.spacing, z))

    at_distance = partial(_on_both_sides, potential, axis)
    share = _share_of_potential(at_distance)
    if not share.any():
        try:
            return potential(w, ws)
        except InadmissiblePointsError:  # it may only lack a value at 0, as z^2 log|z| does
            return beside_zero(w - ws)
    at_zero, _ = _defects(at_distance, np.arange(1.0, _REACH), share > 0, refusal)
    apart, fraction = np.divmod((w - ws) / axis.spacing, 1)
    below, above = (np.where(k == 0, at_zero, beside_zero(k * axis.spacing)) for k in (apart, apart + 1))
    return _blend(share, below * (1 - fraction) + above * fraction, lambda: beside_zero(w - ws))


def is_singular(key: str, expression: Expression, points: Points, grid: Grid) -> bool:
    """Whether the model's "interaction", "potential" or "kernel" is corrected where two agents meet, at t = 0."""

    def of_pair(w: Floats, ws: Floats) -> Floats:
        return evaluate_pairs(expression, points, grid, w, ws, 0.0) * (w - ws if key == "interaction" else 1.0)

    if key == "kernel":
        return bool(grid.x and spike_of_kernel(expression, points, grid)[0].any())
    if expression.variables.isdisjoint({"ws", "z"}):
        return False
    if key == "potential":
        return bool(_share_of_potential(partial(_on_both_sides, of_pair, grid.w)).any())
    return bool(_share_of_force(_about(of_pair, grid.w.faces, grid.w)).any())


def _share_of_force(at_distance: Callable[[Floats], Floats]) -> Floats:
    sizes = np.abs(at_distance(np.concatenate([_NEAR, _FAR]))).max(axis=0)
    return _ramp(sizes[..., : len(_NEAR), :], sizes[..., len(_NEAR) :, :])


def _share_of_potential(at_distance: Callable[[Floats], Floats]) -> Floats:
    distances = np.concatenate([_NEAR, _FAR])
    values = at_distance(distances)
    rises = np.abs(np.diff(values, axis=-2)) - 1e-12 * np.abs(values[..., 1:, :])
    slopes = (rises / np.diff(distances)[:, None]).max(axis=0)
    return _ramp(slopes[..., : len(_NEAR), :], slopes[..., len(_NEAR) :, :])


def _on_both_sides(potential: OfPair, axis: Axis, distances: Floats) -> Floats:
    z = axis.spacing * distances.reshape(1, 1, 1, -1, 1)
    return np.stack([potential(side * z, np.zeros(1)) for side in (1, -1)])


def _about(force: OfPair, w: Floats, axis: Axis) -> Callable[[Floats], Floats]:
    """From distances to the force[side, w, sample, x, distance, xs] of partners so far below and above each w.

    A pair that would leave the axis is moved along it. Rounding is done first, lest the two sides fail to cancel.
    """
    unit, inset = 4 * np.spacing(axis.extent), 1e-6 * axis.spacing

    def at_distance(distances: Floats) -> Floats:
        z = np.minimum(distances * axis.spacing, axis.length - 2 * inset).reshape(1, 1, 1, -1, 1)
        z, sides = np.maximum(np.round(z / unit), 1) * unit, []
        for apart in (z, -z):
            low, high = axis.min + inset + np.maximum(apart, 0), axis.max - inset + np.minimum(apart, 0)
            own = np.round(np.clip(w.reshape(-1, 1, 1, 1, 1), low, high) / unit) * unit
            sides.append(force(own, own - apart))
        return np.stack(sides)

    return at_distance


def _ramp(near: Floats, far: Floats) -> Floats:
    with np.errstate(all="ignore"):
        ratio = np.maximum(near.max(axis=-2, keepdims=True), 0) / np.maximum(far.max(axis=-2, keepdims=True), 0)
    return np.asarray(np.interp(np.nan_to_num(ratio), _RAMP, (0, 1)))


def _blend(share: Floats, corrected: Floats, plain: Callable[[], Floats]) -> Floats:
    return corrected if (share == 1).all() else share * corrected + (1 - share) * plain()


def _window(distances: Floats) -> Floats:
    """Flat at 0, so that it adds nothing to the error there, and smooth, so that the rule is exact elsewhere."""
    return np.asarray(np.exp(-((2 * distances / _REACH) ** 4)))


@cache
def _quadrature() -> tuple[Floats, Floats]:
    """Gauss's nodes and weights, as [panel, node]."""
    edges = np.concatenate([0.5 ** np.arange(_OCTAVES, 0, -1), np.arange(1.0, _REACH + 1)])
    (nodes, weights), widths = np.polynomial.legendre.leggauss(_NODES), np.diff(edges)[:, None]
    return edges[:-1, None] + (nodes + 1) / 2 * widths, weights / 2 * widths


def _defects(at_distance: Callable[[Floats], Floats], lattice: Floats, matters: Flags, refusal: Refusal) -> Floats:
    """By how much the sum over both sides' `lattice` falls short of the principal value, against 1 and against z."""
    nodes, weights = _quadrature()
    distances = np.concatenate([nodes.ravel(), lattice])
    one_side, other_side = np.moveaxis(at_distance(distances), -2, -1) * _window(distances)
    terms = np.stack([one_side + other_side, (one_side - other_side) * distances])
    panels = (terms[..., : nodes.size].reshape(*terms.shape[:-1], *nodes.shape) * weights).sum(axis=-1)
    # The octaves of a power form a geometric series, whose rest lies below the first.
    is_felt = np.abs(panels[..., 0]) > 1e-12 * (np.abs(one_side) + np.abs(other_side))[..., 0] * nodes[0, 0]
    with np.errstate(all="ignore"):
        ratios = np.where(is_felt, np.abs(panels[..., 0] / panels[..., 1]), 0.0)
    if (diverges := (ratios > 0.995) & matters[..., 0, :]).any():
        growth = np.abs(one_side[..., 0] / one_side[..., _NODES])[diverges.any(axis=0)]
        raise refusal(diverges.any(axis=(0, 1, 3, 4)), float(np.log2(growth[0])))
    ratios[ratios > 0.995] = 0.0
    integrals = panels.sum(axis=-1) + panels[..., 0] * ratios / (1 - ratios)
    return np.asarray((integrals - terms[..., nodes.size :].sum(axis=-1))[..., None, :])
