"""A flux of fourth order in w that stays tridiagonal: Chang and Cooper's, corrected as Numerov corrects f''.

Let s run from -1/2 to 1/2 between two centres, and let <.> be the mean under the weight exp(lambda s). Chang and
Cooper's flux G is not the true flux F at the face, but

    G <C> / C = <F D(face) / D>,

where C(s) is the drift whose mean is the tables' C. Its slope and bend, and those of 1 / D, come from the neighbouring
faces. Expanding F about the face brings in F' = df/dt at the two centres, and with their coefficients

    factor * G = F + lower * df[j]/dt + upper * df[j+1]/dt.

So M df/dt = L f with a tridiagonal M whose columns sum to one, and an implicit stage (M - dt L) x = M b is a system
like those of `tridiagonal`. L vanishes exactly where G does, which keeps the steady states. Without drift the scheme is
Numerov's, and without diffusion the compact upwind one of third order.

All means follow from  chi = <s> / lambda = (Ber(lambda) + lambda / 2 - 1) / lambda^2,  as <s^2> = 1/4 - 2 chi.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from .bernoulli import exponential, exponential_less_one
from .face_tables import ALIGNMENT, DIFFUSION, DRIFT, EXP_PECLET_AT_REST, INVERSE_DIFFUSION, Flux
from .jit import inlined, kernel
from .vectors import WIDTH, Lanes, Vector, at_least, at_most, choose, filled, one_vector, within

# Columns of `CompactSystem.stencils`: what `lower` and `upper` have beside the means, the inverse volumes of the two
# cells, and the weights of the first and second differences across the neighbouring faces.
LOWER, UPPER, PER_LOWER_VOLUME, PER_UPPER_VOLUME, SLOPE, BEND = range(6)

_SERIES_RADIUS = 1 / 4
# It stands in for D = 0, and lambda is kept above its inverse.
_LEAST_DIFFUSION = 1e-100
# Beyond this lambda, the rate against the drift stays at 1e-128 of the other.
_LARGEST_EXPONENT = 300.0


class CompactSystem(NamedTuple):
    """M and M - dt L along one axis, for the state of a `CompactAxis`. Arrays are [face, lane]."""

    stencils: Floats  # [face, column]; empty for the flux of second order, whose M is the identity
    lower: Floats
    upper: Floats
    up: Floats
    down: Floats
    factors: Floats  # as `factor_tridiagonal` gives them


def stencils_of(volumes: Floats) -> Floats:
    """The constants[face, column] of an axis whose cells have these Gregory weights.

    The flux whose differences are exactly the centres' df/dt differs from the true one by F'' / 24. Near an end it also
    lacks the corrections of the outer cells beyond the face.
    """
    lower, upper = np.full(len(volumes) - 1, -1 / 24), np.full(len(volumes) - 1, 1 / 24)
    lower[[0, -2, -1]], upper[[0, 1, -1]] = (-2 / 24, -2 / 24, 0), (0, 2 / 24, 2 / 24)
    is_inner = np.pad(np.ones(len(volumes) - 3), 1)
    return np.stack([lower, upper, 1 / volumes[:-1], 1 / volumes[1:], 1 - is_inner / 2, is_inner], axis=1)


class _Face(NamedTuple):
    up: Vector  # the rates of factor * G
    down: Vector
    first: Vector  # the means of s and s^2, under the weight that F has
    second: Vector


@inlined
def _column(flux: Flux, face: int, column: int, lanes: Lanes) -> Vector:
    if flux.faces.shape[2] == 1:
        return filled(lanes, flux.faces[face, column, 0])
    return flux.faces[face, column, lanes]


@inlined
def _shape(peclet: Vector, bernoulli: Vector, inverse: Vector) -> tuple[Vector, Vector, Vector]:
    """Ber(lambda), chi and <s^2 - 1/12> / (2 lambda), from a Ber and a 1 / lambda that may fail near 0."""
    square = peclet * peclet
    is_small = square < _SERIES_RADIUS * _SERIES_RADIUS
    tail = 1 / 720 - square * (1 / 30240 - square * (1 / 1209600 - square * (1 / 47900160)))
    linear = 1.0 - 0.5 * peclet
    chi = choose(is_small, 1 / 12 - square * tail, (bernoulli - linear) * inverse * inverse)
    spread = choose(is_small, peclet * tail, (1 / 12 - chi) * inverse)
    return choose(is_small, linear + chi * square, bernoulli), chi, spread


@inlined
def _separable_face(peclet: Vector, growth: Vector, slope: Vector, bend: Vector, diffusion: Vector) -> _Face:
    """For a D that does not depend on w. `growth` is exp(lambda), and the slope and the bend are lambda's."""
    inverse = 1.0 / (peclet * (growth - 1.0))
    bernoulli, chi, spread = _shape(peclet, peclet * peclet * inverse, (growth - 1.0) * inverse)
    up = (diffusion * bernoulli) * (1.0 + slope * chi + bend * spread)
    return _Face(up, up * growth, chi * peclet, 0.25 - 2.0 * chi)


class _Local(NamedTuple):
    drift: Vector
    diffusion: Vector
    inverse_diffusion: Vector


@inlined
def _local(flux: Flux, face: int, lanes: Lanes) -> _Local:
    drift = _column(flux, face, DRIFT, lanes) - _column(flux, face, ALIGNMENT, lanes) * flux.u[lanes]
    return _Local(
        drift + flux.force[lanes],
        at_least(_column(flux, face, DIFFUSION, lanes), _LEAST_DIFFUSION),
        at_most(_column(flux, face, INVERSE_DIFFUSION, lanes), 1 / _LEAST_DIFFUSION),
    )


@inlined
def _general_face(below: _Local, own: _Local, above: _Local, per_slope: float, per_bend: float) -> _Face:
    """It works with |lambda|, so that the rates keep their ratio and their signs as D falls to zero."""
    downwards, upwards = at_least(own.drift, 0.0), at_least(0.0 - own.drift, 0.0)
    sign = choose(own.drift < 0.0, -1.0, 1.0)
    peclet = at_least((downwards + upwards) * own.inverse_diffusion, _LEAST_DIFFUSION)
    exponent = at_most(peclet, _LARGEST_EXPONENT)
    numerator, denominator = exponential_less_one(exponent)
    inverse = 1.0 / (peclet * numerator)
    bernoulli, chi, spread = _shape(peclet, exponent * denominator * (peclet * inverse), numerator * inverse)
    first, second = sign * chi * peclet, 0.25 - 2.0 * chi

    # Near a zero of D the parabola through its inverses says nothing, and must only stay positive.
    before = at_most(at_least(own.diffusion * below.inverse_diffusion, 0.5), 2.0)
    after = at_most(at_least(own.diffusion * above.inverse_diffusion, 0.5), 2.0)
    tilt = per_slope * (after - before)
    mean = 1.0 + tilt * first + (0.5 * per_bend) * (after + before - 2.0) * second
    low, high = before * below.drift, after * above.drift
    excess = per_slope * (high - low) * chi + per_bend * (high + low - 2.0 * own.drift) * (sign * spread)
    factor = 1.0 + excess * own.inverse_diffusion
    # Where the drift parts within a cell, the factor would turn negative. Adding a multiple of G = F to both sides
    # keeps it at 1/2, and moves the means to where the drift vanishes.
    added = at_least(0.5 - factor, 0.0)
    scale = 1.0 / (mean + added)
    factor, shared = at_least(factor, 0.5) * scale, own.diffusion * bernoulli
    first = (first * mean + tilt * (second - first * first)) * scale
    return _Face(factor * (shared + upwards), factor * (shared + downwards), first, second * mean * scale)


@inlined
def _set_lanes(system: CompactSystem, flux: Flux, dt: float, lanes: Lanes, is_separable: bool) -> None:
    """Form the system and eliminate, in one pass whose arithmetic fills the waits for the pivots."""
    stencils, faces, excess = system.stencils, len(system.up), filled(lanes, 1.0)
    below = own = _local(flux, 0, lanes)
    # A separable lambda is the table's, plus a shift for the lane.
    diffusion = _column(flux, 0, DIFFUSION, lanes)
    per_diffusion = 1.0 / diffusion
    shift = (flux.force[lanes] - _column(flux, 0, ALIGNMENT, lanes) * flux.u[lanes]) * per_diffusion
    growth = exponential(shift)
    lower_peclet = peclet = _column(flux, 0, DRIFT, lanes) * per_diffusion
    for j in range(faces):
        per_slope, per_bend, following = stencils[j, SLOPE], stencils[j, BEND], min(j + 1, faces - 1)
        if is_separable:
            upper_peclet = _column(flux, following, DRIFT, lanes) * per_diffusion
            slope = per_slope * (upper_peclet - lower_peclet)
            bend = per_bend * (upper_peclet + lower_peclet - 2.0 * peclet)
            at_rest = _column(flux, j, EXP_PECLET_AT_REST, lanes)
            face = _separable_face(peclet + shift, at_rest * growth, slope, bend, diffusion)
            lower_peclet, peclet = peclet, upper_peclet
        else:
            above = _local(flux, following, lanes)
            face = _general_face(below, own, above, per_slope, per_bend)
            below, own = own, above
        per_lower, per_upper = stencils[j, PER_LOWER_VOLUME], stencils[j, PER_UPPER_VOLUME]
        lower = (0.5 * per_lower) * (face.first - face.second) + stencils[j, LOWER] * per_lower
        upper = (0.5 * per_upper) * (face.first + face.second) + stencils[j, UPPER] * per_upper
        up, down = (dt * per_lower) * face.up + lower, (dt * per_upper) * face.down - upper
        inverse = 1.0 / (excess + up)
        ratio = down * inverse
        excess = 1.0 + ratio * excess
        system.lower[j, lanes], system.upper[j, lanes] = lower, upper
        system.up[j, lanes], system.down[j, lanes] = up, down
        system.factors[0, j, lanes], system.factors[1, j, lanes] = inverse, ratio
    system.factors[0, faces, lanes] = 1.0 / excess


@inlined
def _set_vector(system: CompactSystem, flux: Flux, dt: float, lanes: Lanes) -> None:
    """Each call compiles to a loop of its own."""
    if flux.is_separable:
        _set_lanes(system, flux, dt, lanes, True)
    else:
        _set_lanes(system, flux, dt, lanes, False)


@kernel
def set_compact_system(system: CompactSystem, flux: Flux, dt: float) -> None:
    """Set M, and M - dt L with its factors."""
    count = system.up.shape[1]
    whole = count // WIDTH * WIDTH
    for lane in range(0, whole, WIDTH):
        _set_vector(system, flux, dt, one_vector(lane))
    if whole < count:
        _set_vector(system, flux, dt, within(whole, count))


@inlined
def _multiply_lanes(system: CompactSystem, b: Floats, x: Floats, reach: float, product: Floats, lanes: Lanes) -> None:
    own, inflow = b[0, lanes] + reach * (x[0, lanes] - b[0, lanes]), filled(lanes, 0.0)
    for j in range(len(b) - 1):
        above = b[j + 1, lanes] + reach * (x[j + 1, lanes] - b[j + 1, lanes])
        outflow = system.lower[j, lanes] * own + system.upper[j, lanes] * above
        product[j, lanes] = own + (outflow - inflow)
        own, inflow = above, outflow
    product[len(b) - 1, lanes] = own - inflow


@kernel
def multiply_by_mass(system: CompactSystem, b: Floats, x: Floats, reach: float, product: Floats) -> None:
    """Set product[w, lane] to M (b + reach (x - b))."""
    count = b.shape[1]
    whole = count // WIDTH * WIDTH
    for lane in range(0, whole, WIDTH):
        _multiply_lanes(system, b, x, reach, product, one_vector(lane))
    if whole < count:
        _multiply_lanes(system, b, x, reach, product, within(whole, count))
