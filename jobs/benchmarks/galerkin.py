"""Galerkin beside collocation on the same flux: the least work with which each gets the variance to a tolerance."""

import logging
import time
from typing import Any

import numpy as np

import kinuq_hpc

from . import NO_ESTIMATE

TOLERANCE, ROUNDS = 1e-4, 3
UNIFORM = {"distribution": "uniform", "low": -1, "high": 1}
MANY = [f"a{k}" for k in range(5)]
# label: a bundled case, changes to it, and a degree that is converged
CASES: dict[str, tuple[str, dict[str, Any], int]] = {
    "opinion": ("opinion", {"time": {"end": 5}}, 12),
    "wealth": ("wealth", {"time": {"end": 5}, "model.sigma2": "0.1 + 0.05*theta"}, 12),
    "swarming": ("swarming", {"time": {"end": 6}, "random.theta": UNIFORM}, 10),
    "linear, five inputs in the data": (
        "linear",
        {
            "random": dict.fromkeys(MANY, UNIFORM),
            "model.temperature": 0.11,
            "model.initial": f"exp(-5*w**2 + 0.5*({' + '.join(f'{a}*sin({k + 1}*w)' for k, a in enumerate(MANY))}))",
            "grid.w.cells": 200,
            "time": {"end": 5},
        },
        6,
    ),
}


def timed(name: str, changes: dict[str, Any], rounds: int, method: dict[str, Any]) -> tuple[kinuq_hpc.Result, float]:
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        result = kinuq_hpc.run(name, overrides={**changes, **NO_ESTIMATE, "scheme.flux": "central", "method": method})
        times.append(time.perf_counter() - start)
    return result, min(times)


def cheapest(name: str, changes: dict[str, Any], method: str, key: str, converged: int) -> tuple[int, float]:
    """The solves or modes, and the seconds. Each method is judged by its own limit, as their time steppers differ."""
    limit = timed(name, changes, 1, {"name": method, key: converged})[0].variance[-1]
    for size in range(1, converged):
        result, _ = timed(name, changes, 1, {"name": method, key: size})
        if np.abs(result.variance[-1] - limit).sum() < TOLERANCE * limit.sum():
            return int(result.samples[0]), timed(name, changes, ROUNDS, {"name": method, key: size})[1]
    raise SystemExit(f"{name} did not converge under {method}")


def main() -> None:
    logging.getLogger("kinuq_hpc").setLevel(logging.ERROR)
    for label, (name, changes, degree) in CASES.items():
        modes, intrusive = cheapest(name, changes, "galerkin", "degree", degree)
        nodes, plain = cheapest(name, changes, "collocation", "nodes", degree + 1)
        print(
            f"{intrusive / plain:.2g} times collocation's time on {label}: "
            f"{intrusive:.3f} s with {modes} modes against {plain:.3f} s with {nodes} nodes"
        )


if __name__ == "__main__":
    main()
