"""Transport along x by a linear stencil, for values of either sign."""

from ...arrays import Floats, Ints
from .copying import copy_periodic
from .jit import kernel

FLUX_POINTS = 5


@kernel
def shift_lines(f: Floats, whole: Ints, weights: Floats, padded: Floats) -> None:
    """In place, move each line f[j, mode] right by whole[j] cells, then by the outflows weights[j] . f[i-2 : i+3].

    `padded` is scratch for a line and `FLUX_POINTS` more.
    """
    for j in range(f.shape[0]):
        a, b, c, d, e = weights[j]
        for mode in range(f.shape[1]):
            line = f[j, mode]
            copy_periodic(line, -whole[j] - 3, padded)
            for i in range(line.size):
                inflow = a * padded[i] + b * padded[i + 1] + c * padded[i + 2] + d * padded[i + 3] + e * padded[i + 4]
                outflow = (
                    a * padded[i + 1] + b * padded[i + 2] + c * padded[i + 3] + d * padded[i + 4] + e * padded[i + 5]
                )
                line[i] = padded[i + 3] + (inflow - outflow)
