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


@inlined
def _substitute_back(ratio: Floats, x: Floats) -> None:
    """x[j] += ratio[j] x[j+1] from the top down; four rows a pass, which saves three loads in four."""
    j, lanes = ratio.shape
    while j >= 4:
        j -= 4
        x0, x1, x2, x3, above, returns = x[j], x[j + 1], x[j + 2], x[j + 3], x[j + 4], ratio[j:]
        for lane in range(lanes):
            new3 = x3[lane] + returns[3, lane] * above[lane]
            new2 = x2[lane] + returns[2, lane] * new3
            new1 = x1[lane] + returns[1, lane] * new2
            new0 = x0[lane] + returns[0, lane] * new1
            x0[lane], x1[lane], x2[lane], x3[lane] = new0, new1, new2, new3
    while j > 0:
        j -= 1
        row, above, returns = x[j], x[j + 1], ratio[j:]
        for lane in range(lanes):
            row[lane] += returns[0, lane] * above[lane]
