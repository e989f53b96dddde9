"""The non-local drift of an interaction, as a product of precomputed matrices with f.

A matrix maps the partners' (ws, xs) to (x, face). Unless the interaction depends on xs, x is left to the
lanes and the spatial kernel is applied beforehand. Neighbouring lanes with one matrix share a BLAS call.
A matrix that goes by the offset w - ws comes as a plan of `multipole` instead.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from .jit import inlined
from .moments import Convolver, convolve_lanes
from .multipole import multiply_lanes


class InteractionData(NamedTuple):
    """An interaction's kernel, and the working memory for its products."""

    weights: Floats  # [sample, distance in cells], as `convolve` takes them
    span: int  # the cells in x that one product covers: 1, or all
    columns: int  # the products that share a call
    to_outer_cells: Floats  # see `Axis`
    partners: Floats  # scratch, [partner, lane]
    gathered: Floats  # scratch, as many values
    at_nodes: Floats  # scratch, [2, node, lane], for a matrix that has a row for each node; otherwise empty
    convolver: Convolver
    multiply: int  # the address of `multipole.multiply` if the matrices are its plans, and otherwise 0
    scratch: Floats  # for their products


@inlined
def _lump_at_ends(f: Floats, to_outer_cells: Floats, ends: Floats) -> None:
    """Two partners, in the outer cells, with f's mass and mean: all that a force linear in ws can tell."""
    ends[:] = 0.0
    for j in range(f.shape[0]):
        lower, upper = to_outer_cells[0, j], to_outer_cells[1, j]
        for lane in range(f.shape[1]):
            ends[0, lane] += lower * f[j, lane]
            ends[1, lane] += upper * f[j, lane]


@inlined
def _partners(f: Floats, interaction: InteractionData) -> Floats:
    """K * f at the ws that the matrix has columns for."""
    partners, is_local = interaction.partners, interaction.weights.shape[1] == 1 and not interaction.convolver.multiply
    if len(partners) < len(f):
        _lump_at_ends(f, interaction.to_outer_cells, partners)
    elif is_local:
        return f
    else:
        for j in range(f.shape[0]):
            for lane in range(f.shape[1]):
                partners[j, lane] = f[j, lane]
    if not is_local:
        convolve_lanes(partners, len(partners), interaction.weights, -1, interaction.convolver)
    return partners


@inlined
def _multiply_by_plans(partners: Floats, interaction: InteractionData, plans: Floats, drift: Floats) -> None:
    lanes, columns = drift.shape[1], interaction.columns
    for group in range(lanes // columns):
        plan, first = np.intp(plans[group % len(plans)].ctypes.data), 8 * group * columns
        source, target = np.intp(partners.ctypes.data) + first, np.intp(drift.ctypes.data) + first
        multiply_lanes(interaction.multiply, plan, source, target, lanes, columns, interaction.scratch)  # type: ignore[arg-type]


@inlined
def set_nonlocal_drift(
    f: Floats, interaction: InteractionData, matrices: Floats, drift: Floats, scratch: Floats
) -> None:
    """Fill drift[face, lane] from f[w, lane]. The matrices repeat if there are too few. `scratch` is like `drift`."""
    partners, span, columns = _partners(f, interaction), interaction.span, interaction.columns
    faces, lanes = drift.shape
    if interaction.multiply:
        _multiply_by_plans(partners, interaction, matrices, drift)
        return
    if columns == lanes:
        np.dot(matrices[0], partners, drift)
        return
    gathered = interaction.gathered[: len(partners) * span * columns].reshape(len(partners) * span, columns)
    product = scratch.reshape(scratch.size)[: span * faces * columns].reshape(span * faces, columns)
    for group in range(lanes // (span * columns)):
        first = group * span * columns
        for j in range(len(partners)):
            for i in range(span):
                for column in range(columns):
                    gathered[j * span + i, column] = partners[j, first + column * span + i]
        np.dot(matrices[group % len(matrices)], gathered, product)
        for i in range(span):
            for face in range(faces):
                for column in range(columns):
                    drift[face, first + column * span + i] = product[i * faces + face, column]
