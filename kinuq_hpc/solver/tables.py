"""An equation on the grid at one time: all of the flux that does not depend on f."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..equation.equation import Equation
from ..grid import Grid
from ..scheme import Scheme
from .faces import face_table, rule_of
from .matrices import interaction_matrix


@dataclass(frozen=True)
class Coupling:
    """An interaction on the grid. An axis along which nothing varies has length 1."""

    matrix: Floats  # [sample, x, face, ws, xs]
    strength: Floats  # [sample, x]; it holds the kernel's peak, which `folded_kernel` takes out
    kernel: Floats  # [sample, distance]


@dataclass(frozen=True)
class Tables:
    faces: Floats  # as `face_table` gives it
    coupling: Coupling | None


def tabulate(equation: Equation, grid: Grid, scheme: Scheme, time: float) -> Tables:
    faces, interaction = face_table(equation, grid, scheme, time), equation.interaction
    if interaction is None:
        return Tables(faces, None)
    matrix = interaction_matrix(interaction, equation.samples, grid, rule_of(scheme), time)
    strength = interaction.strength(grid.w.centres[:1, None, None], time)[0]
    with np.errstate(over="ignore"):
        strength = strength * interaction.kernel.max(axis=1, keepdims=True)
    return Tables(faces, Coupling(matrix, strength, interaction.kernel))


def folded_kernel(kernel: Floats, samples: int, cells: int) -> Floats:
    """Weights for the sum of the two cells at each distance; where they are one cell, half each.

    The kernel is scaled to a peak of 1, which rules out overflow. One that is all zero becomes 1.
    """
    peak = kernel.max(axis=1, keepdims=True)
    weights = np.ones((samples, kernel.shape[1]))
    np.divide(kernel, peak, out=weights, where=peak > 0)
    weights[:, 0] /= 2
    if 2 * (weights.shape[1] - 1) == cells:
        weights[:, -1] /= 2
    reach = np.flatnonzero(weights.any(axis=0))[-1]
    return np.ascontiguousarray(weights[:, : reach + 1])
