"""Whole bundled jobs, beside the same at order 4 on fewer cells and steps. Start-up is left out."""

import logging
import time
from typing import NamedTuple

import kinuq_hpc
from kinuq_hpc.arrays import Floats

ROUNDS, TARGET = 2, 10
# About the fewest cells and steps that state the bundled job's error. The verdict names any output with a larger one.
CELLS = {"swarming": {"x": 56, "w": 32}, "flocking-2d": {"x1": 20, "x2": 20, "w1": 16, "w2": 16}}
STEPS = {"swarming": ["adaptive"], "flocking-2d": [2, "adaptive"]}


class Job(NamedTuple):
    seconds: float  # with the choice of steps and the estimate of the error
    t: Floats
    errors: Floats


def run(case: str, overrides: dict[str, object]) -> Job:
    start = time.process_time()
    result = kinuq_hpc.run(case, overrides=overrides)
    return Job(time.process_time() - start, result.t, result.total_error)


def compare(old: Job, new: Job, label: str) -> None:
    is_worse = ~(new.errors <= old.errors)
    verdict = f"LARGER at t = {old.t[is_worse].tolist()}" if is_worse.any() else "no larger at any output"
    print(
        f"{old.seconds / new.seconds:.1f} times faster (target {TARGET}) for {label}: "
        f"{new.seconds:.2f} s against {old.seconds:.1f} s; f's total error is {verdict}"
    )
    for name, row, form in ("t", old.t, "g"), ("order 2", old.errors, ".1e"), ("order 4", new.errors, ".1e"):
        print(f"  {name:7}", *(f"{value:7{form}}" for value in row))


def main() -> None:
    logging.getLogger("kinuq_hpc").setLevel(logging.ERROR)
    for case, cells in CELLS.items():
        fourth = {"scheme.order": 4} | {f"grid.{name}.cells": count for name, count in cells.items()}
        changes = [{}, *(fourth | {"time.step": step} for step in STEPS[case])]
        # In turns. The least time leaves out the first round's loading of kernels.
        rounds = [[run(case, overrides) for overrides in changes] for _ in range(ROUNDS)]
        old, *others = (min(jobs, key=lambda job: job.seconds) for jobs in zip(*rounds, strict=True))
        for step, new in zip(STEPS[case], others, strict=True):
            compare(old, new, f"{case} on {' x '.join(map(str, cells.values()))} cells with time.step = {step}")


if __name__ == "__main__":
    main()
