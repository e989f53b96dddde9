"""What `forward` costs beside `run`, on a small model: for one point, and for each of many."""

import logging
import time
from collections.abc import Callable
from statistics import median

import numpy as np

import kinuq_hpc

from . import NO_ESTIMATE

SHORT = {"time": {"end": 1, "outputs": [0.25, 0.5]}}
POINTS, ROUNDS, CALLS_IN_A_TURN = 1000, 21, 5


def in_turns(*calls: Callable[[], object]) -> list[float]:
    """Milliseconds for each. A busy moment on the machine slows all, and the median ignores the warm-up."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(ROUNDS):
        for call, own in zip(calls, times, strict=True):
            start = time.perf_counter()
            for _ in range(CALLS_IN_A_TURN):
                call()
            own.append(1e3 * (time.perf_counter() - start) / CALLS_IN_A_TURN)
    return list(map(median, times))


def main() -> None:
    logging.getLogger("kinuq_hpc").setLevel(logging.ERROR)
    model, theta = kinuq_hpc.forward("linear", overrides=SHORT), np.linspace(-1, 1, POINTS)
    half_invalid = np.where(np.arange(POINTS) % 2, theta, -30)  # a negative temperature

    def run(**method: object) -> object:
        return kinuq_hpc.run("linear", overrides=SHORT | NO_ESTIMATE | {"method": method})

    call, whole = in_turns(lambda: model(theta=0.0), lambda: run(nodes=1))
    print(f"{whole / call:.1f} times cheaper than a run for one point (target 5): {call:.2f} ms against {whole:.1f}")
    call, invalid, whole, fixed = in_turns(
        lambda: model(theta=theta),
        lambda: model(theta=half_invalid),
        lambda: run(name="mc", samples=POINTS + 2),
        lambda: run(name="mc", samples=2),
    )
    samples = whole - fixed
    print(
        f"{call / samples:.2f} of the cost of Monte Carlo's samples, without that run's set-up, for {POINTS:,} points "
        f"(target 1): {call:.1f} ms against {samples:.1f}"
    )
    print(f"{invalid / call:.2f} times that if every other point is invalid")


if __name__ == "__main__":
    main()
