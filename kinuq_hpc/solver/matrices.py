"""An interaction's part of C / dw at each face, as a matrix that multiplies f. It is integrated as in `faces`."""

import math

import numpy as np

from ..arrays import Floats, chunks
from ..equation.equation import Interaction, PairFunction
from ..grid import Grid
from .faces import VALUES_AT_ONCE, sampled, weights_over_diffusion
from .quadrature import Rule


def interaction_matrix(interaction: Interaction, samples: int, grid: Grid, rule: Rule, time: float) -> Floats:
    """matrix[sample, x, face, ws, xs], with the shape of the interaction's layout. Callers must not change it."""
    layout, key = interaction.layout, (grid, rule)
    if key in interaction.shared_matrices:
        return interaction.shared_matrices[key]
    matrix = np.empty(layout.shape(grid, samples))
    centres, partners = grid.w.centres, layout.partners(grid).reshape(1, 1, 1, -1, 1)
    size = max(1, VALUES_AT_ONCE // (math.prod(matrix[:, :, 0].shape) * len(rule.nodes)))
    for faces in chunks(range(grid.w.cells - 1), size):
        block = _block(interaction, centres[faces.start : faces.stop + 1], partners, grid.w.spacing, rule, time)
        matrix[:, :, faces.start : faces.stop] = block
    if not (layout.by_sample or layout.by_time):
        interaction.shared_matrices[key] = matrix
    return matrix


def _block(interaction: Interaction, centres: Floats, partners: Floats, dw: float, rule: Rule, time: float) -> Floats:
    points = rule.points(centres, dw)
    profile = (sampled(interaction.diffusion_profile, w, time) for w in ((points[:1] + points[-1:]) / 2, points))
    weights, _ = weights_over_diffusion(rule, *profile)
    with np.errstate(all="ignore"):

        def weighted_sum(weights: Floats, function: PairFunction, w: Floats) -> Floats:
            values = function(w.reshape(-1, 1, 1, 1, 1), partners, time)
            values = np.broadcast_to(values, (w.size, *values.shape[1:])).reshape(*w.shape, *values.shape[1:])
            return np.asarray(np.einsum("nfsx,nfsxjy->sxfjy", weights, values))

        block = np.zeros(1)
        if interaction.force:
            block = block + weighted_sum(weights, interaction.force, points[1:-1])
        if interaction.potential:
            on_points = np.einsum("nfsx,np->pfsx", weights, rule.slopes) / dw
            block = block + weighted_sum(on_points, interaction.potential, points)
    return block
