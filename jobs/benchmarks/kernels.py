"""What ten times the cells cost a step, in x under each kind of kernel and in w under each kind of pair."""

import argparse
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from kinuq_hpc.arrays import Floats
from kinuq_hpc.case.case import Case
from kinuq_hpc.parallel.mpi import MPI
from kinuq_hpc.points import Points
from kinuq_hpc.solver.batch import Batch
from kinuq_hpc.solver.linear.petsc_session import start_linear_solver
from kinuq_hpc.solver.solver import Solver
from kinuq_hpc.solver.timeline import Segment
from kinuq_hpc.study.plan import Plan

CELLS, CELLS_IN_A_ROUND, STEP = (100, 1000, 10_000), 2 * 10**6, 1e-3
SWARM = {"name": "swarming", "alpha": 1, "diffusion": 0.3, "initial": "exp(-2*(w-1)**2) * (2 + cos(pi*x/5))"}
LONELY = {"initial": "exp(-2*(w-1)**2 - 20*(x - 4)**2)"}
CUSTOM = {"name": "custom", "diffusion": "0.2 + 0.1*theta", "initial": "exp(-9*(w - 0.2)**2)"}
OPINION = {"name": "opinion", "sigma2": "0.02 + 0.01*theta", "initial": CUSTOM["initial"]}

# label: the axis that is refined, keys of [model], and the boundary in x
ROWS: dict[str, tuple[str, dict[str, Any], str]] = {
    "local": ("x", SWARM | {"kernel": "local"}, "periodic"),
    "constant": ("x", SWARM | {"kernel": 1}, "periodic"),
    "Gaussian": ("x", SWARM | {"kernel": "exp(-r**2/2)"}, "periodic"),
    "Gaussian between walls": ("x", SWARM | {"kernel": "exp(-r**2/2)"}, "reflecting"),
    "narrow Gaussian, nearly empty": ("x", SWARM | LONELY | {"kernel": "exp(-100*r**2)"}, "periodic"),
    "top hat": ("x", SWARM | {"kernel": "r < 2.5 + theta"}, "periodic"),
    "power law": ("x", SWARM | {"kernel": "r**-0.5"}, "periodic"),
    "no pairs": ("w", CUSTOM | {"interaction": 1}, ""),
    "granular potential": ("w", CUSTOM | {"potential": "abs(z)**3"}, ""),
    "logarithmic potential": ("w", CUSTOM | {"potential": "z**2 - log(abs(z))/9"}, ""),
    "bounded confidence": ("w", OPINION | {"interaction": "abs(w - ws) < 0.43"}, ""),
    "uncertain confidence": ("w", OPINION | {"interaction": "abs(w - ws) < 0.43 + theta/9"}, ""),
    "Gaussian confidence": ("w", OPINION | {"interaction": "exp(-4*(w - ws)**2)"}, ""),
}


def advance(solver: Solver, batch: Batch, initial: Floats, steps: int) -> float:
    """The seconds for one step of one sample."""
    batch.f[:] = initial
    start = time.process_time()
    solver.advance(batch, Segment(0.0, STEP, range(steps), output=1))
    return (time.process_time() - start) / (steps * batch.equation.samples)


def timer(label: str, cells: int, order: int, samples: int, stack: ExitStack) -> Callable[[], float]:
    axis, model, boundary = ROWS[label]
    x = {"min": 0, "max": 10, "cells": cells, "boundary": boundary}
    grid = (
        {"x": x, "w": {"min": -3, "max": 3, "cells": 64}}
        if axis == "x"
        else {"w": {"min": -1, "max": 1, "cells": cells}}
    )
    tables = {
        "model": model,
        "random": {"theta": {"distribution": "uniform", "low": -1, "high": 1}},
        "grid": grid,
        "time": {"end": 1, "step": STEP},
        "method": {"name": "collocation"},
        "scheme": {"order": order},
    }
    plan = Plan(Case.from_tables(tables))
    model, thetas = plan.discretisation.model, np.linspace(-0.9, 0.9, 1 if axis == "x" else samples)
    points = Points("sample", np.arange(len(thetas)), {"theta": thetas}, np.ones(len(thetas)))
    batch = Batch(model.equation(points), plan.case.scheme)
    model.initial.fill(batch.f, points)
    solver = Solver(batch.equation, plan.case.scheme, start_linear_solver([], MPI.COMM_SELF))
    stack.enter_context(closing(solver))
    return partial(
        advance, solver, batch, batch.f.copy(), max(2, CELLS_IN_A_ROUND // (batch.f.size * (order - 1) ** 2))
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("labels", nargs="*", default=list(ROWS))
    parser.add_argument("--orders", type=int, nargs="+", default=[2, 4])
    parser.add_argument("--samples", type=int, default=8, help="in a batch without x")
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    for order in options.orders:
        for label in options.labels:
            with ExitStack() as stack:
                timers = [timer(label, cells, order, options.samples, stack) for cells in CELLS]
                # In turns, so that a busy moment on the machine slows all.
                times = list(map(min, zip(*([own() for own in timers] for _ in range(options.rounds)), strict=True)))
            ratios = " and ".join(f"{finer / coarser:4.1f}" for coarser, finer in pairwise(times))
            print(
                f"{ratios} times (target 13) from {times[0] * 1e6:5.1f} us at 100 cells in {ROWS[label][0]}, "
                f"order {order}: {label}",
                flush=True,
            )


if __name__ == "__main__":
    main()
