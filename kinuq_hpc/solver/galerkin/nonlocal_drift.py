"""The part of the drift that depends on f, at the quadrature's nodes.

It is formed there, from the expansion, because a normalised moment is a ratio and so not a polynomial in the inputs.
"""

import numpy as np

from ...arrays import Floats
from ...equation.equation import Equation
from ..mean_field import mean_field
from ..tables import Coupling, Faces
from .projection import Projection
from .slabs import Slabs


class NonlocalDrift:
    """For an `equation` that has a sample for each of the projection's nodes."""

    def __init__(self, equation: Equation, projection: Projection, slabs: Slabs) -> None:
        self._grid, self._projection, self._slabs, self._nodes = equation.grid, projection, slabs, equation.samples
        grid = equation.grid
        self._fields = {moment: mean_field(moment.kernel, grid, self._nodes) for moment in equation.moments}
        self._weights = {
            moment: np.stack([grid.w_weights, grid.w_weights * moment.weights(grid)]) for moment in equation.moments
        }
        # A D in w weighs even a constant profile, face by face.
        self._varying_in_w = {
            term.moment for term in equation.drift[0] if "w" in term.variables | equation.diffusion.variables
        }
        if equation.interaction:
            self._pair_field = mean_field(equation.interaction.kernel, grid, self._nodes)

    def __call__(self, f: Floats, faces: Faces) -> Floats:
        """C / dw due to f[w, mode, own x], as [face, node, own x] with one face if all are alike. Collective."""
        drift = np.zeros((1, 1, 1))
        for moment, table in faces.by_moment.items():
            integrals = self._at_nodes((self._weights[moment] @ f.reshape(len(f), -1)).reshape(2, *f.shape[1:]))
            table = own(table if moment in self._varying_in_w else table[:1], self._slabs)
            drift = drift + table * self._fields[moment].moments([moment], integrals)[1, :, self._slabs.own_x]
        if faces.coupling:
            strength = own(faces.coupling.strength, self._slabs) * self._pair_field.peak[:, None]
            drift = drift + strength * self._product(f, faces.coupling)
        return drift

    def _at_nodes(self, rows: Floats) -> Floats:
        """From rows[:, mode, own x] to [:, node, x]."""
        return self._projection.at_nodes(self._slabs.gather(rows))

    def _product(self, f: Floats, coupling: Coupling) -> Floats:
        matrix, own_x = coupling.matrix, self._slabs.own_x
        if matrix.shape[3] < len(f):
            f = np.tensordot(self._grid.w.to_outer_cells, f, axes=1)
        partners = self._pair_field.convolve(self._at_nodes(f)).swapaxes(0, 1)
        if matrix.shape[:2] == (1, 1):
            return np.tensordot(matrix[0, 0, :, :, 0], partners[:, :, own_x], axes=(1, 1))
        if matrix.shape[1] == 1:
            return np.asarray((matrix[:, 0, :, :, 0] @ partners[:, :, own_x]).swapaxes(0, 1))
        # Each x has a matrix of its own, for the partners in its cell or in all.
        by_x = partners.reshape(self._nodes, 1, -1) if matrix.shape[4] > 1 else partners[:, :, own_x].swapaxes(1, 2)
        product = matrix.reshape(*matrix.shape[:3], -1)[:, own_x] @ by_x[..., None]
        return np.asarray(product[..., 0].transpose(2, 0, 1))


def own(values: Floats, slabs: Slabs) -> Floats:
    """This rank's part of the last axis, unless one value stands for all."""
    return values if values.shape[-1] == 1 else values[..., slabs.own_x]
