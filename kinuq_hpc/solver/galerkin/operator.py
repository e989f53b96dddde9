"""The projected velocity operator. Through face j it sends  down[j] F[j+1] - up[j] F[j],  with matrices for rates.

The part of the drift that depends on f is formed at the quadrature's nodes, from the expansion, because a normalised
moment is a ratio and so not a polynomial in the inputs. It enters by central differences, but where agents gather
at an end the rates are those of the whole drift.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...equation.equation import Equation
from ...scheme import Scheme
from .. import offsets
from ..kernels.blocks import set_block_flux, set_block_rates
from ..mean_field import mean_field
from ..nodes import rates_along
from ..tables import Coupling, Faces, Tables
from .transport import Slabs

_MOST_PRODUCTS_KEPT = 2**20


@dataclass(frozen=True)
class Projection:
    basis: Floats  # [node, mode]
    weights: Floats  # [node]

    def at_nodes(self, coefficients: Floats) -> Floats:
        """The expansions of coefficients[row, mode, x] at the nodes, as [row, node, x]."""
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
        """The expansions of rows[row, mode, own x] at the nodes and on all of space, as [row, node, x]."""
        return self._projection.at_nodes(self._slabs.gather(rows))

    def _product(self, f: Floats, coupling: Coupling) -> Floats:
        matrix, own_x = coupling.matrix, self._slabs.own_x
        if matrix.shape[3] < len(f):
            f = np.tensordot(self._grid.w.to_outer_cells, f, axes=1)
        partners = self._pair_field.convolve(self._at_nodes(f)).swapaxes(0, 1)
        if offsets.are_plans(matrix):
            plans = matrix if matrix.shape[1] == 1 else matrix[:, own_x]
            return offsets.multiply(plans, partners[:, :, own_x].swapaxes(1, 2)).transpose(2, 0, 1)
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


_NO_DRIFT = np.zeros((0, 0, 0, 0))


class Coefficients(NamedTuple):
    """The flux at one time, apart from f. Rates are [face, mode, mode, own x], or have one x for all."""

    up: Floats
    down: Floats
    faces: Faces


class Operator(NamedTuple):
    """The rates at one state. `drift` is the projected part of C / dw that depends on it, and may be empty."""

    up: Floats
    down: Floats
    drift: Floats

    def flux(self, f: Floats) -> Floats:
        flux = np.empty((len(f) - 1, *f.shape[1:]))
        set_block_flux(self.up, self.down, self.drift, f, flux, np.empty(f.shape[1:]))
        return flux

    def write_rates(self, dt: float, up: Floats, down: Floats) -> None:
        set_block_rates(self.up, self.drift, dt, -0.5, up)
        set_block_rates(self.down, self.drift, dt, 0.5, down)


class ProjectedEquation:
    """`equation` has a sample for each of the projection's nodes.

    If it `is_decoupled`, all are one linear equation. Each mode is then a lane of its own, with blocks of size 1.
    """

    def __init__(
        self, equation: Equation, scheme: Scheme, projection: Projection, slabs: Slabs, is_decoupled: bool
    ) -> None:
        grid, self._tables, self._is_central = equation.grid, Tables(equation, scheme), scheme.is_central
        self._projection, self._slabs, self._is_decoupled = projection, slabs, is_decoupled
        self._nonlocal = None if equation.is_linear else NonlocalDrift(equation, projection, slabs)
        self._modes, lanes = projection.basis.shape[1], len(range(grid.x_cells)[slabs.own_x])
        # The shape of F as the operator takes it.
        self.shape = (grid.w.cells, 1, self._modes * lanes) if is_decoupled else (grid.w.cells, self._modes, lanes)

    def coefficients(self, time: float) -> Coefficients:
        faces = self._tables.at(time)
        return Coefficients(*self._rates(faces), faces)

    def operator(self, coefficients: Coefficients, f: Floats) -> Operator:
        """The rates at the state f[w, mode, own x]. Collective."""
        up, down, faces = coefficients
        if self._nonlocal and self._tables.is_nodal:
            return Operator(*self._rates(faces, self._nonlocal(f, faces)), _NO_DRIFT)
        return Operator(up, down, self._projection.blocks(self._nonlocal(f, faces)) if self._nonlocal else _NO_DRIFT)

    def _rates(self, faces: Faces, nonlocal_drift: Floats | float = 0.0) -> tuple[Floats, Floats]:
        drift, diffusion = own(faces.drift, self._slabs) + nonlocal_drift, own(faces.diffusion, self._slabs)
        up, down = rates_along(faces.axis, drift, diffusion, self._is_central)
        return self._blocks(up), self._blocks(down)

    def _blocks(self, rates: Floats) -> Floats:
        if not self._is_decoupled:
            return self._projection.blocks(rates)
        return np.ascontiguousarray(np.tile(rates[:, None, :1], self._modes if rates.shape[2] > 1 else 1))
