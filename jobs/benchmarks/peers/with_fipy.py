"""FiPy: implicit Euler with central differences, solved by BiCGSTAB.

Its exponential scheme, which upwinds in x, has over three times the error. LU and GMRES take longer.
It is given the linear equation that the exact problem comes to.
"""

import fipy
import fipy.solvers.scipy
import numpy as np

from kinuq_hpc.arrays import Floats

from .problem import DIFFUSION, LENGTH, Prepared, Problem, Setting, repeated


def prepare(problem: Problem, setting: Setting) -> Prepared:
    cells, speeds, steps, low, high = setting[:5]
    mesh = fipy.PeriodicGrid2DLeftRight(dx=LENGTH / cells, dy=(high - low) / speeds, nx=cells, ny=speeds)
    w = mesh.faceCenters.value[1] + low
    velocity = fipy.FaceVariable(mesh, value=np.array([w, -w]), rank=1)
    f = fipy.CellVariable(mesh)
    diffusion = fipy.DiffusionTerm([((0.0, 0.0), (0.0, DIFFUSION))])
    equation = fipy.TransientTerm() + fipy.CentralDifferenceConvectionTerm(velocity) == diffusion
    solver = fipy.solvers.scipy.LinearBicgstabSolver(tolerance=1e-8)

    initial = problem.initial(setting.x, setting.w).T.ravel()

    def solve() -> Floats:
        f.value = initial
        for _ in range(steps):
            equation.solve(f, dt=setting.dt, solver=solver)
        return f.value.reshape(speeds, cells).T

    return repeated(solve, setting)
