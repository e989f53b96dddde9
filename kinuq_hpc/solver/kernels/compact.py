"""A flux of fourth order in w that stays tridiagonal: Chang and Cooper's, corrected as Numerov corrects f''.

Let s run from -1/2 to 1/2 between two centres, and let <.> be the mean under the weight exp(lambda s). Chang and
Cooper's flux G is not the true flux F at the face, but

    G <C> / C = <F D(face) / D>,

where C(s) is the drift whose mean is the tables' C. Its slope and bend, and those of 1 / D, come from the neighbouring
faces. Expanding F about the face brings in F' = df/dt at the two centres, and with their coefficients

    factor * G = F + lower * df[j]/dt + upper * df[j+1]/dt.

So M df/dt = L f, with a tridiagonal M whose columns sum to one. L vanishes exactly where G does, which keeps the steady
states. Without drift the scheme is Numerov's, and without diffusion the compact upwind one of third order.

All means follow from  chi = <s> / lambda = (Ber(lambda) + lambda / 2 - 1) / lambda^2,  as <s^2> = 1/4 - 2 chi.
"""

from typing import NamedTuple

from .bernoulli import exponential_less_one
from .face_tables import ALIGNMENT, DIFFUSION, DRIFT, INVERSE_DIFFUSION, Flux
from .jit import inlined
from .vectors import Lanes, Vector, any_of, at_least, at_most, choose, filled

_SERIES_RADIUS = 1 / 4
# It stands in for D = 0, and also for lambda = 0.
_LEAST_DIFFUSION = 1e-100
# Beyond this lambda, the rate against the drift stays at 1e-128 of the other.
_LARGEST_EXPONENT = 300.0


class Face(NamedTuple):
    up: Vector  # the rates of factor * G
    down: Vector
    first: Vector  # the means of s and s^2, under the weight that F has
    second: Vector


@inlined
def table_column(flux: Flux, face: int, column: int, lanes: Lanes) -> Vector:
    if flux.faces.shape[2] == 1:
        return filled(lanes, flux.faces[face, column, 0])
    return flux.faces[face, column, lanes]


@inlined
def _shape(peclet: Vector, bernoulli: Vector, inverse: Vector) -> tuple[Vector, Vector, Vector]:
    """Ber(lambda), chi and <s^2 - 1/12> / (2 lambda), from a Ber and a 1 / lambda that may fail near 0."""
    square, linear = peclet * peclet, 1.0 - 0.5 * peclet
    chi = (bernoulli - linear) * (inverse * inverse)
    spread, is_small = (1 / 12 - chi) * inverse, square < _SERIES_RADIUS * _SERIES_RADIUS
    if any_of(is_small):
        tail = 1 / 720 - square * (1 / 30240 - square * (1 / 1209600 - square * (1 / 47900160)))
        chi, spread = choose(is_small, 1 / 12 - square * tail, chi), choose(is_small, peclet * tail, spread)
        bernoulli = choose(is_small, linear + chi * square, bernoulli)
    return bernoulli, chi, spread


@inlined
def separable_face(peclet: Vector, growth: Vector, slope: Vector, bend: Vector, diffusion: Vector) -> Face:
    """For a D that does not depend on w. `growth` is exp(lambda), and the slope and the bend are lambda's."""
    inverse = 1.0 / (peclet * (growth - 1.0))
    bernoulli, chi, spread = _shape(peclet, peclet * peclet * inverse, (growth - 1.0) * inverse)
    up = (diffusion * bernoulli) * (1.0 + slope * chi + bend * spread)
    return Face(up, up * growth, chi * peclet, 0.25 - 2.0 * chi)


class Local(NamedTuple):
    drift: Vector
    diffusion: Vector
    inverse_diffusion: Vector


@inlined
def local_at(flux: Flux, face: int, lanes: Lanes) -> Local:
    drift = table_column(flux, face, DRIFT, lanes) - table_column(flux, face, ALIGNMENT, lanes) * flux.u[lanes]
    return Local(
        drift + flux.force[lanes],
        at_least(table_column(flux, face, DIFFUSION, lanes), _LEAST_DIFFUSION),
        at_most(table_column(flux, face, INVERSE_DIFFUSION, lanes), 1 / _LEAST_DIFFUSION),
    )


@inlined
def general_face(below: Local, own: Local, above: Local, per_slope: float, per_bend: float) -> Face:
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
    # keeps it at a floor, which falls with D, and moves the weight to where the drift vanishes.
    floor, variance = 6.0 * chi, second - first * first
    scale = 1.0 / (mean + at_least(floor - factor, 0.0))
    factor, shared = at_least(factor, floor) * scale, own.diffusion * bernoulli
    first = (first * mean + tilt * variance) * scale
    return Face(
        factor * (shared + upwards), factor * (shared + downwards), first, variance * mean * scale + first * first
    )
