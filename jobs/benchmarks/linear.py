"""A whole run of `linear` with 1000 samples on 100 cells, beside the same scheme in batched NumPy and LAPACK."""

import logging
import time
from statistics import median

import numpy as np
from scipy.linalg import lapack

import kinuq_hpc
from kinuq_hpc.arrays import Floats
from kinuq_hpc.uq.designs.samples import Samples
from kinuq_hpc.uq.inputs import Inputs
from kinuq_hpc.uq.laws import Uniform

from . import NO_ESTIMATE

SAMPLES, CELLS, END, ROUNDS = 1000, 100, 20, 5
# The baseline is at its fastest with a batch that stays in cache.
BASELINE_BATCH = 50


def plain_solve(theta: Floats, w: Floats, steps: int) -> Floats:
    """f[sample, w] at the end. The rates are formed once, and the first stage's matrix is factored once."""
    dw, theta = w[1] - w[0], theta[:, None]
    f = np.exp(-((w - 0.1) ** 2) / (0.2 + 0.01 * theta)) + np.exp(-((w + 0.1) ** 2) / (0.2 + 0.01 * theta))
    f = (f / (f.sum(axis=1, keepdims=True) * dw)).ravel()
    temperature = 0.11 + 0.005 * theta
    peclet = np.diff(w**2) / (2 * temperature)
    bernoulli = np.divide(peclet, np.expm1(peclet), out=np.ones_like(peclet), where=peclet != 0)
    # The samples lie end to end in one system, with closed faces between them.
    up, down = (
        np.pad(END / steps * temperature / dw**2 * rate, ((0, 0), (0, 1))).ravel()[:-1]
        for rate in (bernoulli, bernoulli + peclet)
    )
    outflow = np.append(up, 0) + np.append(0, down)
    factors = lapack.dgttrf(-up, 1 + outflow, -down)[:5]
    below, above = -up, -down
    for _ in range(steps):
        weight = 0.5 + 0.5 * f / lapack.dgttrs(*factors, f)[0]
        f = lapack.dgtsv(below * weight[:-1], 1 + outflow * weight, above * weight[1:], f, True, True, True, True)[3]
    return f.reshape(len(theta), -1)


def main() -> None:
    logging.getLogger("kinuq_hpc").setLevel(logging.ERROR)
    overrides = {"method": {"name": "mc", "samples": SAMPLES}, "grid.w.cells": CELLS, "time": {"end": END}}
    theta = Samples(Inputs({"theta": Uniform(-1, 1)}), SAMPLES, seed=0).take(range(SAMPLES)).values["theta"]
    rounds = []
    for _ in range(ROUNDS):  # in turns; the median ignores the warm-up
        start = time.perf_counter()
        result = kinuq_hpc.run("linear", overrides=overrides | NO_ESTIMATE)
        middle, steps = time.perf_counter(), round(END / float(result.attrs["step"]))
        batches = [plain_solve(batch, result.w, steps) for batch in np.split(theta, SAMPLES // BASELINE_BATCH)]
        rounds.append((middle - start, time.perf_counter() - middle))
    fast, slow = map(median, zip(*rounds, strict=True))
    difference = np.abs(result.mean[-1] - np.concatenate(batches).mean(axis=0)).max()
    print(
        f"{slow / fast:.1f} times faster than NumPy and LAPACK (target 10): {fast:.3f} s against {slow:.2f} s "
        f"for {SAMPLES} samples and {steps} steps; the two differ by {difference:.0e}"
    )


if __name__ == "__main__":
    main()
