"""What the search for a tolerance adds to a run, and how near the least cost its choice is.

The first is the time of the run with the tolerance over that of its stored case. For the second, each size of the
stored case is lowered in turn for as long as the stated error stays within the tolerance.
"""

import argparse
import json
import logging
import math
import re
import time
import tomllib
from statistics import median
from typing import Any

import kinuq_hpc
from kinuq_hpc.case.overrides import with_overrides

TARGET, ROUNDS, SHRINKING = 1.5, 5, 0.88
_UNIFORM = {"distribution": "uniform", "low": -1, "high": 1}
_WIDE = {"grid.w.min": -4.5, "grid.w.max": 4.5, "time": {"end": 6, "outputs": [1, 3]}}
_THREE_INPUTS = {
    "random": dict.fromkeys(("theta", "push", "share"), _UNIFORM),
    "model.alpha": "0.5 + 0.2*push",
    "model.diffusion": "0.2 + 0.05*theta",
    "model.initial": "exp(-8*(x-5)**2) * (exp(-2*(w-1.5)**2) + (0.5 + 0.2*share)*exp(-2*(w+1.5)**2))",
}
_TWO_INPUTS = {"random.noise": _UNIFORM, "model.sigma2": "0.2 + 0.1*noise"}
# label: a bundled case, changes to it, and a tolerance that takes about 100 solves
CASES: dict[str, tuple[str, dict[str, Any], float]] = {
    "kinetic, collocation": ("flocking", _WIDE | _THREE_INPUTS, 3e-4),
    "kinetic, sparse grid": ("flocking", _WIDE | _THREE_INPUTS | {"method": {"name": "sparse-grid"}}, 1e-2),
    "kinetic, mc": ("flocking", _WIDE | {"method": {"name": "mc"}}, 5e-2),
    "kinetic, Sobol points": ("flocking", _WIDE | {"method": {"name": "mc", "points": "sobol"}}, 2e-2),
    "homogeneous, collocation": ("opinion", _TWO_INPUTS, 1e-7),
    "homogeneous, mc": ("opinion", {"method": {"name": "mc"}}, 6e-2),
}


def timed(case: Any, overrides: dict[str, Any] | None = None) -> float:
    start = time.process_time()
    kinuq_hpc.run(case, overrides=overrides)
    return time.process_time() - start


def work(result: kinuq_hpc.Result) -> float:
    """Count the solves times the cells times the steps."""
    case = tomllib.loads(result.case)
    schedule = case["time"]["step"]
    ends = [start for start, _ in schedule[1:]] + [case["time"]["end"]]
    steps = sum((end - start) / step for (start, step), end in zip(schedule, ends, strict=True))
    return float(result.samples[0] * math.prod(axis["cells"] for axis in case["grid"].values()) * steps)


def smaller(case: dict[str, Any]) -> list[dict[str, Any]]:
    """List the changes that make one size of a stored case a little smaller."""
    method = case["method"]
    changes = [{f"grid.{name}.cells": int(SHRINKING * axis["cells"])} for name, axis in case["grid"].items()]
    changes += [{"time.step": [[start, step / SHRINKING] for start, step in case["time"]["step"]]}]
    changes += [{f"method.nodes.{name}": nodes - 1} for name, nodes in method.get("nodes", {}).items() if nodes > 2]
    counts = {"level": method.get("level", 0) - 1, "samples": int(SHRINKING * method.get("samples", 0))}
    return changes + [{f"method.{key}": count} for key, count in counts.items() if count > 1 and key in method]


def least_work(result: kinuq_hpc.Result, tolerance: float) -> float:
    while True:
        case = tomllib.loads(result.case)
        others = [kinuq_hpc.run(with_overrides(case, change)) for change in smaller(case)]
        if not (within := [other for other in others if other.total_error.max() <= tolerance]):  # type: ignore[union-attr]
            return work(result)
        result = min(within, key=lambda other: other.total_error.max())  # type: ignore[union-attr]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="a regular expression, such as 'kinetic'")
    parser.add_argument("--least", action="store_true", help="also look for cheaper runs, which takes minutes")
    options = parser.parse_args()
    logging.getLogger("kinuq_hpc").setLevel(logging.ERROR)
    for label, (name, changes, tolerance) in CASES.items():
        if not re.search(options.pattern, label):
            continue
        overrides = changes | {"accuracy.tolerance": tolerance}
        result = kinuq_hpc.run(name, overrides=overrides)  # loads the kernels
        # In turns, so that a busy moment on the machine slows both.
        pairs = [(timed(name, overrides), timed(tomllib.loads(result.case))) for _ in range(ROUNDS)]
        whole, bare = map(median, zip(*pairs, strict=True))
        runs = 1 + len(json.loads(str(result.attrs["choice"]))["earlier"])
        excess = f"; {work(result) / least_work(result, tolerance):.2f} times the least work" if options.least else ""
        print(
            f"{whole / bare:.2f} times (target {TARGET}): {whole:.3f} s against {bare:.3f} s for {label} to "
            f"{tolerance:g}, {result.samples[0]} solves in {runs} run(s){excess}",
            flush=True,
        )


if __name__ == "__main__":
    main()
