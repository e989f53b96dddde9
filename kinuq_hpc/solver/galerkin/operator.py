"""The projected velocity operator. Through face j it sends  down[j] F[j+1] - up[j] F[j],  with matrices for rates."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...equation.equation import Equation
from ...scheme import Scheme
from ..faces import face_rates
from ..kernels.block_flux import set_block_flux, set_block_rates
from ..tables import Faces, Tables
from .nonlocal_drift import NonlocalDrift, own
from .projection import Projection
from .slabs import Slabs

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
        rates = face_rates(own(faces.drift, self._slabs), own(faces.diffusion, self._slabs), self._is_central)
        up, down = map(self._blocks, rates)
        return Coefficients(up, down, faces)

    def operator(self, coefficients: Coefficients, f: Floats) -> Operator:
        """The rates at the state f[w, mode, own x]. Collective."""
        up, down, faces = coefficients
        return Operator(up, down, self._projection.blocks(self._nonlocal(f, faces)) if self._nonlocal else _NO_DRIFT)

    def _blocks(self, rates: Floats) -> Floats:
        if not self._is_decoupled:
            return self._projection.blocks(rates)
        return np.ascontiguousarray(np.tile(rates[:, None, :1], self._modes if rates.shape[2] > 1 else 1))
