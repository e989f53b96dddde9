"""Fills the kernel cache, so that ranks which start later only read it."""

from contextlib import closing

import numpy as np

from ..grid import Axis, Grid
from .batch import Batch
from .equation import Equation
from .kernels.jit import is_cached, sole_compiler
from .linear import ImplicitSystem, SystemFactory
from .splitting import Solver
from .timeline import Leg


def compile_kernels(systems: SystemFactory) -> None:
    """One tiny step reaches them all, since the time loop holds every scheme.

    The user's options are left out: they could skip a kernel that the next run needs.
    """
    grid = Grid(w=Axis(-1.0, 1.0, 4), x=Axis(0.0, 1.0, 4))
    equation = Equation(lambda w, t: w, lambda w, t: np.ones((1, 1, 1)), kernel=np.ones((1, 1)))
    with sole_compiler():
        if is_cached():  # by whoever had the turn before us
            return
        for factory in (ImplicitSystem, systems.ignoring_options):
            with closing(Solver(grid, 1, "patankar2", "semi-lagrangian", factory)) as solver:
                solver.advance(Batch(grid, equation, np.ones((4, 1, 4))), Leg(0.0, 0.1, range(1), output=1))
