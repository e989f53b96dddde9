"""One default step of `swarming`, beside the same scheme in NumPy and LAPACK, and on ten times the cells."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from statistics import median

import numpy as np

from kinuq_hpc.arrays import Floats
from kinuq_hpc.case.case import Case
from kinuq_hpc.case.overrides import with_overrides
from kinuq_hpc.case.text import read_tables
from kinuq_hpc.parallel.mpi import MPI
from kinuq_hpc.solver.batch import Batch
from kinuq_hpc.solver.linear.petsc_session import petsc_is_installed, start_linear_solver
from kinuq_hpc.solver.solver import Solver
from kinuq_hpc.solver.timeline import Segment
from kinuq_hpc.study.plan import Plan
from tests.reference import PlainSolver

STEPS, ROUNDS = 180, 31  # to t = 6, where the flow is at its roughest
SHAPES = (100, 100), (316, 316), (1000, 100), (100, 1000)


def swarm(overrides: dict[str, object] | None = None) -> tuple[Plan, Batch, Solver]:
    """One solve of the bundled case, at the mean of its input."""
    plan = Plan(Case.from_tables(with_overrides(read_tables("swarming"), overrides or {})))
    case, model = plan.case, plan.discretisation.model
    batch = Batch(model.equation(model.typical), case.scheme)
    model.initial.fill(batch.f, model.typical)
    return plan, batch, Solver(batch.equation, case.scheme, start_linear_solver([], MPI.COMM_SELF))


def advance(solver: Solver, batch: Batch, initial: Floats, dt: float, steps: int) -> Floats:
    """Returns f[x, w]."""
    batch.f[:] = initial
    solver.advance(batch, Segment(0.0, dt, range(steps), output=1))
    return batch.f[:, 0].T


def main() -> None:
    runs: dict[object, tuple[Callable[[], Floats], int]] = {}
    with ExitStack() as stack:
        for shape in SHAPES:
            plan, batch, solver = swarm({"grid.x.cells": shape[0], "grid.w.cells": shape[1]})
            stack.enter_context(closing(solver))
            grid, dt, initial = plan.case.grid, plan.timeline.longest_step, batch.f.copy()
            runs[shape] = partial(advance, solver, batch, initial, dt, STEPS), grid.cells
            if shape == SHAPES[0]:
                plain = PlainSolver(grid.axes["x"].centres, grid.w.centres, 0.0, 0.2, lambda r: np.exp(-(r**2) / 2))
                runs["plain"] = partial(plain.advance, initial[:, 0].T.copy(), dt, STEPS), grid.cells
        times: dict[object, list[float]] = {name: [] for name in runs}
        # In turns, so that a busy moment on the machine slows all. The median ignores the warm-up.
        for _ in range(ROUNDS):
            for name, (run, cells) in runs.items():
                start = time.perf_counter()
                run()
                times[name].append((time.perf_counter() - start) * 1e9 / (STEPS * cells))
        difference = np.abs(runs[SHAPES[0]][0]() - runs["plain"][0]()).max()
    fast, slow = median(times[SHAPES[0]]), median(times["plain"])
    path = "through PETSc" if petsc_is_installed() else "WITHOUT PETSc"
    print(
        f"{slow / fast:.1f} times faster than NumPy and LAPACK (target 30): {fast:.1f} ns a cell {path} "
        f"against {slow:.0f}; the two differ by {difference:.0e}"
    )
    for shape in SHAPES[1:]:
        print(f"{median(times[shape]) / fast:.2f} times that cost for a cell at {shape[0]} x {shape[1]} (target 1.5)")


if __name__ == "__main__":
    main()
