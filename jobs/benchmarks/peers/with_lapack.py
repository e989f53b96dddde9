"""Our scheme of order 2 in whole-array NumPy, with one LAPACK call for each solve."""

import numpy as np

from tests.reference import PlainSolver

from .problem import DIFFUSION, Prepared, Problem, Setting, repeated


def prepare(problem: Problem, setting: Setting) -> Prepared:
    solver, initial = (
        PlainSolver(setting.x, setting.w, 0.0, DIFFUSION, np.ones_like),
        problem.initial(setting.x, setting.w),
    )
    return repeated(lambda: solver.advance(initial, setting.dt, setting.steps), setting)
