"""What the error estimate adds to a run: its time with `accuracy.estimate` true, over that with it false."""

import argparse
import logging
import re
import time
from statistics import median
from typing import Any

import kinuq_hpc

FEW_SOLVES_TARGET, MANY_SOLVES_TARGET, MANY_SOLVES = 1.35, 1.10, 100
# Short runs get more rounds than the least, to fill the seconds.
LEAST_ROUNDS, SECONDS = 3, 2

# label: a bundled case, and changes to it
GEOMETRIES: dict[str, tuple[str, dict[str, Any]]] = {
    "homogeneous": ("opinion", {}),
    "homogeneous and fine": ("opinion", {"grid.w.cells": 1600}),
    "kinetic": ("swarming", {"time": {"end": 25, "outputs": [1, 3, 6]}}),
    "planar": ("flocking-2d", {"time": {"end": 2, "every": 1}}),
}
SOLVES: dict[str, dict[str, Any]] = {
    "1 node": {"nodes": 1},
    "8 nodes": {"nodes": 8},
    "100 samples": {"name": "mc", "samples": 100},
}
ON_A_LINE: dict[str, dict[str, Any]] = {
    "m3c, 100 samples": {"name": "m3c", "samples": 100},
    "mlmc": {"name": "mlmc", "tolerance": 1e-3},
    "galerkin": {"name": "galerkin", "degree": 6},
}


def compare(name: str, overrides: dict[str, Any]) -> str:
    def timed(estimate: bool) -> tuple[float, kinuq_hpc.Result]:
        start = time.perf_counter()
        result = kinuq_hpc.run(name, overrides=overrides | {"accuracy.estimate": estimate})
        return time.perf_counter() - start, result

    solves = timed(True)[1].samples[0]  # loads the kernels
    pairs: list[tuple[float, float]] = []
    # In turns, so that a busy moment on the machine slows both.
    while len(pairs) < LEAST_ROUNDS or sum(map(sum, pairs)) < SECONDS:
        pairs.append((timed(True)[0], timed(False)[0]))
    whole, bare = map(median, zip(*pairs, strict=True))
    target = MANY_SOLVES_TARGET if solves >= MANY_SOLVES else FEW_SOLVES_TARGET
    return (
        f"{median(on / off for on, off in pairs):.2f} times (target {target:.2f}): {whole:.3f} s against {bare:.3f} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="a regular expression, such as 'kinetic, 8'")
    pattern = parser.parse_args().pattern
    logging.getLogger("kinuq_hpc").setLevel(logging.ERROR)
    for geometry, (name, changes) in GEOMETRIES.items():
        for kind, method in (SOLVES if geometry == "planar" else SOLVES | ON_A_LINE).items():
            if re.search(pattern, label := f"{geometry}, {kind}"):
                print(f"{compare(name, changes | {'method': method})} for {label}", flush=True)


if __name__ == "__main__":
    main()
