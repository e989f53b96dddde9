"""Our scheme in whole-array NumPy, with one LAPACK call for each solve."""

import numpy as np

from tests.reference import PlainSolver

from .problem import DIFFUSION, Setting, Solve


def prepare(setting: Setting) -> Solve:
    solver, initial = PlainSolver(setting.x, setting.w, 0.0, DIFFUSION, np.ones_like), setting.exact(0)
    return lambda: solver.advance(initial, setting.dt, setting.steps)
