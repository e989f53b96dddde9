"""The batched tridiagonal solve of an implicit velocity step."""

from ...arrays import Floats
from .jit import inlined, kernel


@kernel
def solve_tridiagonal(up: Floats, down: Floats, b: Floats, x: Floats, scratch: Floats) -> None:
    """Solve, in every lane,

        (1 + up[j] + down[j-1]) x[j] - up[j-1] x[j-1] - down[j] x[j+1] = b[j].

    Each column of the matrix sums to one. The elimination carries a column's `excess` over its
    outflow, so every pivot is a sum of positive terms and nothing is ever subtracted. That keeps
    x >= 0, and keeps mass to round-off however stiff the step. `scratch` has one row more than `b`.
    """
    faces, lanes = up.shape
    ratio, excess, inflow = scratch[:faces], scratch[faces], scratch[faces + 1]
    for lane in range(lanes):
        excess[lane] = 1.0
        inflow[lane] = 0.0
    for j in range(faces):
        for lane in range(lanes):
            outflow, kept = up[j, lane], excess[lane]
            inverse_pivot = 1.0 / (kept + outflow)
            eliminated = (b[j, lane] + inflow[lane]) * inverse_pivot
            returned = down[j, lane] * inverse_pivot
            x[j, lane] = eliminated
            ratio[j, lane] = returned
            inflow[lane] = outflow * eliminated
            excess[lane] = 1.0 + returned * kept
    for lane in range(lanes):
        x[faces, lane] = (b[faces, lane] + inflow[lane]) / excess[lane]
    _substitute_back(ratio, x)


@kernel
def factor_tridiagonal(up: Floats, down: Floats, factors: Floats) -> None:
    """The part of that elimination which b does not enter: the ratios, then the inverse pivots, in `factors`."""
    faces, lanes = up.shape
    ratio, inverse_pivot, excess = factors[:faces], factors[faces:], factors[2 * faces]
    excess[:] = 1.0
    for j in range(faces):
        for lane in range(lanes):
            inverse_pivot[j, lane] = 1.0 / (excess[lane] + up[j, lane])
            ratio[j, lane] = down[j, lane] * inverse_pivot[j, lane]
            excess[lane] = 1.0 + ratio[j, lane] * excess[lane]
    for lane in range(lanes):
        inverse_pivot[faces, lane] = 1.0 / excess[lane]


@kernel
def solve_factored(up: Floats, b: Floats, x: Floats, factors: Floats) -> None:
    """The rest of it, which needs no division. `factors` has twice the rows of `b`; the last is scratch."""
    faces, lanes = up.shape
    inverse_pivot, inflow = factors[faces:], factors[2 * faces + 1]
    inflow[:] = 0.0
    for j in range(faces):
        for lane in range(lanes):
            eliminated = (b[j, lane] + inflow[lane]) * inverse_pivot[j, lane]
            x[j, lane] = eliminated
            inflow[lane] = up[j, lane] * eliminated
    for lane in range(lanes):
        x[faces, lane] = (b[faces, lane] + inflow[lane]) * inverse_pivot[faces, lane]
    _substitute_back(factors[:faces], x)


@inlined
def _substitute_back(ratio: Floats, x: Floats) -> None:
    """x[j] += ratio[j] x[j+1] from the top down, two rows a pass."""
    faces, lanes = ratio.shape
    for done in range(2, faces + 1, 2):
        # The max changes nothing, but without it LLVM tests the rows of all passes at once
        # for overlap, finds some, and falls back on scalar code.
        j = max(faces - done, 0)
        lower, upper, above, to_lower, to_upper = x[j], x[j + 1], x[j + 2], ratio[j], ratio[j + 1]
        for lane in range(lanes):
            solved = upper[lane] + to_upper[lane] * above[lane]
            lower[lane], upper[lane] = lower[lane] + to_lower[lane] * solved, solved
    if faces % 2:
        for lane in range(lanes):
            x[0, lane] += ratio[0, lane] * x[1, lane]
