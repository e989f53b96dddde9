"""Improves the rungs of ladders.csv by a random local search. Run it again after a change to a solver:

    python -m jobs.benchmarks.peers.search kinuq --seconds 20

Orders stay as the file gives them. To add a rung, add a line with any setting.
"""

import argparse
import time
from collections.abc import Callable
from functools import cache

import numpy as np

from kinuq_hpc import InputError, RunError

from .problem import Setting, W
from .roster import PROBLEMS, SOLVERS, Rung, read_ladders, write_ladders
from .truth import truth

# How the number of points in x moves. A real Fourier series has an odd number of terms, in even storage in Dedalus.
_STRIDE_IN_X = {"etd": 2, "lawson": 2, "dedalus": 2}
_CAN_HALVE = "kinuq", "kinuq-2", "etd", "lawson", "dedalus"
_MARGIN = 0.98  # so that a rung holds on another processor


def moved(setting: Setting, solver: str, changes: np.ndarray) -> Setting:
    """Change the first fields by these shares, rounded away from 0; the ends of w by less, as tails fall steeply."""

    def count(value: int, change: float, stride: int = 1) -> int:
        return max(value + stride * int(np.sign(change) * np.ceil(abs(change) * value / stride)), min(value, 1))

    x, w, steps, low, high, halvings = changes
    ends = np.array([setting.w_min * (1 + low / 3), setting.w_max * (1 + high / 3)]).clip(W.min, W.max).round(2)
    return setting._replace(
        x_cells=max(count(setting.x_cells, x, _STRIDE_IN_X.get(solver, 1)), 4 + setting.x_cells % 2),
        w_cells=count(setting.w_cells, w),
        steps=count(setting.steps, steps),
        w_min=float(ends[0]),
        w_max=float(ends[1]),
        halvings=max(0, setting.halvings + int(np.sign(halvings))) if solver in _CAN_HALVE else 0,
    )


def errors_of(rung: Rung) -> Callable[[Setting], float]:
    solver, problem = SOLVERS[rung.solver], PROBLEMS[rung.problem]

    @cache
    def error(setting: Setting) -> float:
        if setting.halvings >= setting.steps:
            return np.inf
        try:
            with np.errstate(all="ignore"):
                found = solver.prepare(problem, setting).answer().error(truth(solver.posed(problem)))
        except (InputError, RunError):
            return np.inf
        return found if np.isfinite(found) else np.inf

    return error


def cheapest(rung: Rung, best: Setting, seconds: float, random: np.random.Generator) -> tuple[Setting, float]:
    error, work, bound = errors_of(rung), SOLVERS[rung.solver].work, _MARGIN * rung.error
    most = 100 * work(best)
    while error(best) > bound:
        if work(best) > most:
            raise SystemExit(f"{rung} is out of reach: {error(best):.1e} at {best}")
        growths = [*np.eye(3, 6) * 0.15, np.array([0, 1, 0, 2, 2, 0]) * 0.06, np.array([1, 1, 1, 1, 1, 0]) * 0.05]
        larger = [moved(best, rung.solver, growth) for growth in growths]
        best = min(larger, key=error) if min(map(error, larger)) < 0.97 * error(best) else larger[-1]

    def merit(setting: Setting) -> float:  # error to spare is worth a little, since it can be traded for work later
        return work(setting) * error(setting) ** 0.1

    current, deadline = best, time.monotonic() + seconds
    while time.monotonic() < deadline:
        changes = random.normal(size=6) * random.choice([0.03, 0.1, 0.25]) * (random.random(6) < 0.35)
        trial = moved(current, rung.solver, changes)
        if work(trial) <= 1.03 * work(best) and error(trial) <= bound:
            if work(trial) < work(best) or merit(trial) < merit(current):
                current = trial
            best = min(best, trial, key=lambda setting: (work(setting), error(setting)))
    return best, error(best)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("solvers", nargs="+", choices=SOLVERS)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    parser.add_argument("--errors", nargs="+", type=float)
    parser.add_argument("--seconds", type=float, default=10, help="for each rung")
    options, random = parser.parse_args(), np.random.default_rng()
    for rung, setting in read_ladders().items():
        is_wanted = rung.solver in options.solvers and rung.problem in options.problems
        if is_wanted and rung.error in (options.errors or [rung.error]):
            best, error = cheapest(rung, setting, options.seconds, random)
            write_ladders(read_ladders() | {rung: best})
            share = SOLVERS[rung.solver].work(best) / SOLVERS[rung.solver].work(setting)
            print(f"{rung.solver}, {rung.problem}: {error:.2e} at {best}, for {share:.2f} of the work", flush=True)


if __name__ == "__main__":
    main()
