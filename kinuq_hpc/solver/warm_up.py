"""Fills the kernel cache, so that ranks which start later only read it."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from ..equation.equation import Equation, Interaction, Layout, Moment, Term
from ..equation.function import ONE, coordinate
from ..equation.mass import MassBalance
from ..equation.spatial_kernel import LOCAL
from ..grid import PERIODIC, REFLECTING, Axis, Grid
from ..grid.decomposition import ONE_RANK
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
from .transport import stencil_for
from .transport.patch import PatchTransport

# A set is named for its collision step and its space, and at the fourth order for whether transport meets fronts.
_SETS = {
    f"{kind}-{space}{'-fronts' * has_fronts}": (kind, space, has_fronts)
    for space in ("periodic", "bounded", "split", "planar")
    for kind in (("fused", "sdirk") if space == "planar" else WORKSPACES)
    for has_fronts in ((False, True) if kind.endswith("sdirk") else (False,))
}
KERNEL_SETS = (*_SETS, "galerkin")


def kernel_set(equation: Equation, scheme: Scheme, is_split: bool) -> str:
    """The one of the `KERNEL_SETS` that a `Solver` needs."""
    grid = equation.grid
    space = "planar" if grid.is_planar else "split" if is_split else "periodic" if grid.is_periodic else "bounded"
    return f"{step_kind(equation, scheme)}-{space}{'-fronts' * (equation.has_fronts and scheme.order == 4)}"


def compile_kernels(name: str, solvers: SolverFactory) -> None:
    """Reach all of one of the `KERNEL_SETS`. The user's PETSc options are left out, as they could skip a kernel."""
    with sole_compiler(name):
        if is_cached(name):  # by whoever had the turn before us
            return
        if name == "galerkin":
            _touch_galerkin_kernels(solvers.ignoring_options())
        else:
            _take_a_step(*_SETS[name], solvers.ignoring_options())
        if name.endswith(("split", "split-fronts", "galerkin")):  # these call it from Python
            convolve_rows(np.zeros((1, 2)), np.ones((1, 2)), scratch_for(2), True)


def _take_a_step(kind: str, space: str, has_fronts: bool, solvers: SolverFactory) -> None:
    ends = PERIODIC if space == "periodic" else REFLECTING  # a patch packs its mirrored rows as it would a neighbour's
    w = Axis(-1.0, 1.0, 4)
    grid = Grid(w, Axis(0.0, 1.0, 4, (ends, ends)), w if space == "planar" else None)
    moments = [Moment(coordinate(name)) if kind in ("fused", "sdirk") else None for name in grid.velocity]
    equation = Equation(1, MassBalance(grid), tuple((Term(ONE, moment=moment),) for moment in moments), ONE)
    equation = replace(equation, has_fronts=has_fronts)
    if kind == "interacting-sdirk":
        layout = Layout(by_sample=False, by_x=False, by_xs=False, by_time=False, is_linear_in_ws=True)
        equation = replace(
            equation, interaction=Interaction(ONE, LOCAL, lambda w, ws, t: w - ws, None, ONE, layout, {})
        )
    stepper, order = "euler" if kind == "explicit" else "patankar2", 4 if kind.endswith("sdirk") else 2
    scheme = Scheme("chang-cooper", "midpoint", stepper, "semi-lagrangian", order)
    batch, steps = Batch(equation, scheme), Segment(0.0, 0.01, range(1), output=1)
    with closing(Solver(equation, scheme, solvers)) as solver:
        solver.advance(batch, steps)
    if space == "split":  # which runs the collision's kernels from Python
        PatchTransport(grid, stencil_for(equation, scheme), 1, ONE_RANK).operator(batch, steps)(
            batch.f, 0, 0.01, batch.f
        )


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
