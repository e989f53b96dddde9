"""Fills the kernel cache, so that ranks which start later only read it."""

from contextlib import closing

import numpy as np

from ..equation.equation import Alignment, Equation
from ..grid import PERIODIC, REFLECTING, Axis, Grid
from ..scheme import Scheme
from .batch import Batch
from .galerkin.operator import Operator
from .kernels import window
from .kernels.convolution import convolve_rows, scratch_for
from .kernels.jit import is_cached, sole_compiler
from .kernels.stencils import FLUX_POINTS, shift_lines
from .kernels.sweep import add_moments
from .kernels.tile_faces import Columns, PlaneTables
from .linear.solver import SolverFactory
from .linear.systems import BlockTridiagonal
from .plane.sweeper import Sweeper
from .solver import Solver
from .timeline import Segment
from .transport.routes import plan_route

_GRID = Grid(w=Axis(-1.0, 1.0, 4), x=Axis(0.0, 1.0, 4, (PERIODIC, PERIODIC)))


def compile_kernels(kind: str, solvers: SolverFactory) -> None:
    """Reach all that a `step_kind`, "planar", "galerkin" or "patches" can need.

    The user's options are left out: they could skip a kernel that the next run needs.
    """
    with sole_compiler(kind):
        if is_cached(kind):  # by whoever had the turn before us
            return
        if kind == "galerkin":
            _touch_galerkin_kernels(solvers.ignoring_options())
        elif kind == "planar":
            _touch_planar_kernels(solvers.ignoring_options())
        else:
            _take_a_step(kind, solvers.ignoring_options())


def _take_a_step(kind: str, solvers: SolverFactory) -> None:
    ones = np.ones((1, 1, 1))
    scheme = Scheme(
        "chang-cooper", "midpoint", "euler" if kind.startswith("explicit") else "patankar2", "semi-lagrangian"
    )
    alignment = Alignment(lambda w, t: ones, ones[0]) if kind.startswith("fused") else None
    equation = Equation(1, lambda w, t: w, lambda w, t: ones, alignment)
    grid = Grid(_GRID.w, Axis(0.0, 1.0, 4, (REFLECTING, REFLECTING))) if kind.endswith("bounded") else _GRID
    if not grid.is_periodic:
        convolve_rows(np.zeros((1, 4)), np.ones((1, 2)), scratch_for(4), True)
    with closing(Solver(grid, scheme, equation, solvers)) as solver:
        solver.advance(Batch(grid, scheme, equation, np.ones((4, 1, 4))), Segment(0.0, 0.01, range(1), output=1))


def _touch_planar_kernels(solvers: SolverFactory) -> None:
    f, lanes = np.zeros((4, 4, 4)), np.zeros((3, 4))
    tables = PlaneTables(Columns(f, f, f, f), np.zeros((4, 3, 4, 1)), np.zeros(4, bool), is_steady=True)
    route = plan_route(_GRID.axes["x"], np.zeros(4), np.arange(4), [0, 4], 0)
    rows = f.reshape(4, 4, 4, 1)
    window.shift_rows(rows, route.windows, f[:0, :, :1].copy(), 1.0, window.scratch_for(4, 1), rows)
    window.pack_rows(rows, np.arange(2), np.arange(2), np.zeros((2, 4, 1)))
    add_moments(f, np.arange(4), lanes[0], lanes[0], lanes, lanes.copy())
    with closing(Sweeper(Grid(_GRID.w, w2=_GRID.w), 0, 1, 4, solvers)) as sweeper:
        sweeper.sweep(f.reshape(16, 4), 0, (tables, tables), lanes[:2], lanes[0], 0.01, lanes[2], False)


def _touch_galerkin_kernels(solvers: SolverFactory) -> None:
    f = np.zeros((2, 2, 2))
    with closing(solvers(BlockTridiagonal(f, f.copy()))) as solver:
        solver.factor()
        solver.call()
    shift_lines(f, np.zeros(2, np.int64), np.zeros((2, FLUX_POINTS)), np.zeros(2 + FLUX_POINTS))
    blocks = np.zeros((1, 2, 2, 2))
    operator = Operator(blocks, blocks, blocks)
    operator.flux(f)
    operator.write_rates(1.0, blocks.copy(), blocks.copy())
    convolve_rows(f[0], np.ones((1, 2)), scratch_for(2), is_periodic=True)
