"""Where a step's time goes, and how far that is from what this processor's arithmetic allows.

The limit is a loop with the step's count of multiplications and divisions, but with no loads, stores or waits.
Additions are left out, as some processors have other units for them.
"""

import time
from collections.abc import Callable
from contextlib import closing
from statistics import median

import numba
import numpy as np

from kinuq_hpc.arrays import Floats
from kinuq_hpc.solver.kernels.advection import PeriodicLines, advect_lines
from kinuq_hpc.solver.kernels.moments import MomentData, update_moments
from kinuq_hpc.solver.kernels.native import call
from kinuq_hpc.solver.kernels.time_loop import Solves
from kinuq_hpc.solver.kernels.vectors import WIDTH, one_vector, two_vectors
from kinuq_hpc.solver.timeline import Segment

from .step import swarm

REPEATS, ROUNDS = 100, 51
# For each cell, counted in the machine code of the inner loops: multiplications, fused or not, with minima and
# maxima; and divisions.
OPERATIONS = {"transport": (31, 1), "first solve": (9, 1), "second solve": (15, 2), "mean velocity": (4, 0)}


@numba.njit(fastmath={"contract"}, error_model="numpy")
def _arithmetic(values: Floats, cells: int) -> None:
    """14 multiplications and a division for each vector, which is about a quarter of a step."""
    a, b, c, d = (
        values[0, two_vectors(0)],
        values[1, two_vectors(0)],
        values[2, two_vectors(0)],
        values[3, two_vectors(0)],
    )
    e, f, g, gain = values[4, two_vectors(0)], values[5, two_vectors(0)], values[6, two_vectors(0)], values[7, 0]
    quotient, other = values[7, one_vector(0)], values[6, one_vector(0)]
    for _ in range(2 * REPEATS * cells // WIDTH):
        a, b, c, d, e, f, g = a * gain, b * gain, c * gain, d * gain, e * gain, f * gain, g * gain
        a, b, c, d, e, f, g = a * gain, b * gain, c * gain, d * gain, e * gain, f * gain, g * gain
        quotient, other = gain / quotient, gain / other
    values[0, two_vectors(0)], values[1, one_vector(0)] = a + b + c + d + e + f + g, quotient + other


@numba.njit
def _transport(f: Floats, transport: PeriodicLines, dt: float, target: Floats) -> None:
    for _ in range(REPEATS):
        advect_lines(f, transport, dt, target)


@numba.njit
def _solve(solves: Solves, stages: int) -> None:
    for _ in range(REPEATS):
        for stage in range(stages):
            call(solves[stage])


@numba.njit
def _mean_velocity(f: Floats, moments: MomentData) -> None:
    for _ in range(REPEATS):
        update_moments(f, moments, False)
        update_moments(f, moments, True)


def main() -> None:
    plan, batch, solver = swarm()
    with closing(solver):
        dt, cells, shape = plan.timeline.longest_step, batch.f.size, batch.f.shape
        solver.advance(batch, Segment(0.0, dt, range(REPEATS), output=1))
        step = solver.collision.operator(batch, Segment(0.0, dt, range(1), None))
        work = step.stepper
        parts: dict[str, Callable[[], object]] = {
            "whole step": lambda: solver.advance(batch, Segment(0.0, dt, range(REPEATS), output=1)),
            "transport": lambda: _transport(work.x.reshape(shape), solver.transport.lines, dt, work.b.reshape(shape)),
            "first solve": lambda: _solve(work.solves, 1),
            "both solves": lambda: _solve(work.solves, 2),
            "mean velocity": lambda: _mean_velocity(work.b, step.moments),
            "arithmetic": lambda: _arithmetic(np.ones((8, 2 * WIDTH)), cells),
        }
        times: dict[str, list[float]] = {name: [] for name in parts}
        for _ in range(ROUNDS):
            for name, part in parts.items():
                start = time.perf_counter()
                part()
                times[name].append((time.perf_counter() - start) * 1e9 / (REPEATS * cells))
    cost = {name: median(values) for name, values in times.items()}
    cost["second solve"] = cost["both solves"] - cost["first solve"]
    for name, (multiplications, divisions) in OPERATIONS.items():
        print(f"{cost[name]:.2f} ns a cell for {name}: {multiplications} multiplications, {divisions} division(s)")
    whole, limit = cost["whole step"], cost["arithmetic"]
    print(f"{whole:.2f} ns for the whole step, {whole / limit:.2f} times the {limit:.2f} ns of its arithmetic alone")


if __name__ == "__main__":
    main()
