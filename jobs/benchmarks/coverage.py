"""Over many seeds: how often 1.96 standard errors hold the truth, and how control variates compare with MC and M3C."""

import logging
from typing import Any

import numpy as np

import kinuq_hpc

from . import NO_ESTIMATE

SEEDS, SAMPLES = 250, 64
UNIFORM = {"distribution": "uniform", "low": -1, "high": 1}
CASE = NO_ESTIMATE | {
    "random": {"theta": UNIFORM, "side": UNIFORM},
    "model.initial": "exp(-30*(w + 0.5)**2) + (1 + 0.3*side) * exp(-30*(w - 0.5)**2)",
    "grid.w.cells": 40,
    "time": {"end": 20, "outputs": [0.5, 2, 5]},
    "observables": {"left": "w < -0.3"},
}
METHODS: dict[str, dict[str, Any]] = {
    "mc": {"name": "mc", "samples": SAMPLES},
    "m3c": {"name": "m3c", "samples": SAMPLES},
    "control-variate": {"name": "control-variate", "samples": SAMPLES},
    "control-variate, four times the samples": {"name": "control-variate", "samples": 4 * SAMPLES},
    "control-variate, coarse": {"name": "control-variate", "samples": SAMPLES, "controls": ["coarse"]},
    "mc, Sobol": {"name": "mc", "samples": SAMPLES, "points": "sobol"},
    "control-variate, Sobol": {"name": "control-variate", "samples": SAMPLES, "points": "sobol"},
    "mc, tolerance": {"name": "mc", "tolerance": 8e-3},
    "mlmc": {"name": "mlmc", "tolerance": 8e-3},
}


def main() -> None:
    logging.getLogger("kinuq_hpc").setLevel(logging.ERROR)
    truth = kinuq_hpc.run("opinion", overrides={**CASE, "method.nodes": 24})
    errors = {}
    for label, method in METHODS.items():
        results = [kinuq_hpc.run("opinion", overrides={**CASE, "method": method | {"seed": k}}) for k in range(SEEDS)]
        distances = np.abs([result.mean - truth.mean for result in results])
        errors[label] = np.sqrt((distances**2).sum(axis=2).mean(axis=0))
        on_grid = np.average(
            (distances < 1.96 * np.array([result.stderr for result in results])).mean(axis=0), 1, truth.mean
        )
        of_observables = [
            np.mean([np.abs(one.mean - truth.observables[name].mean) < 1.96 * one.stderr for one in found], axis=0)[1:]
            for name in ("w_variance", "left")
            for found in [[result.observables[name] for result in results]]
        ]
        print(
            f"{label}: the truth is held {on_grid.min():.1%} to {on_grid.max():.1%} of the time on the grid, "
            f"{np.min(of_observables):.1%} to {np.max(of_observables):.1%} for the observables",
            flush=True,
        )
    ratios = errors["control-variate"] / np.minimum(errors["mc"], errors["m3c"])
    print(f"control-variate's error over the better of MC's and M3C's, at each output: {ratios.round(2)}")


if __name__ == "__main__":
    main()
