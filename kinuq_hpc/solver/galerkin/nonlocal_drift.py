"""The part of the drift that depends on f, at the quadrature's nodes.

It is formed there, from the expansion, because alignment is a ratio and so not a polynomial in the inputs.
"""

import numpy as np

from ...arrays import Floats
from ...equation.equation import Equation
from ...grid import Grid
from ..kernels.coefficients import ALIGNMENT
from ..kernels.convolution import convolve_rows, scratch_for
from ..tables import Coupling, Tables, folded_kernel
from .projection import Projection
from .slabs import Slabs


class NonlocalDrift:
    def __init__(self, equation: Equation, grid: Grid, projection: Projection, slabs: Slabs) -> None:
        self._grid, self._projection, self._slabs = grid, projection, slabs
        self._nodes, self._w = equation.samples, grid.w.centres
        self._padded = scratch_for(grid.x_cells)
        self._moments = np.stack([np.ones_like(self._w), self._w])
        self._alignment_weights = self._interaction_weights = None
        if equation.alignment:
            self._alignment_weights = self._weights(equation.alignment.kernel)
        if equation.interaction:
            self._interaction_weights = self._weights(equation.interaction.kernel)

    def __call__(self, f: Floats, tables: Tables) -> Floats:
        """Collective. Its part of C / dw as [face, node, own x], with one face if all are alike."""
        drift = np.zeros((1, 1, 1))
        if self._alignment_weights is not None:
            strength = own(tables.faces[:, ALIGNMENT], self._slabs)
            strength = strength[:1] if (strength == strength[0]).all() else strength
            drift = drift - strength * self._mean_velocity(f, self._alignment_weights)
        if tables.coupling and self._interaction_weights is not None:
            pull = self._pull(f, tables.coupling, self._interaction_weights)
            drift = drift + own(tables.coupling.strength, self._slabs) * pull
        return drift

    def _weights(self, kernel: Floats) -> Floats:
        return folded_kernel(kernel, self._nodes, self._grid.x_cells)

    def _seen(self, rows: Floats, weights: Floats) -> Floats:
        """From rows[:, mode, own x] to what each x sees of them through the kernel, [:, node, x]."""
        seen = self._projection.at_nodes(self._slabs.gather(rows))
        if weights.shape[1] > 1:
            convolve_rows(seen.reshape(len(seen), -1), weights, self._padded, is_periodic=True)
        return seen

    def _mean_velocity(self, f: Floats, weights: Floats) -> Floats:
        """Where the expansion is not positive the ratio means nothing, so it is kept on the grid."""
        moments = (self._moments @ f.reshape(len(f), -1)).reshape(2, *f.shape[1:])
        density, momentum = self._seen(moments, weights)[:, :, self._slabs.own_x]
        u = np.divide(momentum, density, out=np.zeros_like(density), where=density > 0)
        return np.asarray(np.clip(u, self._w[0], self._w[-1]))

    def _pull(self, f: Floats, coupling: Coupling, weights: Floats) -> Floats:
        matrix, own_x = coupling.matrix, self._slabs.own_x
        if matrix.shape[3] < len(f):  # two partners, in the outer cells
            between = np.linspace(0, 1, len(f))
            f = np.tensordot(np.stack([1 - between, between]), f, axes=1)
        seen = self._seen(f, weights).swapaxes(0, 1)
        if matrix.shape[:2] == (1, 1):
            return np.tensordot(matrix[0, 0, :, :, 0], seen[:, :, own_x], axes=(1, 1))
        if matrix.shape[1] == 1:
            return np.asarray((matrix[:, 0, :, :, 0] @ seen[:, :, own_x]).swapaxes(0, 1))
        # Each x has a matrix of its own, for the partners in its cell or in all.
        partners = seen.reshape(self._nodes, 1, -1) if matrix.shape[4] > 1 else seen[:, :, own_x].swapaxes(1, 2)
        pull = matrix.reshape(*matrix.shape[:3], -1)[:, own_x] @ partners[..., None]
        return np.asarray(pull[..., 0].transpose(2, 0, 1))


def own(values: Floats, slabs: Slabs) -> Floats:
    """This rank's part of the last axis, unless one value stands for all."""
    return values if values.shape[-1] == 1 else values[..., slabs.own_x]
