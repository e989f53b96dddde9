"""Fills the kernel cache, so that ranks which start later only read it."""

from contextlib import closing

import numpy as np

from ..grid import Axis, Grid
from ..scheme import Scheme
from .batch import Batch
from .equation import Alignment, Equation
from .kernels.jit import is_cached, sole_compiler
from .linear import SystemFactory
from .splitting import Solver
from .timeline import Leg


def compile_kernels(kind: str, systems: SystemFactory) -> None:
    """One tiny step reaches all that this kind of velocity step (`step_kind`) can need.

    The user's options are left out: they could skip a kernel that the next run needs.
    """
    grid, ones = Grid(w=Axis(-1.0, 1.0, 4), x=Axis(0.0, 1.0, 4)), np.ones((1, 1, 1))
    scheme = Scheme("chang-cooper", "midpoint", "euler" if kind == "explicit" else "patankar2", "semi-lagrangian")
    alignment = Alignment(lambda w, t: ones, ones[0]) if kind == "fused" else None
    equation = Equation(1, lambda w, t: w, lambda w, t: ones, alignment)
    with sole_compiler(kind):
        if is_cached(kind):  # by whoever had the turn before us
            return
        with closing(Solver(grid, scheme, equation, systems.ignoring_options())) as solver:
            solver.advance(Batch(grid, scheme, equation, np.ones((4, 1, 4))), Leg(0.0, 0.01, range(1), output=1))
