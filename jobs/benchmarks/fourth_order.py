"""Whole bundled jobs, beside the same at order 4 with adaptive steps on fewer cells. Start-up is left out."""

import logging
import time
from typing import NamedTuple

import kinuq_hpc
from kinuq_hpc.arrays import Floats

ROUNDS, TARGET = 2, 10
# About the fewest cells that state the bundled job's error; the verdict names any output where theirs is larger.
CELLS = {"swarming": {"x": 64, "w": 42}, "flocking-2d": {"x1": 20, "x2": 20, "w1": 16, "w2": 16}}


class Job(NamedTuple):
    seconds: float  # with the choice of steps and the estimate of the error
    t: Floats
    errors: Floats


def run(case: str, overrides: dict[str, object]) -> Job:
    start = time.process_time()
    result = kinuq_hpc.run(case, overrides=overrides)
    return Job(time.process_time() - start, result.t, result.total_error)


def main() -> None:
    logging.getLogger("kinuq_hpc").setLevel(logging.ERROR)
    for case, cells in CELLS.items():
        fourth = {"scheme.order": 4, "time.step": "adaptive"} | {f"grid.{name}.cells": n for name, n in cells.items()}
        # In turns. The least time leaves out the first round's loading of kernels.
        pairs = [(run(case, {}), run(case, fourth)) for _ in range(ROUNDS)]
        old, new = (min(jobs, key=lambda job: job.seconds) for jobs in zip(*pairs, strict=True))
        is_worse = ~(new.errors <= old.errors)
        verdict = f"LARGER at t = {old.t[is_worse].tolist()}" if is_worse.any() else "no larger at any output"
        print(
            f"{old.seconds / new.seconds:.1f} times faster for {case} (target {TARGET}): {new.seconds:.2f} s on "
            f"{' x '.join(map(str, cells.values()))} cells against {old.seconds:.1f} s; f's total error is {verdict}"
        )
        for label, row, form in ("t", old.t, "g"), ("order 2", old.errors, ".1e"), ("order 4", new.errors, ".1e"):
            print(f"  {label:7}", *(f"{value:7{form}}" for value in row))


if __name__ == "__main__":
    main()
