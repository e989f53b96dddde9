"""The matrix of an interaction that reads only w - ws, in O(cells): as plans[sample, x, 1, :, 1] of `multipole`.

A row is a rule's sum over its nodes, of weights[node, row] values[node, row - partner]. Where D varies the weights
differ from row to row, so the matrix is not Toeplitz. But where the values are smooth, those at the nodes follow from
their plain means at neighbouring offsets. So it is a stencil over the rows of the means' Toeplitz matrix, plus the few
diagonals on which that fails, as at a jump. Between nodes, the outer rows and columns are apart too.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.chebyshev import chebvander

from ..arrays import Floats, aligned_zeros
from ..equation.equation import Interaction, PairFunction
from ..grid import Axis, Grid
from ..grid.nodes import on_centres
from . import multipole
from .faces import GAUSS, MIDPOINT, FaceQuadrature, Rule
from .kernels.multipole import TOLERANCE
from .multipole import Strip

_WIDEST_STENCIL = 6  # to each side
# How much a fit magnifies the noise in its values, and how much more a rule's slopes at the nodes do.
_GAIN_OF_A_FIT, _GAIN_OF_SLOPES = 8, 100


class _Rows(NamedTuple):
    """Every array starts with [sample, x], and has length 1 along what does not vary."""

    values: Floats  # [node, row - partner + cells - 1]
    noise: Floats  # [2, as before]: the round-off in their plain mean, and in each
    weights: Floats  # [node, row]
    border: Floats  # [4 or 0, cell]: the first and the last row, and the first and the last column


def plans_at_faces(interaction: Interaction, grid: Grid, time: float, quadrature: FaceQuadrature) -> Floats:
    """Plan the interaction's product at the faces, from the `quadrature` over all of them."""
    rule, points, axis = quadrature.rule, quadrature.points[:, [0, -1]], grid.w
    values = noise = np.zeros(1)
    if interaction.force:
        values = _by_offset(interaction.force, points[1:-1], axis, time, axis.cells - 2)
        noise = _noise(values, axis, 1, 1)
    if interaction.potential:
        potential = _by_offset(interaction.potential, points, axis, time, axis.cells - 2)
        values = values + rule.slopes @ potential / axis.spacing
        noise = noise + _noise(potential, axis, 1, _GAIN_OF_SLOPES) / axis.spacing
    weights = quadrature.weights[..., 0].transpose(2, 3, 0, 1)
    return _plans(_Rows(values, noise, weights, np.zeros((1, 1, 0, 0))), rule, axis.cells)


def plans_at_nodes(
    interaction: Interaction, grid: Grid, time: float, points: Floats, weights: Floats, plain_ends: list[int]
) -> Floats:
    """For a force, with its rule's points and weights[point, node]; or else for a potential. See `solver.nodes`."""
    axis, function, rule, in_rows = grid.w, interaction.force or interaction.potential, GAUSS, weights
    assert function
    if interaction.potential:
        sides = np.outer([-1, 1], np.ones(axis.cells))
        points, weights, rule = axis.centres + sides * axis.spacing / 2, sides / axis.spacing, MIDPOINT
    values = _by_offset(function, points[:, [1, -2]], on_centres(axis), time, axis.cells - 3)
    values = np.pad(values, [(0, 0)] * 3 + [(1, 1)], "edge")  # only the outer rows have these offsets
    noise = _noise(values, axis, *[1 / axis.spacing if interaction.potential else 1] * 2)
    if interaction.potential:
        values, in_rows = np.diff(values, axis=2) / axis.spacing, np.ones((1, 1))
    ends = [0, -1]
    rows = np.einsum("nr,sxnrj->sxrj", weights[:, ends], _at(function, points[:, ends], axis.centres, time))
    columns = np.einsum("nr,sxnrj->sxjr", weights, _at(function, points, axis.centres[ends], time))
    if interaction.force:
        rows[:, :, plain_ends, plain_ends] = 0.0
    border = np.concatenate([rows, columns], axis=2)
    return _plans(_Rows(values, noise, in_rows[None, None], border), rule, axis.cells)


def are_plans(matrix: Floats) -> bool:
    """Whether an interaction's matrix came from here. A dense one has a single row only if it has two columns."""
    return matrix.shape[2] == 1 and matrix.shape[3] > 2


def multiply(plans: Floats, partners: Floats) -> Floats:
    """From partners[sample, x, ws] to the products[sample, x, row]. One sample or x may stand for all."""
    lanes, cells = np.broadcast_shapes(plans.shape[:2], partners.shape[:2]), partners.shape[2]
    lines = np.array(np.moveaxis(np.broadcast_to(partners, (*lanes, cells)), 2, 0), order="C")
    scratch = multipole.scratch_for(cells, lines[0].size)
    if plans.shape[:2] == (1, 1):
        multipole.multiply(plans[0, 0, 0, :, 0], lines.reshape(cells, -1), scratch)
    else:
        for sample, x in np.ndindex(lanes):
            multipole.multiply(plans[sample % len(plans), x % plans.shape[1]], lines[:, sample, x], scratch)
    return np.moveaxis(lines[: multipole.header(plans[0, 0, 0, :, 0]).rows], 0, 2)


def _at(function: PairFunction, w: Floats, ws: Floats, time: float) -> Floats:
    """Its values[sample, x, point, row, partner] at w[point, row]."""
    with np.errstate(all="ignore"):
        values = function(w.reshape(-1, 1, 1, 1, 1), ws.reshape(1, 1, 1, -1, 1), time)[..., 0]
    values = np.broadcast_to(values, (w.size, *values.shape[1:3], ws.size))
    return values.reshape(*w.shape, *values.shape[1:]).transpose(2, 3, 0, 1, 4)


def _by_offset(function: PairFunction, w: Floats, axis: Axis, time: float, apart: int) -> Floats:
    """Its values[sample, x, point, offset], from the w[point, 2] of two rows that are this far `apart`."""
    values = _at(function, w, axis.centres, time)[..., ::-1]
    return np.concatenate([values[:, :, :, 0], values[:, :, :, 1, -apart:]], axis=-1)


def _envelope(values: Floats) -> Floats:
    """The size of each of values[..., offset], or a tenth of the mean size of the nearer ones if that is more."""
    sizes = np.abs(values)
    half = sizes.shape[-1] // 2
    apart = np.abs(np.arange(sizes.shape[-1]) - (sizes.shape[-1] - 1) / 2).astype(int).clip(half // 4, half - 1)
    sums = np.cumsum(sizes[..., half - 1 :: -1] + sizes[..., -half:], axis=-1)
    return np.maximum(sizes, sums[..., apart] / (apart + 1) / 20)


def _noise(values: Floats, axis: Axis, *gains: float) -> Floats:
    """The round-off in values[..., point, offset] and in their w, as [..., gain, offset]."""
    mean = values.mean(axis=-2, keepdims=True)
    slope = np.abs(np.gradient(mean, axis.spacing, axis=-1))
    expected = np.finfo(float).eps * (_envelope(mean) + axis.extent * slope)
    # Terms may cancel, as in 1 - cos(z). High differences then show more, where they do not show the function itself.
    seen = np.median(np.abs(np.diff(values[..., :1, :], 8)), axis=-1, keepdims=True) / 32
    return np.asarray(np.clip(seen, expected, 1e3 * expected) * np.array(gains)[:, None])


def _plans(rows: _Rows, rule: Rule, cells: int) -> Floats:
    lanes = np.broadcast_shapes(*(own.shape[:2] for own in rows))
    arrays = [np.broadcast_to(own, (*lanes, *own.shape[2:])) for own in rows]
    plans = [_plan(_Rows(*(own[lane] for own in arrays)), rule, cells) for lane in np.ndindex(lanes)]
    packed = aligned_zeros(len(plans), -(-max(map(len, plans)) // 8) * 8)
    for target, plan in zip(packed, plans, strict=True):
        target[: len(plan)] = plan
    return packed.reshape(*lanes, 1, -1, 1)


def _plan(of: _Rows, rule: Rule, cells: int) -> Floats:
    """Plan the product for one sample and x."""
    means, rows = rule.weights @ of.values, range(of.values.shape[1] - cells + 1)
    sizes = np.maximum(_envelope(means), _GAIN_OF_A_FIT * of.noise[0] / TOLERANCE)
    weights = np.array(np.broadcast_to(of.weights, (len(rule.nodes), len(rows))))
    if of.border.size:
        weights[:, [0, -1]] = 0.0
    unevenness = np.abs(weights - np.outer(rule.weights, weights.sum(axis=0))).max(axis=1)
    allowed = np.maximum(TOLERANCE * sizes, _GAIN_OF_A_FIT * of.noise[1])
    lengths = np.minimum(np.arange(len(means)), np.arange(len(means))[::-1]) + 1

    options = []  # a wider stencil fails on fewer diagonals, unless there is a jump
    for reach in range(_WIDEST_STENCIL + 1):
        missed = of.values - _stencil(rule, reach) @ sliding_window_view(np.pad(means, reach, "edge"), len(means))
        diagonals = np.flatnonzero(unevenness @ np.abs(missed) > allowed)
        options.append(((2 * reach + 1) * len(rows) + lengths[diagonals].sum(), reach, diagonals, missed[:, diagonals]))
        if min(options)[0] <= (2 * reach + 3) * len(rows):
            break
    _, reach, diagonals, missed = min(options)

    stencil = _stencil(rule, reach).T @ weights
    strips = [Strip(factors, range(k, k + len(rows)), rows, of_sums=True) for k, factors in enumerate(stencil)]
    for offset, factors in zip((diagonals - cells + 1).tolist(), missed.T @ weights, strict=True):
        own = rows[max(offset, 0) : cells + offset]
        strips.append(Strip(factors[own.start : own.stop], range(own.start - offset, own.stop - offset), own))
    if of.border.size:
        for end, (row, column) in zip((0, cells - 1), zip(of.border[:2], of.border[2:], strict=True), strict=True):
            excess = column - (weights * of.values[:, cells - 1 - end :][:, :cells]).sum(axis=0)
            strips += [Strip(row, rows, rows[end : end + 1]), Strip(excess[1:-1], rows[end : end + 1], rows[1:-1])]
    return multipole.plan_for(np.pad(means, reach, "edge"), cells, np.pad(sizes, reach, "edge"), strips)


@cache
def _stencil(rule: Rule, reach: int) -> Floats:
    """[node, offset]: from a polynomial's means under the rule at the offsets within reach, to its values about 0."""
    basis = chebvander((np.arange(-reach, reach + 1)[:, None] + rule.nodes) / (reach + 0.5), 2 * reach)
    return np.asarray(basis[reach] @ np.linalg.inv(rule.weights @ basis))
