"""Bundled cases with their own steps and with adaptive ones: python -m jobs.benchmarks.adaptive [CASE ...]

Times are the processor's for a whole run, with its pilot and its estimate of the error but without start-up.
"""

import logging
import sys
import time
import tomllib
from typing import Any

import kinuq_hpc
from kinuq_hpc.case.case import Case
from kinuq_hpc.study.plan import Plan

ADAPTIVE = {"time.step": "adaptive"}
# The cells with which the fourth order is about as accurate as the bundled case.
CELLS: dict[str, dict[str, int]] = {
    "wealth": {"w": 80},
    "swarming": {"x": 56, "w": 40},
    "flocking": {"x": 56, "w": 44},
    "flocking-2d": {"x1": 24, "x2": 24, "w1": 18, "w2": 18},
}


def report(name: str, label: str, overrides: dict[str, Any]) -> str:
    kinuq_hpc.run(name, overrides=overrides | {"time.end": 0.01, "time.outputs": []})  # loads the kernels
    start = time.process_time()
    result = kinuq_hpc.run(name, overrides=overrides)
    seconds, steps = time.process_time() - start, Plan(Case.from_tables(tomllib.loads(result.case))).timeline.steps
    assert result.total_error is not None
    errors = " ".join(f"{error:.0e}" for error in result.total_error[1:])
    return f"{name:12} {label:18} {steps:6} steps {seconds:7.2f} s   total_error {errors}"


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for name in sys.argv[1:] or CELLS:
        fourth = {"scheme.order": 4} | {f"grid.{axis}.cells": cells for axis, cells in CELLS[name].items()}
        runs = {"as bundled": {}, "adaptive": ADAPTIVE, "order 4": fourth, "order 4, adaptive": fourth | ADAPTIVE}
        for label, overrides in runs.items():
            print(report(name, label, overrides), flush=True)
