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

Where the cells resolve the noise, the terms in dw^4 are taken too. They need two more faces for the coefficients, and
two more cells for df/dt, which `wide_outflow` takes explicitly. That leaves errors in dw^6 and dt dw^4. All of these
terms are multiplied by 12 chi, which falls from 1 to 0 as lambda grows, so that the upwind scheme keeps its damping.
"""

from typing import NamedTuple, TypeAlias

from .bernoulli import exponential_less_one
from .face_tables import ALIGNMENT, DRIFT, INVERSE_DIFFUSION, Flux
from .jit import inlined
from .vectors import Lanes, Vector, any_of, at_least, at_most, choose, filled

_SERIES_RADIUS = 1 / 4
# It stands in for D = 0, and also for lambda = 0.
_LEAST_DIFFUSION = 1e-100
# Beyond this lambda, the rate against the drift stays at 1e-128 of the other.
_LARGEST_EXPONENT = 300.0

# Values at five consecutive faces, of which the middle one is the own.
Around: TypeAlias = tuple[Vector, Vector, Vector, Vector, Vector]


class Differencing(NamedTuple):
    """The weights of the differences about a face, which are one-sided or 0 near an end."""

    first: float
    second: float
    is_wide: bool  # whether the terms in dw^4 are taken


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
def drift_at(flux: Flux, face: int, lanes: Lanes) -> Vector:
    drift = table_column(flux, face, DRIFT, lanes) - table_column(flux, face, ALIGNMENT, lanes) * flux.u[lanes]
    return drift + flux.force[lanes]


@inlined
def inverse_diffusion_at(flux: Flux, face: int, lanes: Lanes) -> Vector:
    return at_most(table_column(flux, face, INVERSE_DIFFUSION, lanes), 1 / _LEAST_DIFFUSION)


@inlined
def _between(values: Vector, low: float, high: float) -> Vector:
    return at_most(at_least(values, low), high)


@inlined
def _differences(values: Around, weights: Differencing) -> tuple[Vector, Vector, Vector]:
    """The first, second and third."""
    across = values[3] - values[1]
    second, third = values[3] + values[1] - 2.0 * values[2], 0.5 * (values[4] - values[0]) - across
    return weights.first * across, weights.second * second, third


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
def _curved(chi: Vector, spread: Vector, peclets: Around, weights: Differencing) -> tuple[Vector, Vector, Vector]:
    """The factor and the means of s and s^2 where lambda varies."""
    slope, bend, third = _differences(peclets, weights)
    if not weights.is_wide:
        return 1.0 + slope * chi + bend * spread, peclets[2] * chi, 0.25 - 2.0 * chi
    weight = 12.0 * chi * chi
    # The terms in dw^4 fade together on cells too wide for them, so a uniform f still moves with the local drift.
    weight = weight * at_least(1.0 - weight * weight * (slope * slope + bend * bend + third * third), 0.0)
    curved = chi + chi * (0.4 * weight * slope)
    factor = (1.0 - (11 / 60) * weight * third) + slope * curved + bend * spread
    return factor, peclets[2] * curved - 0.2 * weight * chi * bend, (0.25 - 3.0 * chi) + curved


@inlined
def separable_face(peclets: Around, growth: Vector, diffusion: Vector, weights: Differencing) -> Face:
    """For a D that does not depend on w. `growth` is exp(lambda)."""
    peclet = peclets[2]
    inverse = 1.0 / (peclet * (growth - 1.0))
    bernoulli, chi, spread = _shape(peclet, peclet * peclet * inverse, (growth - 1.0) * inverse)
    factor, first, second = _curved(chi, spread, peclets, weights)
    up = (diffusion * bernoulli) * factor
    return Face(up, up * growth, first, second)


@inlined
def _tilted(
    first: Vector, second: Vector, third: Vector, ratios: Around, weights: Differencing
) -> tuple[Vector, Vector, Vector]:
    """The means of 1, s and s^2, each times the quartic through the `ratios`, from the plain means of s to s^3."""
    slope, bend, skew = _differences(ratios, weights)
    # About the ratio of each further mean to the one two before it, and exactly so for no drift and for no noise.
    step = 0.1 + 0.6 * second
    odd, even = slope, 0.5 * bend
    if weights.is_wide:
        quartic = ratios[0] + ratios[4] - 2.0 - 4.0 * bend
        odd, even = odd + (step - 1.0) * (1 / 6) * skew, even + (step - 1.0) * (1 / 24) * quartic
    return (
        1.0 + odd * first + even * second,
        first + odd * second + even * third,
        second + odd * third + even * (step * second),
    )


@inlined
def general_face(drifts: Around, inverses: Around, diffusion: Vector, weights: Differencing) -> Face:
    """It works with |lambda|, so that the rates keep their ratio and their signs as D falls to zero."""
    drift, per_diffusion, diffusion = drifts[2], inverses[2], at_least(diffusion, _LEAST_DIFFUSION)
    downwards, upwards, sign = at_least(drift, 0.0), at_least(0.0 - drift, 0.0), choose(drift < 0.0, -1.0, 1.0)
    peclet = at_least((downwards + upwards) * per_diffusion, _LEAST_DIFFUSION)
    exponent = at_most(peclet, _LARGEST_EXPONENT)
    numerator, denominator = exponential_less_one(exponent)
    inverse = 1.0 / (peclet * numerator)
    bernoulli, chi, spread = _shape(peclet, exponent * denominator * (peclet * inverse), numerator * inverse)
    spread = sign * spread

    # Near a zero of D the polynomial through its inverses says nothing, and must only stay positive.
    lowest, low = _between(diffusion * inverses[0], 0.25, 4.0), _between(diffusion * inverses[1], 0.5, 2.0)
    high, highest = _between(diffusion * inverses[3], 0.5, 2.0), _between(diffusion * inverses[4], 0.25, 4.0)
    peclets = (
        lowest * drifts[0] * per_diffusion,
        low * drifts[1] * per_diffusion,
        drift * per_diffusion,
        high * drifts[3] * per_diffusion,
        highest * drifts[4] * per_diffusion,
    )
    factor, first, second = _curved(chi, spread, peclets, weights)
    ratios = lowest, low, sign * sign, high, highest
    mean, first, second = _tilted(first, second, 0.25 * chi * peclets[2] - 6.0 * spread, ratios, weights)

    # Where the drift parts within a cell, the factor would turn negative. Adding a multiple of G = F to both sides
    # keeps it at a floor, which falls with D, and moves the weight to where the drift vanishes.
    floor, variance = 6.0 * chi, second - first * first / mean
    scale = 1.0 / (mean + at_least(floor - factor, 0.0))
    factor, shared, first = at_least(factor, floor) * scale, diffusion * bernoulli, first * scale
    return Face(factor * (shared + upwards), factor * (shared + downwards), first, variance * scale + first * first)


@inlined
def wide_outflow(lower: Vector, upper: Vector, changes: tuple[Vector, Vector, Vector, Vector]) -> Vector:
    """The part of the flux in dw^4, from a face's entries in M and the changes of f in the four cells round it."""
    lowest, low, high, highest = changes
    of_drift = (lower + upper) * ((lowest + highest) - (low + high))
    return (0.1 + 0.3 * (lower - upper)) * (of_drift + (1 / 12) * (highest - lowest) - 0.25 * (high - low))
