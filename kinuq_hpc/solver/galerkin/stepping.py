"""The time loop for the coefficients, split as in `kernels.time_loop`.

With R the velocity operator and A its matrix at the old state, the second-order implicit step is the Rosenbrock
method ROS2 of Verwer, Spee, Blom and Hundsdorfer.
Its order does not need A to be R's whole Jacobian, and one factorisation serves both solves:

    (1 - gamma dt A) k1 = R(F),    (1 - gamma dt A) k2 = R(F + dt k1) - 2 k1,    F += dt (3 k1 + k2) / 2.

The micro-macro form advances G = F - F_inf under R(F_inf + G) - R(F_inf), which is zero at G = 0 to the last bit.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...arrays import Floats, aligned_zeros
from ...equation.equation import Equation
from ...errors import InputError, RunError
from ...scheme import Scheme
from ..kernels.native import call
from ..kernels.steppers import SHU_OSHER_WEIGHTS
from ..linear.systems import BlockTridiagonal, SolverFactory
from ..steppers import STEPPERS
from ..timeline import Segment
from .operator import Operator, ProjectedEquation, Projection
from .transport import LinearTransport, Slabs

# The smaller of the two values that make ROS2 L-stable; it has by far the smaller error.
_GAMMA = 1 - math.sqrt(0.5)
# A mode of a positive f has an L1 norm of at most 1.
_LARGEST_NORM = 10.0


class GalerkinSolver:
    """All ranks of `slabs` make the same calls, and exchange values at every stage.

    So a failure on one must not interrupt it: it is kept, and `raise_failure` raises it when all can stop.
    """

    def __init__(
        self,
        equation: Equation,
        scheme: Scheme,
        projection: Projection,
        slabs: Slabs,
        solvers: SolverFactory,
        is_decoupled: bool,
    ) -> None:
        self._projected = ProjectedEquation(equation, scheme, projection, slabs, is_decoupled)
        self._equation, self._slabs, self._stepper = equation, slabs, STEPPERS[scheme.stepper]
        grid = equation.grid
        self._cell_mass = grid.dx * grid.dw / equation.mass.initial
        self._transport = grid.x and LinearTransport(grid, slabs)
        with np.errstate(all="ignore"):
            self._coefficients, self._time = self._projected.coefficients(0.0), 0.0
        self._failure: Exception | None = None
        self._factored_for: float | None = None
        shape = self._projected.shape
        system = None if self._stepper.is_explicit else BlockTridiagonal(aligned_zeros(*shape), aligned_zeros(*shape))
        self._solver = system and solvers(system)

    def start(self, g: Floats, equilibrium: Floats | None) -> None:
        """From G[w, mode, x], which is F itself unless the micro-macro form gives its equilibrium[w, mode, 1]."""
        self._g = g[:, :, self._slabs.own_x].copy()
        self._f_inf = np.zeros(self._g.shape) + (0.0 if equilibrium is None else equilibrium)
        # A linear operator acts on G alone.
        self._is_about_f_inf = equilibrium is not None and not self._equation.is_constant
        if self._is_about_f_inf:
            with np.errstate(all="ignore"):
                self._steady_flux = self._projected.operator(self._coefficients, self._f_inf).flux(self._f_inf)

    def advance(self, segment: Segment) -> None:
        dt, self._inside = segment.step, segment.inside
        collide = self._explicit_step if self._stepper.is_explicit else self._implicit_step
        with np.errstate(all="ignore"):  # the caller looks for what is not finite
            for step in segment.steps:
                g = self._moved(dt if step else dt / 2)
                self._g = collide(g.reshape(self._projected.shape), segment.origin + step * dt, dt).reshape(g.shape)
            if segment.closes:
                self._g = self._moved(dt / 2)

    def state(self) -> Floats:
        """G[w, mode, x]."""
        return self._slabs.gather(self._g)

    def raise_failure(self, time: float) -> None:
        if isinstance(self._failure, InputError):
            raise RunError(str(self._failure)) from self._failure
        if self._failure:
            raise self._failure
        if not np.abs(self._g).sum(axis=(0, 2)).max() * self._cell_mass < _LARGEST_NORM:
            raise RunError(
                f"by t = {time:.6g}, the Galerkin coefficients have blown up. Try a shorter time.step; with little "
                "diffusion, more cells and a stepper other than euler; with a normal input, a lower degree"
            )

    def close(self) -> None:
        if self._solver:
            self._solver.close()

    def _moved(self, dt: float) -> Floats:
        return self._transport.moved(self._g, dt) if self._transport else self._g

    def _rate(self, g: Floats, time: float) -> tuple[Floats, Operator]:
        """dG/dt, and the operator that gave it."""
        time = self._inside(time)  # a stage at a step's end reads a coefficient on its own side of a jump
        if self._equation.depends_on_time and time != self._time:
            with self._keeping_failures():
                self._coefficients, self._time = self._projected.coefficients(time), time
        f = self._f_inf + g if self._is_about_f_inf else g
        operator = self._projected.operator(self._coefficients, f)
        flux = operator.flux(f) - self._steady_flux if self._is_about_f_inf else operator.flux(f)
        rate = np.empty(g.shape)
        rate[0], rate[-1] = flux[0], -flux[-1]
        np.subtract(flux[1:], flux[:-1], out=rate[1:-1])
        return rate, operator

    def _explicit_step(self, g: Floats, time: float, dt: float) -> Floats:
        stage = g
        for weight, delay in zip(SHU_OSHER_WEIGHTS[self._stepper.order], (0, dt, dt / 2), strict=False):
            stage = g + weight * (stage - g + dt * self._rate(stage, time + delay)[0])
        return stage

    def _implicit_step(self, g: Floats, time: float, dt: float) -> Floats:
        # Both stages take the coefficients of mid-step. If the second's outgrew the matrix, stiff modes would grow.
        time += dt / 2 * (self._stepper.order > 1)
        rate, operator = self._rate(g, time)
        self._factor(operator, dt if self._stepper.order == 1 else _GAMMA * dt)
        first = self._solved(rate)
        if self._stepper.order == 1:
            return g + dt * first
        second = self._solved(self._rate(g + dt * first, time)[0] - 2 * first)
        return np.asarray(g + (1.5 * dt) * first + (0.5 * dt) * second)

    def _factor(self, operator: Operator, dt: float) -> None:
        assert self._solver
        if self._equation.is_constant and dt == self._factored_for:
            return
        operator.write_rates(dt, self._solver.system.up, self._solver.system.down)
        with self._keeping_failures():
            self._solver.factor()
        self._factored_for = dt

    def _solved(self, rate: Floats) -> Floats:
        assert self._solver
        self._solver.system.b[:] = rate
        with self._keeping_failures():
            if status := call(self._solver.call()):
                raise RunError(f"PETSc's KSPSolve failed with error code {status}")
        return self._solver.system.x.copy()

    @contextmanager
    def _keeping_failures(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._failure = self._failure or error
