"""py-pde: central differences, with a right-hand side compiled from its own operators, as its manual advises.

Diffusion bounds the step, and at that step Euler's error in time is already small. So its Adams-Bashforth and
Runge-Kutta solvers only cost more. It is given the linear equation that the exact problem comes to.
"""

from collections.abc import Callable

import numba
import pde

from kinuq_hpc.arrays import Floats

from .problem import DIFFUSION, END, LENGTH, Prepared, Problem, Setting, repeated

_ENDS = {"x": "periodic", "y": {"value": 0}}


class _Kinetic(pde.PDEBase):
    check_implementation = False

    def evolution_rate(self, state: pde.ScalarField, t: float = 0) -> pde.ScalarField:
        return pde.ScalarField(state.grid, self.make_evolution_rate(state, "numba")(state.data, t))

    def make_evolution_rate(self, state: pde.ScalarField, backend: object) -> Callable[[Floats, float], Floats]:
        grid, w = state.grid, state.grid.axes_coords[1]
        d_dx, d_dw, d2_dw2 = (grid.make_operator(name, _ENDS, backend="numba") for name in ("d_dx", "d_dy", "d2_dy2"))

        @numba.njit(fastmath=True)
        def rate(f: Floats, t: float) -> Floats:
            transport, drift, bend = d_dx(f), d_dw(f), d2_dw2(f)
            for i in range(f.shape[0]):
                for j in range(f.shape[1]):
                    bend[i, j] = f[i, j] + w[j] * (drift[i, j] - transport[i, j]) + DIFFUSION * bend[i, j]
            return bend

        return rate


def prepare(problem: Problem, setting: Setting) -> Prepared:
    grid = pde.CartesianGrid([(0, LENGTH), (setting.w_min, setting.w_max)], setting[:2], periodic=[True, False])
    initial = pde.ScalarField(grid, problem.initial(setting.x, setting.w))
    advance = pde.solvers.EulerSolver(_Kinetic(), backend="numba").make_stepper(initial, setting.dt)

    def solve() -> Floats:
        state = initial.copy()
        advance(state, 0.0, END)
        return state.data

    return repeated(solve, setting)
