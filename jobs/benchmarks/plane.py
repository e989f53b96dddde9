"""A step at 48^4 cells against one at 100 x 100, for a cell."""

import time
from contextlib import ExitStack, closing
from statistics import median

from mpi4py import MPI

from kinuq_hpc.parallel.communicator import connect
from kinuq_hpc.parallel.ensemble import decomposed
from kinuq_hpc.solver.linear.petsc_session import start_linear_solver
from kinuq_hpc.solver.timeline import Segment
from kinuq_hpc.study.plan import Plan
from kinuq_hpc.study.preflight import read_case

LARGE = {f"grid.{name}.cells": 48 for name in ("x1", "x2", "w1", "w2")}
ROUNDS = 7


def main() -> None:
    with connect() as world, decomposed(world, 1) as comm, ExitStack() as stack:
        solvers, runs = start_linear_solver([], MPI.COMM_SELF), []
        for name, changes, steps in (("flocking", {}, 600), ("flocking-2d", LARGE, 4)):
            plan = Plan(read_case(name, {"method": {"nodes": 1}, **changes}, comm))
            forward = stack.enter_context(closing(plan.forward_map(solvers, comm.spatial)))
            ensemble = forward.start(plan.estimator.design.take(range(1)))
            runs.append((ensemble, plan.timeline.longest_step, steps, plan.case.grid.cells, []))
        # In turns, so that a busy moment on the machine slows both. The median ignores the warm-up.
        for _ in range(ROUNDS):
            for ensemble, dt, steps, cells, costs in runs:
                start = time.perf_counter()
                ensemble.advance(Segment(0.0, dt, range(ensemble.step, ensemble.step + steps), output=None))
                costs.append((time.perf_counter() - start) / (steps * cells) * 1e9)
    line, plane = (median(run[-1]) for run in runs)
    print(f"{plane / line:.2f} times the cost of a cell in one dimension (target 3): {plane:.1f} ns against {line:.1f}")


if __name__ == "__main__":
    main()
