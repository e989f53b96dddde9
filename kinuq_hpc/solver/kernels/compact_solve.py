"""The implicit stage of the flux in `compact`:  (M - dt L) x = M b.

Its matrix has the form of those in `tridiagonal`, though its rates may be negative, and is eliminated in the same way.
The rates are formed within the elimination, where their arithmetic fills the waits for the pivots. The factors are
kept tile by tile, so that a further right side streams through them.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from .bernoulli import exponential
from .compact import (
    Around,
    Differencing,
    Face,
    drift_at,
    general_face,
    inverse_diffusion_at,
    separable_face,
    table_column,
    wide_outflow,
)
from .face_tables import ALIGNMENT, DIFFUSION, DRIFT, EXP_PECLET_AT_REST, Flux
from .jit import inlined
from .tridiagonal import TILE
from .vectors import Lanes, Vector, filled, prefetch, two_vectors, two_within, unmasked

# The columns of the stencils: what M has beside the face's means, the inverse volumes of the two cells, and the
# weights of `Differencing`.
STENCILS = 7
_LOWER, _UPPER, _PER_LOWER_VOLUME, _PER_UPPER_VOLUME, _SLOPE, _BEND, WIDE = range(STENCILS)
# What is kept of each face: its entries in M, its rate up, and its inverse pivot and ratio.
FACTORS = 5
LOWER, UPPER, UP, INVERSE, RATIO = range(FACTORS)
# Where the rates come from. Stored ones are those of a flux of second order, whose M is the identity.
SEPARABLE, GENERAL, STORED = range(3)
# So many at each end have one of Gregory's weights among their four cells, and take no wide differences.
_NARROW_FACES = 4


class CompactSystem(NamedTuple):
    """The arrays of the solve, for a state that is f times the cells' volumes."""

    stencils: Floats  # [face, column]
    up: Floats  # [face, lane], if the rates are stored
    down: Floats
    factors: Floats  # [tile, cell, factor, TILE]
    shares: Floats  # scratch, [cell, TILE]
    is_wide: bool  # if not, no face takes the terms in dw^4


def compact_stencils(volumes: Floats) -> Floats:
    """The stencils for cells with Gregory's weights.

    The flux whose differences are exactly the centres' df/dt falls short of the true one by F'' / 24. Near an end it
    also lacks the corrections of the outer cells beyond the face.
    """
    lower, upper = np.full(len(volumes) - 1, -1 / 24), np.full(len(volumes) - 1, 1 / 24)
    lower[[0, -2, -1]], upper[[0, 1, -1]] = (-2 / 24, -2 / 24, 0), (0, 2 / 24, 2 / 24)
    below, above, is_inner = volumes[:-1], volumes[1:], np.pad(np.ones(len(volumes) - 3), 1)
    faces = np.arange(len(below))
    is_wide = np.minimum(faces, faces[::-1]) >= _NARROW_FACES
    return np.stack([lower / below, upper / above, 1 / below, 1 / above, 1 - is_inner / 2, is_inner, is_wide], axis=1)


def plain_stencils(cells: int) -> Floats:
    """The stencils with which stored rates stand as they are."""
    return np.tile([0.0, 0.0, 1.0, 1.0, 0.0, 0.0, 0.0], (cells - 1, 1))


@inlined
def _followed_by(values: Around, following: Vector) -> Around:
    return values[1], values[2], values[3], values[4], following


@inlined
def _eliminate(
    system: CompactSystem, flux: Flux, dt: float, b: Floats, factors: Floats, keeps: bool, lanes: Lanes, rates: int
) -> Vector:
    """Form the system and go down it, leaving the `shares` and the ratios. Returns x in the last cell."""
    stencils, faces, own = system.stencils, len(b) - 1, unmasked(lanes)
    # A separable lambda is the table's, plus a shift for the lane.
    diffusion = table_column(flux, 0, DIFFUSION, lanes)
    per_diffusion = 1.0 / diffusion
    shift = (flux.force[lanes] - table_column(flux, 0, ALIGNMENT, lanes) * flux.u[lanes]) * per_diffusion
    growth, zero = exponential(shift), filled(lanes, 0.0)
    drifts = inverses = zero, zero, zero, zero, zero

    excess, right_side = filled(lanes, 1.0), b[0, lanes]
    for j in range(-3, faces):  # the first rounds only look ahead
        ahead = min(max(j + 2, 0), faces - 1)
        if rates == SEPARABLE:
            drifts = _followed_by(drifts, table_column(flux, ahead, DRIFT, lanes) * per_diffusion + shift)
        elif rates == GENERAL:
            drifts = _followed_by(drifts, drift_at(flux, ahead, lanes))
            inverses = _followed_by(inverses, inverse_diffusion_at(flux, ahead, lanes))
        if j < 0:
            continue
        prefetch(b, (j, lanes))
        weights = Differencing(stencils[j, _SLOPE], stencils[j, _BEND], system.is_wide and stencils[j, WIDE] > 0)
        if rates == SEPARABLE:
            face = separable_face(drifts, table_column(flux, j, EXP_PECLET_AT_REST, lanes) * growth, diffusion, weights)
        elif rates == GENERAL:
            face = general_face(drifts, inverses, table_column(flux, j, DIFFUSION, lanes), weights)
        else:
            face = Face(system.up[j, lanes], system.down[j, lanes], zero, zero)
        per_lower, per_upper = stencils[j, _PER_LOWER_VOLUME], stencils[j, _PER_UPPER_VOLUME]
        lower = (0.5 * per_lower) * (face.first - face.second) + stencils[j, _LOWER]
        upper = (0.5 * per_upper) * (face.first + face.second) + stencils[j, _UPPER]
        up, down = (dt * per_lower) * face.up + lower, (dt * per_upper) * face.down - upper
        inverse, outflow = 1.0 / (excess + up), lower * b[j, lanes] + upper * b[j + 1, lanes]
        share, ratio = (right_side + outflow) * inverse, down * inverse
        excess, right_side = 1.0 + ratio * excess, (b[j + 1, lanes] - outflow) + share * up
        system.shares[j, own], factors[j, RATIO, own] = share, ratio
        if keeps:
            factors[j, LOWER, own], factors[j, UPPER, own] = lower, upper
            factors[j, UP, own], factors[j, INVERSE, own] = up, inverse
    factors[faces, INVERSE, own] = inverse = 1.0 / excess
    return right_side * inverse


@inlined
def _substitute_lanes(shares: Floats, factors: Floats, solved: Vector, x: Floats, lanes: Lanes) -> None:
    own, x[len(x) - 1, lanes] = unmasked(lanes), solved
    for j in range(len(x) - 2, -1, -1):
        solved = shares[j, own] + factors[j, RATIO, own] * solved
        x[j, lanes] = solved
        prefetch(x, (j, lanes))


@inlined
def _substitute(shares: Floats, factors: Floats, last: Vector, x: Floats, lane: int) -> None:
    """Go back up a tile from x in the `last` cell. Without AVX-512 a masked store is slow."""
    if lane + TILE <= x.shape[1]:
        _substitute_lanes(shares, factors, last, x, two_vectors(lane))
    else:
        _substitute_lanes(shares, factors, last, x, two_within(lane, x.shape[1]))


@inlined
def form_and_solve(system: CompactSystem, flux: Flux, rates: int, dt: float, keeps: bool, b: Floats, x: Floats) -> None:
    """Solve under this flux. If it `keeps` the factors, `solve_again` may follow."""
    for tile in range(len(system.factors)):
        factors, lanes = system.factors[tile if keeps else 0], two_within(tile * TILE, b.shape[1])
        if rates == SEPARABLE:  # each call compiles to a loop of its own
            last = _eliminate(system, flux, dt, b, factors, keeps, lanes, SEPARABLE)
        elif rates == GENERAL:
            last = _eliminate(system, flux, dt, b, factors, keeps, lanes, GENERAL)
        else:
            last = _eliminate(system, flux, dt, b, factors, keeps, lanes, STORED)
        _substitute(system.shares, factors, last, x, tile * TILE)


@inlined
def solve_again(system: CompactSystem, reach: float, b: Floats, x: Floats) -> None:
    """Solve with the kept factors, where b + reach (x - b) stands for b. With no reach, x is not read.

    The wide part of the flux is explicit, and takes (1 + reach) (x - b) for the change of f.
    """
    faces, other = len(b) - 1, x if reach else b
    for tile in range(len(system.factors)):
        factors, lanes = system.factors[tile], two_within(tile * TILE, b.shape[1])
        lowest = low = other[0, lanes] - b[0, lanes]
        own, high = unmasked(lanes), other[1, lanes] - b[1, lanes]
        below = right_side = b[0, lanes] + reach * low
        for j in range(faces):
            prefetch(b, (j, lanes))
            above, ahead = b[j + 1, lanes] + reach * high, min(j + 2, faces)
            lower, upper, highest = (
                factors[j, LOWER, own],
                factors[j, UPPER, own],
                other[ahead, lanes] - b[ahead, lanes],
            )
            wide = (1.0 + reach) * system.stencils[j, WIDE] * wide_outflow(lower, upper, (lowest, low, high, highest))
            outflow = wide + lower * below + upper * above
            system.shares[j, own] = share = (right_side + outflow) * factors[j, INVERSE, own]
            below, right_side = above, (above - outflow) + share * factors[j, UP, own]
            lowest, low, high = low, high, highest
        _substitute(system.shares, factors, right_side * factors[faces, INVERSE, own], x, tile * TILE)
