"""Observables that are not integrals against f: the quantities that the equation, and the scheme, dissipate."""

import itertools
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import scipy.special

from ..arrays import Floats
from ..equation.equation import MOST_CELLS_OF_A_DENSE_MATRIX, Equation
from ..equation.function import coordinate
from ..grid.compact import CompactAxis
from ..grid.nodes import NodalAxis
from ..scheme import Scheme
from ..solver import multipole
from ..solver.equilibrium import SteadyStates
from ..solver.faces import GAUSS
from ..solver.kernels.chang_cooper import EMPTY
from ..solver.nodes import between_ends, rates_along, traps
from ..solver.tables import Faces


class Diagnostic(ABC):
    """Some observables of one batch on a line, whose equation has these `faces` at t = 0."""

    names: ClassVar[tuple[str, ...]]
    takes_logarithm: ClassVar[bool] = True

    def __init__(self, equation: Equation, faces: Faces, scheme: Scheme) -> None:
        self._grid = equation.grid

    @classmethod
    def is_defined(cls, equation: Equation, faces: Faces) -> bool:
        """Whether an equation like this one has them."""
        return True

    @abstractmethod
    def measure(self, f: Floats) -> list[Floats]:
        """For each name, values[sample] from the solver's state f[w, sample, x]."""


class RelativeEntropy(Diagnostic):
    """H = integral of f log(f / f_inf), and I = -dH/dt: over the faces, the flux times the step in log(f / f_inf)."""

    names = ("relative_entropy", "entropy_dissipation")

    def __init__(self, equation: Equation, faces: Faces, scheme: Scheme) -> None:
        super().__init__(equation, faces, scheme)
        states = SteadyStates(equation, scheme, 0.0, [faces])
        (flux,) = states.fluxes
        self._log_f_inf = states.log_fractions([flux.local])[:, :, None] + np.log(
            equation.mass.uniform(np.ones((1, 1)))
        )
        self._diffusion = faces.diffusion
        self._is_entropic = scheme.flux == "entropic" and not isinstance(faces.axis, NodalAxis)
        self._up, self._down = (rate[:, :, None] for rate in flux.rates(flux.local))

    @classmethod
    def is_defined(cls, equation: Equation, faces: Faces) -> bool:
        """It takes one steady state, which is positive."""
        if not equation.is_constant or equation.depends_on_x or not between_ends(faces.axis, faces.diffusion).all():
            return False
        return not traps(faces.axis, *rates_along(faces.axis, faces.drift, faces.diffusion)).any()

    def measure(self, f: Floats) -> list[Floats]:
        log_f = np.log(f + EMPTY)
        log_ratio = log_f - self._log_f_inf
        step = np.diff(log_ratio, axis=0)
        if self._is_entropic:
            logarithmic_mean = np.maximum(f[:-1], f[1:]) * scipy.special.exprel(-np.abs(np.diff(log_f, axis=0)))
            flux = self._diffusion * step * logarithmic_mean
        else:
            values = self._grid.point_values(f)
            flux = self._down * values[1:] - self._up * values[:-1]
        terms = np.abs(flux * step)
        if isinstance(self._grid.w, CompactAxis):
            terms = self._sharpened(terms, log_f - np.log(self._grid.volumes)[:, None, None], step)
        dissipation = terms.sum(axis=0).mean(axis=1) * (self._grid.dw * self._grid.x_volume)
        return [self._grid.integrate(f * log_ratio), dissipation]

    def _sharpened(self, terms: Floats, log_f: Floats, step: Floats) -> Floats:
        """D f (log(f / f_inf)')^2 on the faces to fourth order, but near the second's `terms`, as f may be rough."""
        log_f = (log_f[:-1] + log_f[1:]) / 2
        f, slope = np.exp(np.minimum(log_f - _bend(log_f) / 8, log_f + 1)), step - _bend(step) / 24
        return np.asarray(np.clip(self._diffusion * f * slope**2, terms / 2, 2 * terms))


def _bend(values: Floats) -> Floats:
    """The second differences along the first axis. The outer two are those of their neighbours."""
    return np.diff(values, 2, axis=0).take(range(-1, len(values) - 1), axis=0, mode="clip")


class FreeEnergy(Diagnostic):
    """E = integral of (V + (U * f) / 2 + D log f) f, for B = V' + U' * f and a constant D.

    V is 0 at w = 0, or in the cell nearest to it. Alignment is the potential U = strength z^2 / 2.
    """

    names = ("free_energy",)

    def __init__(self, equation: Equation, faces: Faces, scheme: Scheme) -> None:
        super().__init__(equation, faces, scheme)
        w, dw = self._grid.w.centres, self._grid.w.spacing
        origin = min(max(0.0, w[0]), w[-1])
        nearest = int(np.argmin(np.abs(w - origin)))
        way = w[nearest] - origin
        place = {"w": (origin + (GAUSS.nodes + 0.5) * way)[:, None, None], "t": 0.0}
        drift = sum(term.profile.at(place) for term in equation.drift[0] if way and not term.moment)
        # Between centres V follows the scheme's own rule, which makes E the scheme's own free energy.
        summed = np.cumsum(np.concatenate([np.zeros_like(faces.drift[:1]), faces.drift]), axis=0) * dw**2
        self._confinement = summed - summed[nearest] + way * (GAUSS.weights[:, None, None] * drift).sum(axis=0)
        self._alignment, self._diffusion = (
            -sum(table[0, :, 0] for table in faces.by_moment.values()) * dw,
            faces.diffusion[0, :, 0] * dw**2,
        )
        self._potential = _potential_by_offset(equation)
        self._plans: list[Floats] = []

    @classmethod
    def is_defined(cls, equation: Equation, faces: Faces) -> bool:
        if equation.grid.x or equation.depends_on_time or (equation.interaction and equation.interaction.force):
            return False
        aligning = [term for term in equation.drift[0] if term.moment]
        if "w" in equation.diffusion.variables.union(*(term.variables for term in aligning)):
            return False
        if not all(moment.weight is coordinate("w") and moment.is_normalised for moment in equation.moments):
            return False
        potential = _potential_by_offset(equation)
        return potential is None or np.allclose(potential, potential[:, ::-1], rtol=1e-12, atol=0)

    def measure(self, f: Floats) -> list[Floats]:
        integrate = self._grid.integrate
        log_f = np.log(self._grid.point_values(f) + EMPTY)
        energy = integrate(self._confinement * f) + self._diffusion * integrate(f * log_f)
        # The drift, and so V, holds the alignment's strength * w.
        energy -= self._alignment * integrate(self._grid.coordinates["w"] * f) ** 2 / 2
        if self._potential is not None:
            masses = f[:, :, 0].T * self._grid.w.spacing
            energy += (self._felt(masses) * masses).sum(axis=1) / 2
        return [energy]

    def _felt(self, masses: Floats) -> Floats:
        """U * masses[sample, w]."""
        assert self._potential is not None
        if (cells := masses.shape[1]) <= MOST_CELLS_OF_A_DENSE_MATRIX:
            by_pair = np.lib.stride_tricks.sliding_window_view(self._potential, cells, axis=1)
            return np.asarray(np.einsum("sij,sj->si", by_pair, masses[:, ::-1]))
        self._plans = self._plans or [multipole.plan_for(own, cells, np.abs(own)) for own in self._potential]
        felt, scratch = masses.copy(), multipole.scratch_for(cells)
        for plan, line in zip(itertools.cycle(self._plans), felt):
            multipole.multiply(plan, line, scratch)
        return felt


def _potential_by_offset(equation: Equation) -> Floats | None:
    """U[sample, k] at z = (k + 1 - cells) dw."""
    grid, interaction = equation.grid, equation.interaction
    if not (interaction and interaction.potential):
        return None
    z = np.arange(1 - grid.w.cells, grid.w.cells) * grid.w.spacing
    values = interaction.potential(z.reshape(-1, 1, 1, 1, 1), np.zeros((1, 1, 1, 1, 1)), 0.0)[:, :, 0, 0, 0]
    values = values * interaction.strength.at({"t": np.zeros((1, 1, 1))})[:, :, 0]
    return np.ascontiguousarray(np.broadcast_to(values, (len(z), values.shape[1])).T)
