"""The batched tridiagonal solve of an implicit velocity step."""

from ...arrays import Floats
from .jit import kernel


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
    for j in range(faces - 1, -1, -1):
        row, above, returns = x[j], x[j + 1], ratio[j]
        for lane in range(lanes):
            row[lane] += returns[lane] * above[lane]
