"""An interaction's part of the drift at the faces, as a matrix that multiplies f."""

import math

import numpy as np

from ..arrays import Floats, chunks
from ..equation.equation import Interaction, PairFunction
from ..equation.function import Place
from ..grid import Grid
from ..scheme import Scheme
from . import offsets
from .faces import VALUES_AT_ONCE, FaceQuadrature, rule_of


def interaction_matrix(interaction: Interaction, samples: int, grid: Grid, scheme: Scheme, time: float) -> Floats:
    """matrix[sample, x, face, ws, xs], with the shape of the layout, or its plans. Callers must not change it."""
    layout, rule = interaction.layout, rule_of(scheme)
    if (grid, rule) in interaction.shared_matrices:
        return interaction.shared_matrices[grid, rule]
    place: Place = {"t": time, **grid.positions()}

    def quadrature(faces: range) -> FaceQuadrature:
        centres = grid.w.centres[faces.start : faces.stop + 1]
        return FaceQuadrature(interaction.diffusion_profile, "w", centres, grid.w.spacing, scheme, place)

    with np.errstate(all="ignore"):
        if layout.has_plans(grid):
            matrix = offsets.plans_at_faces(interaction, grid, time, quadrature(range(grid.w.cells - 1)))
        else:
            matrix, partners = np.empty(layout.shape(grid, samples)), layout.partners(grid).reshape(1, 1, 1, -1, 1)
            size = max(1, VALUES_AT_ONCE // (math.prod(matrix[:, :, 0].shape) * len(rule.nodes)))
            for faces in chunks(range(grid.w.cells - 1), size):
                block = _block(interaction, quadrature(faces), partners, grid.w.spacing, time)
                matrix[:, :, faces.start : faces.stop] = block
    if not (layout.by_sample or layout.by_time):
        interaction.shared_matrices[grid, rule] = matrix
    return matrix


def extreme_entries(matrix: Floats, cells: int) -> list[Floats]:
    """The least and the greatest in each row of an interaction's matrix, each as [sample, x, face]."""
    if not offsets.are_plans(matrix):
        return [matrix.min(axis=(3, 4)), matrix.max(axis=(3, 4))]
    least, greatest = np.array(np.inf), np.array(-np.inf)
    for partner in range(cells):
        column = offsets.multiply(matrix, np.eye(1, cells, partner)[None])
        least, greatest = np.minimum(least, column), np.maximum(greatest, column)
    return [least, greatest]


def _block(interaction: Interaction, quadrature: FaceQuadrature, partners: Floats, dw: float, time: float) -> Floats:
    def weighted_sum(weights: Floats, function: PairFunction, w: Floats) -> Floats:
        values = function(w.reshape(-1, 1, 1, 1, 1), partners, time)
        values = np.broadcast_to(values, (w.size, *values.shape[1:])).reshape(*w.shape, *values.shape[1:])
        return np.asarray(np.einsum("nfsx,nfsxjy->sxfjy", weights, values))

    weights, block = quadrature.weights[..., 0], np.zeros(1)
    if interaction.force:
        block = block + weighted_sum(weights, interaction.force, quadrature.points[1:-1])
    if interaction.potential:
        on_points = np.einsum("nfsx,np->pfsx", weights, quadrature.rule.slopes) / dw
        block = block + weighted_sum(on_points, interaction.potential, quadrature.points)
    return block
