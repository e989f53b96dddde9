"""Expectations against the basis, by quadrature."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats


@dataclass(frozen=True)
class Projection:
    basis: Floats  # [node, mode]
    weights: Floats  # [node]

    def at_nodes(self, coefficients: Floats) -> Floats:
        """From [:, mode, x] to [:, node, x]."""
        return np.ascontiguousarray(np.tensordot(self.basis, coefficients, axes=(1, 1)).swapaxes(0, 1))

    def blocks(self, values: Floats) -> Floats:
        """E[values Phi[h] Phi[k]] as [face, h, k, x], from values[face, node, x]. One node stands for all."""
        faces, nodes, lanes = values.shape
        modes = self.basis.shape[1]
        if nodes == 1:
            return np.asarray(values[:, None] * np.eye(modes)[:, :, None])
        weighted = (values * self.weights[:, None]).swapaxes(0, 1).reshape(nodes, -1)
        blocks = np.empty((faces, modes, modes, lanes))
        for h in range(modes):  # all rows at once would take nodes * modes^2 values
            row = (self.basis[:, h:] * self.basis[:, h, None]).T @ weighted
            blocks[:, h, h:] = blocks[:, h:, h] = row.reshape(-1, faces, lanes).swapaxes(0, 1)
        return blocks


def times(blocks: Floats, vectors: Floats) -> Floats:
    """blocks[face, h, k, x] vectors[face, k, x], where one face or one x may stand for all."""
    if blocks.shape[3] == 1:
        return np.asarray(blocks[:, :, :, 0] @ vectors)
    return np.asarray(np.einsum("fhkx,fkx->fhx", blocks, vectors))
