"""The batched tridiagonal solve of an implicit velocity step. In every lane,

    (1 + up[j] + down[j-1]) x[j] - up[j-1] x[j-1] - down[j] x[j+1] = b[j].

Each column of the matrix sums to one. The elimination carries a column's `excess` over its outflow, so every pivot is
a sum of terms of one sign and nothing cancels. That keeps x >= 0, and keeps mass to round-off however stiff the step.

The second stage of MPRK22(1) finds the first one's solution in x. Its rate out of cell i is

    (rate(b) b[i] / x[i] + rate(x)) / 2,

which is formed on the way. The lanes are taken in *tiles*, which stay in the first-level cache from the elimination
to the substitution.
"""

from typing import NamedTuple

from ...arrays import Floats
from .chang_cooper import EMPTY, Separable, lane_terms, separable_rates
from .jit import inlined, kernel
from .vectors import WIDTH, Lanes, Vector, choose, filled, prefetch, two_vectors, unmasked, within

TILE = 2 * WIDTH


class Rates(NamedTuple):
    """One stage's rates: separable if it has a table, and otherwise stored."""

    up: Floats
    down: Floats
    separable: Separable


class Stage(NamedTuple):
    rates: Rates
    first: Rates  # those of the first stage, if this is the second
    is_second: bool
    widest_weight: float  # a bound on b / x and on its inverse, for stored rates


@inlined
def _weight(b: Vector, x: Vector, widest: float, is_separable: bool) -> Vector:
    weight = b / (x + EMPTY)
    if is_separable:
        return weight
    return choose(weight < 1 / widest, 1 / widest, choose(widest < weight, widest, weight))


@inlined
def _solve_tile(
    stage: Stage, b: Floats, x: Floats, ratios: Floats, lanes: Lanes, is_separable: bool, is_second: bool
) -> None:
    """A face's rates are up / divisor and down / divisor, so that the pivot's division serves for them too."""
    rates, first, own = stage.rates, stage.first, unmasked(lanes)
    terms, first_terms = lane_terms(rates.separable, lanes), lane_terms(first.separable, lanes)
    excess, right_side = filled(lanes, 1.0), b[0, lanes]
    weight = _weight(right_side, x[0, lanes], stage.widest_weight, is_separable)
    for j in range(len(b) - 1):
        above = b[j + 1, lanes]
        prefetch(b, (j + 1, lanes))
        prefetch(x, (j, lanes))
        if is_separable:
            up, divisor, growth = separable_rates(rates.separable, terms, j, lanes)
            down = up * growth
        else:
            up, down, divisor = rates.up[j, lanes], rates.down[j, lanes], filled(lanes, 1.0)
        if is_second:
            if is_separable:
                old_up, old_divisor, old_growth = separable_rates(first.separable, first_terms, j, lanes)
                old_up, up = old_up * divisor, up * old_divisor
                old_down, down, divisor = old_up * old_growth, up * growth, divisor * old_divisor
            else:
                old_up, old_down = first.up[j, lanes], first.down[j, lanes]
            weight_above = _weight(above, x[j + 1, lanes], stage.widest_weight, is_separable)
            up, down, divisor = old_up * weight + up, old_down * weight_above + down, divisor + divisor
            weight = weight_above
        inverse = 1.0 / (excess * divisor + up)
        ratio = down * inverse
        x[j, lanes], ratios[j, own] = right_side * (divisor * inverse), ratio
        excess, right_side = 1.0 + ratio * excess, above + right_side * (up * inverse)
    solved = right_side / excess
    x[len(b) - 1, lanes] = solved
    for j in range(len(b) - 2, -1, -1):
        solved = x[j, lanes] + ratios[j, own] * solved
        x[j, lanes] = solved


@inlined
def _solve_lanes(stage: Stage, b: Floats, x: Floats, ratios: Floats, lanes: Lanes) -> None:
    """Each call compiles to a loop of its own, with these choices made."""
    is_separable = stage.rates.separable.faces.size > 0
    if is_separable and stage.is_second:
        _solve_tile(stage, b, x, ratios, lanes, True, True)
    elif is_separable:
        _solve_tile(stage, b, x, ratios, lanes, True, False)
    elif stage.is_second:
        _solve_tile(stage, b, x, ratios, lanes, False, True)
    else:
        _solve_tile(stage, b, x, ratios, lanes, False, False)


@inlined
def solve_tridiagonal(stage: Stage, b: Floats, x: Floats, ratios: Floats) -> None:
    """`ratios` is scratch, [face, TILE]."""
    lanes = b.shape[1]
    whole = lanes // TILE * TILE
    for lane in range(0, whole, TILE):
        _solve_lanes(stage, b, x, ratios, two_vectors(lane))
    for lane in range(whole, lanes, WIDTH):
        _solve_lanes(stage, b, x, ratios, within(lane, lanes))


@kernel
def factor_tridiagonal(up: Floats, down: Floats, factors: Floats) -> None:
    """The part of the elimination which b does not enter: factors[0] has the inverse pivots, factors[1] the ratios."""
    faces, count = up.shape
    for lane in range(0, count, WIDTH):
        lanes = within(lane, count)
        excess = filled(lanes, 1.0)
        for j in range(faces):
            inverse = 1.0 / (excess + up[j, lanes])
            ratio = down[j, lanes] * inverse
            factors[0, j, lanes], factors[1, j, lanes], excess = inverse, ratio, 1.0 + ratio * excess
        factors[0, faces, lanes] = 1.0 / excess


@inlined
def _solve_factored_tile(up: Floats, factors: Floats, b: Floats, x: Floats, lanes: Lanes) -> None:
    faces, right_side = len(up), b[0, lanes]
    for j in range(faces):
        share = right_side * factors[0, j, lanes]
        x[j, lanes], right_side = share, b[j + 1, lanes] + share * up[j, lanes]
    solved = right_side * factors[0, faces, lanes]
    x[faces, lanes] = solved
    for j in range(faces - 1, -1, -1):
        solved = x[j, lanes] + factors[1, j, lanes] * solved
        x[j, lanes] = solved


@inlined
def solve_factored(up: Floats, factors: Floats, b: Floats, x: Floats) -> None:
    """The part of the elimination which b enters. It needs no division."""
    lanes = b.shape[1]
    whole = lanes // TILE * TILE
    for lane in range(0, whole, TILE):
        _solve_factored_tile(up, factors, b, x, two_vectors(lane))
    for lane in range(whole, lanes, WIDTH):
        _solve_factored_tile(up, factors, b, x, within(lane, lanes))
