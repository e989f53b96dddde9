"""The pull of all other agents, as a product of precomputed matrices with f.

A matrix maps the partners' (ws, xs) to (x, face). Unless the interaction depends on xs, x is left to the
lanes and the spatial kernel is applied beforehand. Neighbouring lanes with one matrix share a BLAS call.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from .jit import inlined
from .moments import look_around


class InteractionData(NamedTuple):
    weights: Floats  # the spatial kernel, as in `AlignmentData`
    span: int  # the cells in x that one product covers: 1, or all
    columns: int  # the products that share a call
    seen: Floats  # scratch, [partner, lane]
    gathered: Floats  # scratch, as many values
    padded: Floats  # scratch for `convolve`
    outlook: int


@inlined
def _lump_at_ends(f: Floats, ends: Floats) -> None:
    """Two partners, in the outer cells, with f's mass and mean: all that a force linear in ws can tell."""
    cells, lanes = f.shape
    ends[:] = 0.0
    for j in range(cells):
        share = j / (cells - 1)
        for lane in range(lanes):
            ends[0, lane] += (1 - share) * f[j, lane]
            ends[1, lane] += share * f[j, lane]


@inlined
def _partners(f: Floats, interaction: InteractionData) -> Floats:
    """f as each lane sees it."""
    seen, is_local = interaction.seen, interaction.weights.shape[1] == 1
    if len(seen) < len(f):
        _lump_at_ends(f, seen)
    elif is_local:
        return f
    else:
        for j in range(f.shape[0]):
            for lane in range(f.shape[1]):
                seen[j, lane] = f[j, lane]
    if not is_local:
        look_around(seen.reshape(seen.size), len(seen), interaction.weights, interaction.padded, interaction.outlook)
    return seen


@inlined
def set_pull(f: Floats, interaction: InteractionData, matrices: Floats, pull: Floats, scratch: Floats) -> None:
    """Fill pull[face, lane] from f[w, lane]. The matrices repeat if there are too few. `scratch` is like `pull`."""
    seen, span, columns = _partners(f, interaction), interaction.span, interaction.columns
    faces, lanes = pull.shape
    if columns == lanes:
        np.dot(matrices[0], seen, pull)
        return
    gathered = interaction.gathered[: len(seen) * span * columns].reshape(len(seen) * span, columns)
    product = scratch.reshape(scratch.size)[: span * faces * columns].reshape(span * faces, columns)
    for group in range(lanes // (span * columns)):
        first = group * span * columns
        for j in range(len(seen)):
            for i in range(span):
                for column in range(columns):
                    gathered[j * span + i, column] = seen[j, first + column * span + i]
        np.dot(matrices[group % len(matrices)], gathered, product)
        for i in range(span):
            for face in range(faces):
                for column in range(columns):
                    pull[face, first + column * span + i] = product[i * faces + face, column]
