"""The CPU time that each method takes to reach the error of a long plain Monte Carlo run."""

import logging
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import kinuq_hpc

from . import NO_ESTIMATE

UNIFORM = {"distribution": "uniform", "low": -1, "high": 1}
FIVE_INPUTS = {
    "random": dict.fromkeys(("compromise", "noise", "left", "right", "balance"), UNIFORM),
    "model.interaction": "0.75 + compromise/4",
    "model.sigma2": "0.2 + 0.04*noise",
    "model.initial": "exp(-30*(w + 0.5 + 0.05*left)**2) + (1 + 0.2*balance) * exp(-30*(w - 0.5 - 0.05*right)**2)",
}
# label: a bundled case, changes to it, Monte Carlo's samples, and the nodes of the reference
CASES: dict[str, tuple[str, dict[str, Any], int, int]] = {
    "opinion with five inputs": ("opinion", FIVE_INPUTS, 100_000, 5),
    "flocking at t = 25": ("flocking", {"time": {"end": 25}}, 640, 10),
}
SAMPLING = {
    "m3c": {"name": "m3c"},
    "control-variate": {"name": "control-variate"},
    "control-variate, coarse": {"name": "control-variate", "controls": ["coarse"]},
    "mlmc": {"name": "mlmc"},
    "mc, Sobol": {"name": "mc", "points": "sobol"},
    "control-variate, Sobol": {"name": "control-variate", "points": "sobol"},
    "mlmc, Sobol": {"name": "mlmc", "points": "sobol"},
}


def timed(name: str, changes: dict[str, Any], method: dict[str, Any]) -> tuple[kinuq_hpc.Result, float]:
    """The median of five where that is affordable."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 3:
        start = time.process_time()
        result = kinuq_hpc.run(name, overrides={**changes, **NO_ESTIMATE, "method": method})
        times.append(time.process_time() - start)
    return result, float(np.median(times))


def size(field: np.ndarray, result: kinuq_hpc.Result) -> float:
    """The L1 norm at the worst output."""
    return float(np.abs(field).reshape(len(field), -1).sum(axis=1).max() / result.mean[0].sum())


def compare(name: str, changes: dict[str, Any], samples: int, nodes: int) -> Iterator[str]:
    reference = kinuq_hpc.run(
        name, overrides={**changes, **NO_ESTIMATE, "method": {"name": "collocation", "nodes": nodes}}
    ).mean
    plain, baseline = timed(name, changes, {"name": "mc", "samples": samples})
    goal = size(plain.stderr, plain)

    def line(label: str, result: kinuq_hpc.Result, seconds: float) -> str:
        solves = result.samples[:1] if result.levels is None else result.levels.samples
        stderr = "" if result.stderr is None else f", stderr {size(result.stderr, result):.1e}"
        return (
            f"{baseline / seconds:.3g} times less for {label}: {seconds:.3g} s, {' + '.join(map(str, solves))} solves, "
            f"error {size(result.mean - reference, result):.1e}{stderr}"
        )

    yield line("mc", plain, baseline)
    for label, method in SAMPLING.items():
        yield line(label, *timed(name, changes, {**method, "tolerance": goal, "max_samples": 10**6}))
    # A normal error is on average this share of its standard deviation.
    expected_error = goal * (2 / np.pi) ** 0.5
    for method, key in (("collocation", "nodes"), ("sparse-grid", "level")):
        for count in range(1, nodes):
            result, seconds = timed(name, changes, {"name": method, key: count})
            if size(result.mean - reference, result) <= expected_error:
                yield line(f"{method}, {key} = {count}", result, seconds)
                break


def main() -> None:
    logging.getLogger("kinuq_hpc").setLevel(logging.ERROR)
    for label, case in CASES.items():
        for line in compare(*case):
            print(f"{label}: {line}", flush=True)


if __name__ == "__main__":
    main()
