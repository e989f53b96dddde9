"""The paper's bound on an explicit step, under which the Chang-Cooper flux keeps f non-negative:

    dt <= dw^2 / (2 (U dw + D)),

with U and D the largest |C| and diffusion at a face. Where C depends on f, U covers every f of unit mass.
"""

import numpy as np

from ..grid import Grid
from .kernels.coefficients import ALIGNMENT, DIFFUSION, DRIFT
from .tables import Tables


def explicit_bound(tables: Tables, grid: Grid) -> float:
    """The least over the batch."""
    faces = tables.faces
    with np.errstate(all="ignore"):
        extremes = [faces[:, DRIFT] - faces[:, ALIGNMENT] * u for u in grid.w.centres[[0, -1]]]
        low, high = np.minimum(*extremes), np.maximum(*extremes)
        if coupling := tables.coupling:
            # The pull is linear in f, so it is extreme when one cell holds all the mass.
            strength = coupling.strength * (grid.cells / grid.volume)
            pulls = [
                strength * np.moveaxis(extreme(coupling.matrix, axis=(3, 4)), 2, 0) for extreme in (np.min, np.max)
            ]
            if grid.x:  # that cell may be out of sight
                pulls.append(np.zeros_like(pulls[0]))
            low, high = low + np.min(pulls, axis=0), high + np.max(pulls, axis=0)
        fastest = np.maximum(-low, high).max(axis=(0, 2)) + faces[:, DIFFUSION].max(axis=(0, 2))
        return float(np.nan_to_num(1 / (2 * np.abs(fastest).max()), nan=0.0, posinf=np.inf))
