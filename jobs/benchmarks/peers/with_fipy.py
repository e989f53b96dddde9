"""FiPy: implicit Euler with central differences, solved by BiCGSTAB.

Its exponential scheme, which upwinds in x, has over three times the error. LU and GMRES take longer.
"""

import fipy
import fipy.solvers.scipy
import numpy as np

from kinuq_hpc.arrays import Floats

from .problem import DIFFUSION, FASTEST, LENGTH, Setting, Solve


def prepare(setting: Setting) -> Solve:
    cells, speeds, steps = setting
    mesh = fipy.PeriodicGrid2DLeftRight(dx=LENGTH / cells, dy=2 * FASTEST / speeds, nx=cells, ny=speeds)
    w = mesh.faceCenters.value[1] - FASTEST
    velocity = fipy.FaceVariable(mesh, value=np.array([w, -w]), rank=1)
    f = fipy.CellVariable(mesh)
    diffusion = fipy.DiffusionTerm([((0.0, 0.0), (0.0, DIFFUSION))])
    equation = fipy.TransientTerm() + fipy.CentralDifferenceConvectionTerm(velocity) == diffusion
    solver = fipy.solvers.scipy.LinearBicgstabSolver(tolerance=1e-8)

    def solve() -> Floats:
        f.value = setting.exact(0).T.ravel()
        for _ in range(steps):
            equation.solve(f, dt=setting.dt, solver=solver)
        return f.value.reshape(speeds, cells).T

    return solve
