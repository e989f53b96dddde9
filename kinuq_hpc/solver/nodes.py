"""The terms of the flux at the nodes, for an equation whose agents gather at an end where the noise vanishes.

There f is unbounded or has an atom, so a flux that is fitted to f fails. The mean of a smooth function of w, given the
start, stays smooth, so the rates are fitted to that: those out of a cell come from B and D at its own node,

    up = Ber(B M) / (M gap above),      down = Ber(-B M) / (M gap below),

where M is the integral of 1 / D over the w that are nearest to the node. This is the scheme of Allen, Southwell and
Il'in for the backward equation. The mean jump is exactly -B, so the mean of w obeys its own equation.

The outer node lies on the end. If D falls linearly or faster its M is infinite, and agents leave only by the drift:
they stay unless that points inwards. If D falls more slowly they are also reflected. Feller's classes need no cases.

An end may also be left although the drift vanishes there, as in logistic growth with D = w^2. Then the same is done
in the coordinate y with y' = d / D near that end, in which the drift B y' - D y'' has a limit. Its sign makes the trap.

The tables have the meaning that those at the faces have, with B for C and dw / M for D.
"""

import numpy as np
import scipy.special

from ..arrays import Flags, Floats, chunks
from ..equation.equation import Interaction, PairFunction
from ..equation.function import ONE, Function, Place, apply, coordinate
from ..grid import Axis, Grid
from ..grid.nodes import NodalAxis, ends_with_nodes, least_distance, near_ends, on_centres
from .faces import GAUSS, VALUES_AT_ONCE, across_cuts, face_rates, sampled
from .offsets import plans_at_nodes

# Towards an end, D is taken for a power of the distance between each two of this many points.
_GRADED_POINTS = 48
# Round-off in D blurs a power by less than this.
_LINEAR = 1 - 1e-4
# An end is a trap if agents leave it at less than this fraction of the rate at which they come.
_TRAPPING = 1e-5


class NodeQuadrature:
    """Integrates about some `nodes` of the velocity `name`. Its `place` and results are as for a `FaceQuadrature`."""

    def __init__(self, diffusion: Function, name: str, axis: NodalAxis, nodes: range, place: Place) -> None:
        self._diffusion, self._name, self._axis, self._nodes, self._place = diffusion, name, axis, nodes, place
        self._points, self._weights = (own[:, nodes] for own in _rule(axis, least_distance(axis)))

    def mean(self, profile: Function) -> Floats:
        """A profile's part of B: its mean over the cell, or its value on the end."""
        mean, axis = self._summed(self._weights, profile), self._axis
        diffusion = self._diffusion if self._name in self._diffusion.variables else ONE
        if self._name not in (profile * diffusion).searches:
            return mean
        stretched = profile * apply(lambda w: axis.stretch(w)[0], coordinate(self._name))
        in_middles = axis.stretch(on_centres(axis).centres[self._nodes])[0][:, None, None, None]
        (exact, is_cut), (inverse, _) = (self._across_cuts(own / diffusion) for own in (stretched, ONE))
        exact = exact / inverse / in_middles  # weighted with 1 / D, which keeps B M right should D jump too
        return np.where(is_cut & np.isfinite(exact), exact, mean)

    def diffusion(self) -> tuple[Floats, Floats | float]:
        """dw / M, and the part of the drift that is due to the stretching of the coordinate."""
        axis, nodes = self._axis, self._nodes
        bounds = np.concatenate([[axis.min], (axis.centres[:-1] + axis.centres[1:]) / 2, [axis.max]])
        widths = np.diff(bounds)
        w = bounds[nodes] + (GAUSS.nodes[:, None] + 0.5) * widths[nodes]
        inverse = 1 / sampled(self._diffusion, self._name, w, self._place)
        measure = (GAUSS.weights[:, None, None, None, None] * inverse).sum(axis=0) * widths[nodes, None, None, None]
        if self._name in self._diffusion.searches:
            inverse, is_cut = self._across_cuts(ONE / self._diffusion)
            measure = np.where(is_cut, inverse * widths[nodes, None, None, None], measure)
        for end, node in enumerate((0, axis.cells - 1)):
            if axis.on_ends[end] and node in nodes:
                measure[node - nodes.start] = np.inf if axis.powers[end] else self._up_to_end(end, widths[node])
        bending = -self._weights * axis.stretch(self._points)[1]
        return axis.spacing / measure, self._summed(bending, self._diffusion) if any(axis.powers) else 0.0

    def _across_cuts(self, function: Function) -> tuple[Floats, Flags]:
        """Its means over the cells, and which of them hold a cut. A node on an end keeps the value there."""
        axis, nodes = self._axis, self._nodes
        middles = on_centres(axis).centres[nodes]
        means, is_cut = across_cuts(function, self._name, middles, axis.spacing, self._place)
        return means, is_cut & (middles == axis.centres[nodes])[:, None, None, None]

    def _summed(self, weights: Floats, function: Function) -> Floats:
        values = sampled(function, self._name, self._points, self._place)
        return np.asarray(np.einsum("nf,nfsxl->fsxl", weights, values))

    def _up_to_end(self, end: int, width: float) -> Floats:
        """The integral of 1 / D over this width beside an end."""
        distances = np.geomspace(least_distance(self._axis), width, _GRADED_POINTS)
        w, step = near_ends(self._axis, distances)[end, :, None], np.log(distances[1] / distances[0])
        diffusion = sampled(self._diffusion, self._name, w, self._place)[:, 0]
        integrand = distances[:, None, None, None] / diffusion  # over the logarithm of the distance
        growth = np.diff(np.log(integrand), axis=0)
        power = 1 - growth[0] / step
        beyond = np.where(power < _LINEAR, integrand[0] / (1 - power), np.inf)
        whole = beyond + step * (integrand[:-1] * scipy.special.exprel(growth)).sum(axis=0)
        return np.where(np.isnan(whole), np.inf, whole)


def _rule(axis: NodalAxis, inset: float) -> tuple[Floats, Floats]:
    """w[point, node] and the weights for the drift: Gauss's in each cell, but from this far inside a plain end."""
    centres, weights = on_centres(axis).centres, np.outer(GAUSS.weights, np.ones(axis.cells))
    points = centres + GAUSS.nodes[:, None] * axis.spacing
    # On a stretched end the drift is 0 / 0, so its limit comes from the line that fits it best over the cell.
    weights[:, [0, -1]] *= 1 + np.outer(GAUSS.nodes, [-6, 6]) * np.not_equal(axis.powers, 0)
    # On a plain one it is continued from two points, lest a trap leak.
    plain, is_farther = _plain_ends(axis), GAUSS.nodes > 0
    points[:, plain] = near_ends(axis, np.where(is_farther, 2 * inset, inset))[plain].T
    weights[:, plain] *= np.where(is_farther, -2, 4)[:, None]
    return points, weights * axis.stretch(points)[0] / axis.stretch(centres)[0]


def _plain_ends(axis: NodalAxis) -> list[int]:
    """The nodes that lie on an end towards which the coordinate is not stretched."""
    return [node for node in (0, -1) if axis.on_ends[node] and not axis.powers[node]]


def node_matrix(interaction: Interaction, samples: int, grid: Grid, time: float) -> Floats:
    """An interaction's matrix[sample, x, node, ws, xs]. Callers must not change it."""
    layout, axis = interaction.layout, grid.w
    assert isinstance(axis, NodalAxis)
    if grid in interaction.shared_matrices:
        return interaction.shared_matrices[grid]
    if layout.has_plans(grid):
        plans = plans_at_nodes(interaction, grid, time, *_rule(axis, 2 * least_distance(axis)), _plain_ends(axis))
        return plans if layout.by_sample or layout.by_time else interaction.shared_matrices.setdefault(grid, plans)
    matrix, partners = np.zeros(layout.shape(grid, samples)), layout.partners(grid).reshape(1, 1, 1, -1, 1)

    def add(function: PairFunction, points: Floats, weights: Floats) -> None:
        for nodes in chunks(range(axis.cells), max(1, VALUES_AT_ONCE // (matrix[:, :, 0].size * len(weights)))):
            w = points[:, nodes]
            with np.errstate(all="ignore"):
                values = function(w.reshape(-1, 1, 1, 1, 1), partners, time)
            values = np.broadcast_to(values, (w.size, *values.shape[1:])).reshape(*w.shape, *values.shape[1:])
            matrix[:, :, nodes.start : nodes.stop] += np.einsum("nf,nfsxjy->sxfjy", weights[:, nodes], values)

    if interaction.force:
        # It may be singular where w = ws, so the two differ even on an end. Agents there exert none on each other.
        add(interaction.force, *_rule(axis, 2 * least_distance(axis)))
        matrix[:, :, _plain_ends(axis), _plain_ends(axis)] = 0.0
    if interaction.potential:
        sides = np.outer([-1, 1], np.ones(axis.cells))
        add(interaction.potential, axis.centres + sides * axis.spacing / 2, sides / axis.spacing)
    if not (layout.by_sample or layout.by_time):
        interaction.shared_matrices[grid] = matrix
    return matrix


def rates_along(
    axis: Axis, drift: Floats, diffusion: Floats, is_central: bool = False, rows: int = 0
) -> tuple[Floats, Floats]:
    """The rates up and down through each face, from tables for any axis, whose `rows` lie along that of the arrays."""
    if not isinstance(axis, NodalAxis):
        return face_rates(drift, diffusion, is_central)
    up, down = (np.moveaxis(rate, rows, -1) for rate in face_rates(drift, diffusion))
    up, down = up[..., :-1] * axis.per_jump[0], down[..., 1:] * axis.per_jump[1]
    return np.moveaxis(up, -1, rows), np.moveaxis(down, -1, rows)


def traps(axis: Axis, up: Floats, down: Floats) -> Flags:
    """Whether agents stay on each end, as [end, ...], from the rates[face, ...]."""
    on_ends = ends_with_nodes(axis)
    return np.stack([on_ends[0] & (up[0] < _TRAPPING * down[0]), on_ends[1] & (down[-1] < _TRAPPING * up[-1])])


def between_ends(axis: Axis, table: Floats, rows: int = 0) -> Floats:
    """A table without the rows of its outer nodes, where D may vanish although it is positive at every face."""
    return np.delete(table, [0, -1], axis=rows) if isinstance(axis, NodalAxis) else table
