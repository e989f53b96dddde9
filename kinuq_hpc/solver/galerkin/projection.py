"""Expectations against the basis, by quadrature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Floats

_MOST_PRODUCTS_KEPT = 2**20


@dataclass(frozen=True)
class Projection:
    basis: Floats  # [node, mode]
    weights: Floats  # [node]

    def at_nodes(self, coefficients: Floats) -> Floats:
        """From [:, mode, x] to [:, node, x]."""
        return self.basis @ coefficients

    @cached_property
    def _products(self) -> Floats:
        """The weight times Phi[h] Phi[k], as [h * modes + k, node]."""
        return np.asarray(np.einsum("q,qh,qk->hkq", self.weights, self.basis, self.basis)).reshape(
            -1, len(self.weights)
        )

    def blocks(self, values: Floats) -> Floats:
        """E[values Phi[h] Phi[k]] as [face, h, k, x], from values[face, node, x]. One node stands for all."""
        faces, nodes, lanes = values.shape
        modes = self.basis.shape[1]
        if nodes == 1:
            return np.ascontiguousarray(values[:, None] * np.eye(modes)[:, :, None])
        if lanes > 1 and len(self.weights) * modes**2 <= _MOST_PRODUCTS_KEPT:
            return (self._products @ values).reshape(faces, modes, modes, lanes)
        weighted = (values * self.weights[:, None]).swapaxes(0, 1).reshape(nodes, -1)
        blocks = np.empty((faces, modes, modes, lanes))
        for h in range(modes):
            row = (self.basis[:, h:] * self.basis[:, h, None]).T @ weighted
            blocks[:, h, h:] = blocks[:, h:, h] = row.reshape(-1, faces, lanes).swapaxes(0, 1)
        return blocks
