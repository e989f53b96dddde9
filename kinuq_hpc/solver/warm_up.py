"""Fills the kernel cache, so that ranks which start later only read it."""

import numpy as np

from ..grid import Axis, Grid
from .batch import Batch
from .equation import Equation
from .kernels.jit import sole_compiler
from .linear import ImplicitSystem
from .splitting import Solver
from .timeline import Leg
from .transport import TRANSPORTS


def compile_kernels() -> None:
    """Take one tiny step through every kernel, with coefficients shared by the lanes and not."""
    grid = Grid(w=Axis(-1.0, 1.0, 4), x=Axis(0.0, 1.0, 4))
    with sole_compiler():
        for transport in TRANSPORTS:
            for samples in (1, 2):
                ones = np.ones((1, samples, 1))
                equation = Equation(lambda w, t: w, lambda w, t, ones=ones: ones, np.ones((1, 1)))  # type: ignore[misc]
                batch = Batch(grid, equation, np.ones((4, samples, 4)))
                solver = Solver(grid, samples, "patankar2", transport, ImplicitSystem)
                solver.advance(batch, Leg(origin=0.0, step=0.1, steps=range(1), output=1))
