"""One default step of `swarming`, as a run takes it, beside the same scheme in NumPy and LAPACK."""

import time
from contextlib import closing
from statistics import median

import numpy as np

from kinuq_hpc.parallel.crews import in_crews
from kinuq_hpc.parallel.mpi import MPI
from kinuq_hpc.parallel.team import join_team
from kinuq_hpc.solver.petsc_session import petsc_is_installed, start_linear_solver
from kinuq_hpc.solver.timeline import Leg
from kinuq_hpc.study.plan import Plan
from kinuq_hpc.study.problem import KineticProblem
from kinuq_hpc.study.reading import read_case
from tests.reference import PlainSolver

STEPS, ROUNDS = 180, 31  # to t = 6, where the flow is at its roughest


def main() -> None:
    with join_team() as everyone, in_crews(everyone, 1) as team:
        plan = Plan(read_case("swarming", {"method": {"nodes": 1}}, team))
        grid, dt, point = plan.case.grid, plan.timeline.longest_step, plan.estimator.design.take(range(1))
        plain = PlainSolver(grid.axes["x"].centres, grid.w.centres, 0.0, 0.2, lambda r: np.exp(-(r**2) / 2))
        problem = KineticProblem(plan.level, start_linear_solver([], MPI.COMM_SELF), team)
        rounds = []
        with closing(problem), team.together():
            # In turns, so that a busy moment on the machine slows both. The median ignores the warm-up.
            for _ in range(ROUNDS):
                ensemble = problem.start(point)
                initial = ensemble.quantities(0)[0, : grid.cells].reshape(grid.shape)
                start = time.perf_counter()
                ensemble.advance(Leg(0.0, dt, range(STEPS), output=1))
                middle = time.perf_counter()
                expected = plain.advance(initial, dt, STEPS)
                rounds.append((middle - start, time.perf_counter() - middle))
            difference = np.abs(ensemble.quantities(1)[0, : grid.cells] - expected.ravel()).max()
    fast, slow = (median(times) * 1e9 / (STEPS * grid.cells) for times in zip(*rounds, strict=True))
    path = "through PETSc" if petsc_is_installed() else "WITHOUT PETSc"
    print(
        f"{slow / fast:.1f} times faster than NumPy and LAPACK (target 15): {fast:.1f} ns a cell {path} "
        f"against {slow:.0f}; the two differ by {difference:.0e}"
    )


if __name__ == "__main__":
    main()
