"""The terms of the flux at the faces between cells, after Pareschi and Zanella's structure-preserving schemes.

Between two cell centres the flux vanishes exactly when f[j+1] / f[j] = exp(-lambda), with

    lambda = integral from w[j] to w[j+1] of (B + D') / D dw = C dw / D(face).

C is linear in B, so each term's profile is integrated beforehand. D' / D has the primitive log D.
An interaction's part of C / dw becomes a matrix that multiplies f.

Where a coefficient jumps, the integral is taken across the jump. D f is continuous there, so a cell in which D jumps
holds its mean of f if the harmonic mean stands for D at its centre.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special

from ..arrays import Flags, Floats
from ..equation.cuts import cut_means
from ..equation.function import ONE, Function, Place, axes_of
from ..scheme import Scheme

_GAUSS_NODES = 12  # enough for 1e-13 when 1/D has a pole half a cell away, as at an end of w


@dataclass(frozen=True, eq=False)
class Rule:
    nodes: Floats  # from the face, in cell widths
    weights: Floats  # they sum to one

    def points(self, centres: Floats, spacing: float) -> Floats:
        """w[point, face]: the lower centre, the nodes, and the upper centre."""
        faces = (centres[:-1] + centres[1:]) / 2
        return np.vstack([centres[:-1], faces + self.nodes[:, None] * spacing, centres[1:]])

    @cached_property
    def slopes(self) -> Floats:
        """[node, point]: from values at `points` to their interpolant's slope at the nodes, per cell width.

        The rule integrates that slope exactly, so its mean is the difference between the two centres.
        """
        points = np.concatenate([[-0.5], self.nodes, [0.5]])
        apart = points[:, None] - points + np.eye(len(points))
        barycentric = 1 / apart.prod(axis=1)
        matrix = barycentric / barycentric[:, None] / apart
        return np.asarray((matrix - np.diag(matrix.sum(axis=1)))[1:-1])


def _open_newton_cotes(*weights: int) -> Rule:
    count = len(weights)
    return Rule((np.arange(count) - (count - 1) / 2) / (count + 1), np.array(weights) / sum(weights))


def _gauss(count: int) -> Rule:
    nodes, weights = scipy.special.roots_legendre(count)
    return Rule(nodes / 2, weights / 2)


MIDPOINT, GAUSS = _open_newton_cotes(1), _gauss(_GAUSS_NODES)
RULES = {
    "gauss": GAUSS,
    "midpoint": MIDPOINT,
    "newton-cotes-4": _open_newton_cotes(2, -1, 2),
    "newton-cotes-6": _open_newton_cotes(11, -14, 26, -14, 11),
    "exact": MIDPOINT,  # the drift has its primitive, and what is left is constant
}


# Faces are taken in blocks, whose values at all of a rule's points are about this many.
VALUES_AT_ONCE = 2**16
# How far D(face) / D may stray from 1, anywhere and on average. D = w^4 is within both in its first cells.
_WIDEST_RATIO, _WIDEST_MEAN_RATIO = 100.0, 3.0
# D jumps on a face or a centre if it differs by the second part of itself within the first part of a cell.
_BESIDE, _LEAST_JUMP = 1e-7, 1e-4


def rule_of(scheme: Scheme) -> Rule:
    return MIDPOINT if scheme.is_central else RULES[scheme.quadrature]


def sampled(function: Function, name: str, w: Floats, place: Place) -> Floats:
    """Its values where the velocity `name` is w[point, row], as [point, row, sample, position, line].

    Both leading axes have length 1 if that velocity does not matter.
    """
    values = function.at({**place, name: w.reshape(-1, *[1] * max(2, axes_of(place) - 1))})
    return values.reshape(*(w.shape if len(values) > 1 else (1, 1)), *values.shape[1:3], -1)


def across_cuts(function: Function, name: str, middles: Floats, dw: float, place: Place) -> tuple[Floats, Flags]:
    """Its means over a width `dw` about the `middles`, as [row, sample, position, line], and which hold a cut.

    That is a jump or a narrow peak. The two halves are searched apart, so a jump in the very middle is no cut.
    """
    w = middles + np.array([[-0.25], [0.25]]) * dw
    at_nodes = sampled(function, name, w.ravel() + GAUSS.nodes[:, None] * dw / 2, place)
    plain, axes = np.einsum("n,nfsxl->fsxl", GAUSS.weights, at_nodes), max(3, axes_of(place))
    plain = np.broadcast_to(plain, (w.size, *plain.shape[1:]))
    used = {key: own for key, own in place.items() if key in function.variables}
    used[name] = w.reshape(-1, *[1] * (axes - 1))
    means, is_cut = cut_means(function, used, {name: dw / 2}, plain if axes > 3 else plain[..., 0])
    halves = (2, len(middles), *plain.shape[1:])
    return means.reshape(halves).mean(axis=0), np.broadcast_to(is_cut, means.shape).reshape(halves).any(axis=0)


class FaceQuadrature:
    """Integrates between neighbouring `centres` of the velocity `name`, which are `dw` apart.

    `place` has the other coordinates as [1, 1, position] or [1, 1, position, line], and t. Results are
    [face, sample, position, line], with length 1 along what they do not depend on.

    Attributes:
        points: w[point, face], as `Rule.points` gives it.
        weights: For the mean of B D(face) / D over the inner points, as [point, face, sample, position, line].
    """

    def __init__(
        self, diffusion: Function, name: str, centres: Floats, dw: float, scheme: Scheme, place: Place
    ) -> None:
        self._name, self._centres, self._dw, self._place, self._is_central = name, centres, dw, place, scheme.is_central
        self.rule = rule_of(scheme)
        self.points = self.rule.points(centres, dw)
        self._at_face = self._at_points = self._sampled(diffusion, self.points)
        if name in diffusion.variables:
            self._at_face = self._sampled(diffusion, (self.points[:1] + self.points[-1:]) / 2)
        self._at_face = self._at_face[0]
        self._diffusion, self._is_cut, self._faces = (
            diffusion,
            np.zeros(1, dtype=bool),
            (centres[:-1] + centres[1:]) / 2,
        )
        self._at_centres = self._at_points[0], self._at_points[-1]
        inverse = self._across_cuts_of_diffusion() if name in diffusion.searches else None
        self.weights, self._is_resolved = self._weights_over_diffusion()
        if inverse is not None:
            exact = self._at_face * inverse / self.weights.sum(axis=0)
            self.weights = self.weights * np.where(self._is_cut & self._is_resolved & np.isfinite(exact), exact, 1.0)

    def mean(self, profile: Function) -> Floats:
        """A profile's part of C."""
        mean = np.asarray(np.einsum("nfsxl,nfsxl->fsxl", self.weights, self._sampled(profile, self.points[1:-1])))
        is_weighted = self._is_resolved if len(self._at_points) > 1 else np.zeros(1, bool)
        for is_used, divisor, factor in ((is_weighted, self._diffusion, self._at_face), (~is_weighted, ONE, 1.0)):
            if is_used.any() and self._name in (integrand := profile / divisor).searches:
                exact, is_cut = across_cuts(integrand, self._name, self._faces, self._dw, self._place)
                mean = np.where(is_used & (is_cut | self._is_cut) & np.isfinite(exact), factor * exact, mean)
        return mean

    def exact_mean(self, profile: Function, primitive: Function) -> Floats:
        """A profile's part of C, from the primitive of the profile over D."""
        exact = self._at_face * np.diff(self._sampled(primitive, self._centres[None])[0], axis=0) / self._dw
        return exact if self._is_resolved.all() else np.where(self._is_resolved, exact, self.mean(profile))

    def diffusion(self) -> tuple[Floats, Floats | float]:
        """D at the face, and the part of C that is due to D'."""
        if len(self._at_points) == 1:
            return self._at_face, 0.0
        below, above = self._at_centres
        rise = above - below
        if self._is_central:  # its differences are those of D f, which holds across a jump of D too
            return (below + above) / 2, rise / self._dw
        # Where D is not resolved, the logarithmic mean keeps D' / D exact. It gives upwinding if a centre has D = 0.
        rise = np.where(self._is_resolved, self._at_face * np.log(above / below), rise)
        return np.where(self._is_resolved, self._at_face, _logarithmic_mean(below, above)), rise / self._dw

    def _sampled(self, function: Function, w: Floats) -> Floats:
        return sampled(function, self._name, w, self._place)

    def _across_cuts_of_diffusion(self) -> Floats:
        """Amend D at the centres and the faces beside its cuts. Returns the mean of 1 / D about each face."""
        middles, count = np.concatenate([self._centres, self._faces]), len(self._centres)
        inverse, is_cut = across_cuts(ONE / self._diffusion, self._name, middles, self._dw, self._place)
        left, right = self._sampled(self._diffusion, middles + np.array([[-_BESIDE], [_BESIDE]]) * self._dw)
        in_middle = np.abs(right - left) > _LEAST_JUMP * (left + right)
        in_cell = (is_cut | in_middle)[:count] & np.isfinite(inverse[:count])
        at_centres = np.where(in_cell, 1 / inverse[:count], self._sampled(self._diffusion, self._centres[None])[0])
        self._at_centres, self._is_cut = (
            (at_centres[:-1], at_centres[1:]),
            in_cell[:-1] | in_cell[1:] | in_middle[count:],
        )
        # Each flux takes the mean with which it is that of D f. Central differences average f, which goes as 1 / D.
        below, above = self._at_centres
        between = 2 / (1 / below + 1 / above) if self._is_central else _logarithmic_mean(below, above)
        self._at_face = np.where(self._is_cut, between, self._at_face)
        return inverse[count:]

    def _weights_over_diffusion(self) -> tuple[Floats, Flags]:
        """Also says where the rule resolves 1 / D, which it does not near a zero or a large jump of D.

        There C would bear no relation to B, and could become a wall, so the weights are those of B's plain mean.
        """
        weights = self.rule.weights[:, None, None, None, None]
        if len(self._at_points) == 1:
            return weights, self._at_face > 0
        ratios = self._at_face / self._at_points
        is_resolved = _is_within(np.sum(weights * ratios[1:-1], axis=0), _WIDEST_MEAN_RATIO) | self._is_cut
        is_resolved &= _is_within(ratios, _WIDEST_RATIO).all(axis=0)
        return weights * np.where(is_resolved, ratios[1:-1], 1.0), is_resolved


def _logarithmic_mean(a: Floats, b: Floats) -> Floats:
    return np.where(a == b, a, np.maximum(a, b) * scipy.special.exprel(-np.abs(np.log(b) - np.log(a))))


def _is_within(ratio: Floats, factor: float) -> Flags:
    return (1 / factor < ratio) & (ratio < factor)


def face_rates(drift: Floats, diffusion: Floats, is_central: bool = False) -> tuple[Floats, Floats]:
    """The rates up and down, from C / dw and D / dw^2: Chang and Cooper's, or those of central differences."""
    if is_central:
        return diffusion - drift / 2, diffusion + drift / 2
    with np.errstate(all="ignore"):
        shared = np.where(diffusion > 0, diffusion / scipy.special.exprel(np.abs(drift) / diffusion), 0.0)
    return shared + np.maximum(-drift, 0), shared + np.maximum(drift, 0)
