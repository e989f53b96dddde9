"""What a cell and step cost at either order, with this processor's vectors and with AVX2 alone.

The two kinds of vectors need a process each. Those take turns, and answer each line of input with their timings.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from statistics import median

from kinuq_hpc.solver.kernels.jit import processor
from kinuq_hpc.solver.kernels.vectors import WIDTH

from .step import advance, swarm

ROUNDS = 31
_FOURTH = {"scheme.order": 4, "time.step": 0.3, "grid.x.cells": 64, "grid.w.cells": 96}
# Each has its changes to `swarming`, and its steps to t = 6.
STEPS = {
    "order 2": ({}, 180),
    "order 4": (_FOURTH, 20),
    "order 4, D in w": (_FOURTH | {"model.diffusion": "0.2 + w**2/100"}, 20),
}


def serve() -> None:
    with ExitStack() as stack:
        solves = {name: swarm(changes) for name, (changes, _) in STEPS.items()}
        initial = {name: batch.f.copy() for name, (_, batch, _) in solves.items()}
        for _, _, solver in solves.values():
            stack.enter_context(closing(solver))
        for _ in sys.stdin:
            nanoseconds = {}
            for name, (_, batch, solver) in solves.items():
                steps, start = STEPS[name][1], time.perf_counter()
                advance(solver, batch, initial[name], 6 / steps, steps)
                nanoseconds[name] = (time.perf_counter() - start) * 1e9 / (steps * batch.f.size)
            print(json.dumps(nanoseconds), flush=True)


def main() -> None:
    features = ",".join(
        f"-{name[1:]}" if "avx512" in name or "avx10" in name else name for name in processor()[1].split(",")
    )
    settings = [{}, {"NUMBA_CPU_NAME": "znver3", "NUMBA_CPU_FEATURES": features}][: 2 if WIDTH == 8 else 1]
    command, pipes = [sys.executable, "-m", __spec__.name, "--serve"], subprocess.PIPE
    with ExitStack() as stack:
        servers = [
            stack.enter_context(subprocess.Popen(command, stdin=pipes, stdout=pipes, text=True, env=os.environ | own))
            for own in settings
        ]
        rounds = [[] for _ in servers]
        for _ in range(ROUNDS):
            for server, own in zip(servers, rounds, strict=True):
                print(file=server.stdin, flush=True)
                own.append(json.loads(server.stdout.readline()))
    for name in STEPS:
        native, *narrow = (median(timings[name] for timings in own) for own in rounds)
        beside = f"; {narrow[0] / native:.2f} times that with AVX2 alone (target 1.8)" if narrow else ""
        print(f"{name}: {native:.1f} ns a cell and step{beside}")


if __name__ == "__main__":
    serve() if "--serve" in sys.argv else main()
