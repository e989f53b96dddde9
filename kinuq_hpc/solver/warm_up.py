"""Fills the kernel cache, so that ranks which start later only read it."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from ..equation.equation import Equation, Interaction, Layout, Moment, Term
from ..equation.function import ONE, coordinate
from ..equation.mass import MassBalance
from ..equation.spatial_kernel import LOCAL
from ..grid import PERIODIC, REFLECTING, Axis, Grid
from ..scheme import Scheme
from .batch import Batch
from .collision.workspaces import WORKSPACES
from .galerkin.operator import Operator
from .kernels.advection import FLUX_POINTS, shift_lines
from .kernels.convolution import convolve_rows, scratch_for
from .kernels.jit import is_cached, sole_compiler
from .linear.systems import BlockTridiagonal, SolverFactory
from .solver import Solver
from .steppers import step_kind
from .timeline import Segment

_BOUNDED, _PLANAR = "-bounded", "-planar"
KERNEL_SETS = (
    *(kind + ends for ends in ("", _BOUNDED) for kind in WORKSPACES),
    "fused-planar",
    "sdirk-planar",
    "galerkin",
)


def kernel_set(equation: Equation, scheme: Scheme, is_split: bool) -> str:
    """The one of the `KERNEL_SETS` that a `Solver` needs. A split line runs the bounded line's kernels from Python."""
    grid = equation.grid
    return step_kind(equation, scheme) + (
        _PLANAR if grid.is_planar else _BOUNDED if is_split or not grid.is_periodic else ""
    )


def compile_kernels(name: str, solvers: SolverFactory) -> None:
    """Reach all of one of the `KERNEL_SETS`. The user's PETSc options are left out, as they could skip a kernel."""
    with sole_compiler(name):
        if is_cached(name):  # by whoever had the turn before us
            return
        if name == "galerkin":
            _touch_galerkin_kernels(solvers.ignoring_options())
        else:
            _take_a_step(name, solvers.ignoring_options())
        if name.endswith(_BOUNDED) or name == "galerkin":  # these call it from Python
            convolve_rows(np.zeros((1, 2)), np.ones((1, 2)), scratch_for(2), True)


def _take_a_step(name: str, solvers: SolverFactory) -> None:
    kind, ends = name.removesuffix(_BOUNDED).removesuffix(_PLANAR), REFLECTING if name.endswith(_BOUNDED) else PERIODIC
    w = Axis(-1.0, 1.0, 4)
    grid = Grid(w, Axis(0.0, 1.0, 4, (ends, ends)), w if name.endswith(_PLANAR) else None)
    moments = [Moment(coordinate(name)) if kind in ("fused", "sdirk") else None for name in grid.velocity]
    equation = Equation(1, MassBalance(grid), tuple((Term(ONE, moment=moment),) for moment in moments), ONE)
    if kind == "interacting-sdirk":
        layout = Layout(by_sample=False, by_x=False, by_xs=False, by_time=False, is_linear_in_ws=True)
        equation = replace(
            equation, interaction=Interaction(ONE, LOCAL, lambda w, ws, t: w - ws, None, ONE, layout, {})
        )
    stepper, order = "euler" if kind == "explicit" else "patankar2", 4 if kind.endswith("sdirk") else 2
    scheme = Scheme("chang-cooper", "midpoint", stepper, "semi-lagrangian", order)
    with closing(Solver(equation, scheme, solvers)) as solver:
        solver.advance(Batch(equation, scheme), Segment(0.0, 0.01, range(1), output=1))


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
