"""Fills the kernel cache, so that ranks which start later only read it."""

from itertools import product

import numpy as np

from ..grid import Axis, Grid
from .batch import Batch
from .equation import Equation
from .kernels.jit import sole_compiler
from .linear import ImplicitSystem, SystemFactory
from .splitting import Solver
from .timeline import Leg
from .transport import TRANSPORTS


def compile_kernels(systems: SystemFactory) -> None:
    """Take a tiny step through every kernel, with each form that the face table can have."""
    with sole_compiler():
        for transport, samples, diffusion in product(TRANSPORTS, (1, 2), (0.0, 1.0)):
            _step(transport, samples, diffusion)
        systems(2, 1).close()


def _step(transport: str, samples: int, diffusion: float) -> None:
    grid = Grid(w=Axis(-1.0, 1.0, 4), x=Axis(0.0, 1.0, 4))
    equation = Equation(lambda w, t: w, lambda w, t: np.full((1, samples, 1), diffusion), kernel=np.ones((1, 1)))
    solver = Solver(grid, samples, "patankar2", transport, ImplicitSystem)
    solver.advance(Batch(grid, equation, np.ones((4, samples, 4))), Leg(0.0, 0.1, range(1), output=1))
