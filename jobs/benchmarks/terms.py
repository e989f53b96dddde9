"""What each kind of term and scheme costs: whole runs, in nanoseconds for a cell and step of one sample."""

import logging
import time
from typing import Any

import kinuq_hpc

from . import NO_ESTIMATE

STEPS, ROUNDS = 400, 3
HOMOGENEOUS = {"w": {"min": -3, "max": 3, "cells": 100}}
FINER = {"w": {"min": -3, "max": 3, "cells": 400}}
IN_SPACE = HOMOGENEOUS | {"x": {"min": 0, "max": 10, "cells": 100}}
LINEAR = {"drift": "w"}
CONSTANT = {"interaction": "1 + theta/2"}
SHARED = {"interaction": "(1 + theta/2) * (abs(w - ws) < 1)"}
KERNEL = {"kernel": "exp(-r**2/2)"}
SWARMING = {"name": "swarming", "alpha": 0, **KERNEL}


def bounded(boundary: str) -> dict[str, Any]:
    return IN_SPACE | {"x": IN_SPACE["x"] | {"boundary": boundary}}


# label: the grid, keys of [model], keys of [scheme]
ROWS: dict[str, tuple[dict[str, Any], dict[str, Any], dict[str, str]]] = {
    "local drift": (HOMOGENEOUS, LINEAR, {}),
    "local drift, semi-implicit": (HOMOGENEOUS, LINEAR, {"stepper": "semi-implicit"}),
    "local drift, ssprk2": (HOMOGENEOUS, LINEAR, {"stepper": "ssprk2"}),
    "local drift, entropic": (HOMOGENEOUS, LINEAR, {"flux": "entropic"}),
    "constant interaction": (HOMOGENEOUS, CONSTANT, {}),
    "constant interaction, 400 cells": (FINER, CONSTANT, {}),
    "shared matrix": (HOMOGENEOUS, SHARED, {}),
    "shared matrix, 400 cells": (FINER, SHARED, {}),
    "a matrix for each sample": (HOMOGENEOUS, {"interaction": "abs(w - ws) < 1 + theta/2"}, {}),
    "in space: swarming": (IN_SPACE, SWARMING, {}),
    "in space: swarming between walls": (bounded("reflecting"), SWARMING, {}),
    "in space: swarming with inflow": (bounded("inflow"), SWARMING | {"inflow": "exp(-w**2) / 20"}, {}),
    "in space: swarming, D in t": (IN_SPACE, SWARMING | {"diffusion": "0.2 + 0.1*theta + t/100"}, {}),
    "in space: local drift": (IN_SPACE, LINEAR, {}),
    "in space: constant interaction": (IN_SPACE, CONSTANT, {}),
    "in space: that with a kernel": (IN_SPACE, CONSTANT | KERNEL, {}),
    "in space: shared matrix with a kernel": (IN_SPACE, SHARED | KERNEL, {}),
}


def nanoseconds(grid: dict[str, Any], model: dict[str, Any], scheme: dict[str, str]) -> float:
    samples = 4 if "x" in grid else 480
    initial = "exp(-w**2) * (2 + sin(0.2*pi*x))" if "x" in grid else "exp(-w**2)"
    case = {
        "model": {"name": "custom", "diffusion": "0.2 + 0.1*theta", "initial": initial, **model},
        "random": {"theta": {"distribution": "uniform", "low": -1, "high": 1}},
        "grid": grid,
        "time": {"end": STEPS * 0.002, "step": 0.002},
        "method": {"name": "mc", "samples": samples},
        "scheme": scheme,
    }
    times = []
    for _ in range(ROUNDS):
        start = time.perf_counter()
        cells = kinuq_hpc.run(case | NO_ESTIMATE).mean[0].size
        times.append(time.perf_counter() - start)
    return min(times) * 1e9 / (samples * cells * STEPS)


def main() -> None:
    logging.getLogger("kinuq_hpc").setLevel(logging.ERROR)
    costs = {label: nanoseconds(*row) for label, row in ROWS.items()}
    for label, cost in costs.items():
        print(f"{cost:5.1f} ns a cell, {cost / costs['local drift']:4.1f} times the first: {label}")


if __name__ == "__main__":
    main()
