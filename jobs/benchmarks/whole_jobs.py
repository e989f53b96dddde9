"""Benchmarks that start whole processes, as a user does. Each yields its lines of the report."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from kinuq_hpc import load

from . import scale

TINY = ("grid.x.cells=16", "grid.w.cells=16", "time.end=1", "method.samples=4")
REPEATS = 3
IN_SPACE = (
    "model.diffusion=0.2 + sin(x1 + x2)/20",
    "model.diffusion=0.2 + sin(x1 + x2 + t)/20",
    "model.alpha=1 + sin(x1 + x2)/2",
    "model.diffusion=0.2 + sin(x1 + x2 + w1 + w2)/20",
)


class Cost(NamedTuple):
    seconds: float
    megabytes: float


class Jobs:
    def __init__(self, launcher: list[str], folder: Path, peers: list[str]) -> None:
        self._launcher = launcher
        self._folder = folder
        self._peers = peers
        self._run(*TINY, "accuracy.estimate=true")  # fills the kernel cache

    def _run(
        self, *settings: str, ranks: int = 0, flags: Sequence[str] = (), case: str = "swarming", **variables: str
    ) -> Cost:
        """Run a bundled case, without a launcher unless `ranks` is given, and by default without the error estimate."""
        command = [*self._launcher, "-n", str(ranks)] if ranks else []
        command += [sys.executable, "-m", "kinuq_hpc", "run", case, "--force", *flags]
        command += [f"--set={setting}" for setting in ("accuracy.estimate=false", *settings)]
        log = self._folder / "log"
        start = time.perf_counter()
        with log.open("w") as stream:
            job = subprocess.Popen(command, cwd=self._folder, env=os.environ | variables, stdout=stream, stderr=stream)
            _, job.returncode, usage = os.wait4(job.pid, 0)
        if job.returncode:
            raise SystemExit(log.read_text())
        return Cost(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6)

    @staticmethod
    def _module(name: str, *arguments: str, python: str = sys.executable) -> Iterator[str]:
        """In a process of its own: one that has started MPI cannot call a launcher."""
        command = [python, "-m", f"{__package__}.{name}", *arguments]
        yield from subprocess.check_output(command, text=True).splitlines()

    def peers(self) -> Iterator[str]:
        return self._module("peers", *self._peers, python=f"{sys.prefix}/peers/bin/python")

    def fourth_order(self) -> Iterator[str]:
        return self._module("fourth_order")

    def orders(self) -> Iterator[str]:
        return self._module("orders")

    def adaptive(self) -> Iterator[str]:
        return self._module("adaptive")

    def transport(self) -> Iterator[str]:
        return self._module("transport")

    def limit(self) -> Iterator[str]:
        return self._module("limit")

    def step(self) -> Iterator[str]:
        return self._module("step")

    def linear(self) -> Iterator[str]:
        return self._module("linear")

    def paths(self) -> Iterator[str]:
        return self._module("paths")

    def terms(self) -> Iterator[str]:
        return self._module("terms")

    def kernels(self) -> Iterator[str]:
        return self._module("kernels")

    def forward(self) -> Iterator[str]:
        return self._module("forward")

    def methods(self) -> Iterator[str]:
        return self._module("methods")

    def coverage(self) -> Iterator[str]:
        return self._module("coverage")

    def verification(self) -> Iterator[str]:
        return self._module("verification")

    def estimate(self) -> Iterator[str]:
        return self._module("estimate")

    def tolerance(self) -> Iterator[str]:
        return self._module("tolerance")

    def plane(self) -> Iterator[str]:
        def one_sample(cells: int, end: float, ranks: int, *changes: str) -> Cost:
            settings = [f"grid.{name}.cells={cells}" for name in ("x1", "x2", "w1", "w2")]
            settings += ["method.nodes=1", f"time={{ end = {end} }}", *changes]
            return self._run(*settings, ranks=ranks, flags=[f"--ranks-per-sample={ranks}"], case="flocking-2d")

        one_sample(8, 0.1, 1)  # fills the kernel cache
        yield from self._module("plane")
        pairs = [[one_sample(48, 8, ranks) for ranks in (1, 2)] for _ in range(REPEATS)]
        one, two = (Cost(*map(median, zip(*costs, strict=True))) for costs in zip(*pairs, strict=True))
        yield (
            f"{one.seconds / two.seconds:.2f} times faster with one sample on two ranks (target 1.6): "
            f"the whole job, {two.seconds:.1f} s against {one.seconds:.1f} s"
        )
        alone, each = (cost.megabytes - one_sample(8, 0.1, ranks).megabytes for ranks, cost in ((1, one), (2, two)))
        yield f"{alone / (8 * 48**4 / 1e6):.2f} copies of f (target 3): {alone:.0f} MB more than at 8^4 cells"
        yield f"{each / alone:.2f} of that on each of two ranks (target about 0.5): {each:.0f} MB"
        for change in IN_SPACE:
            extra = one_sample(48, 0.05, 1, change).megabytes - one_sample(8, 0.05, 1, change).megabytes
            yield f"{extra / (8 * 48**4 / 1e6):.2f} copies of f with {change}"

    def ranks(self) -> Iterator[str]:
        pairs = [(self._run(ranks=1).seconds, self._run(ranks=2).seconds) for _ in range(5)]
        one, two = map(median, zip(*pairs, strict=True))
        yield f"{one / two:.2f} times faster on two ranks (target 1.9): the whole job, {two:.1f} s against {one:.1f} s"

    def samples(self) -> Iterator[str]:
        counts = 20, 80, 320
        runs = [[self._attributes("time.end=25", f"method.samples={n}", ranks=1) for n in counts] for _ in range(5)]
        least, middle, most = (median(run["wall_time"] for run in same) for same in zip(*runs, strict=True))
        early, late = (middle - least) / (counts[1] - counts[0]), (most - middle) / (counts[2] - counts[1])
        yield (
            f"{late / early:.2f} times the time for each further sample (target 1): {late * 1e3:.1f} ms from "
            f"{counts[1]} to {counts[2]}, against {early * 1e3:.1f} ms from {counts[0]}"
        )

    def fm3c(self) -> Iterator[str]:
        fast, plain = (self._run(f"method.name={name}", ranks=2).seconds for name in ("fm3c", "m3c"))
        yield f"{plain / fast:.1f} times faster than m3c on two ranks: {fast:.1f} s against {plain:.1f} s"

    def galerkin(self) -> Iterator[str]:
        case = "method.name=galerkin", "method.degree=6", "time.end=100"
        pairs = [(self._run(*case, ranks=1).seconds, self._run(*case, ranks=2).seconds) for _ in range(REPEATS)]
        one, two = map(median, zip(*pairs, strict=True))
        yield f"{one / two:.2f} times faster on two ranks (target 1.5): the whole job, {two:.1f} s against {one:.1f} s"
        yield from self._module("galerkin")

    def _attributes(self, *settings: str, ranks: int, flags: Sequence[str] = ()) -> dict[str, Any]:
        self._run(*settings, ranks=ranks, flags=flags)
        return load(self._folder / "swarming.h5").attrs

    def checkpoint(self) -> Iterator[str]:
        """At the default interval a run would have to last for hours, so the cost of one is found from very many."""
        for label, *case in (
            ("m3c", "time.end=100"),
            ("fm3c", "method.name=fm3c", "method.samples=1000", "time.end=5"),
        ):
            pairs = [
                [self._attributes(*case, ranks=2, flags=[f"--checkpoint-every={seconds}"]) for seconds in (0.2, 1e9)]
                for _ in range(REPEATS)
            ]
            cost = median((often["wall_time"] - never["wall_time"]) / often["checkpoints"] for often, never in pairs)
            yield f"{cost / 300:.3%} of the default 300 s (target under 2%): {cost * 1e3:.0f} ms each for {label}"

    def scale(self) -> Iterator[str]:
        return scale.report(self._attributes)

    def start(self) -> Iterator[str]:
        tiny = *TINY, "accuracy.estimate=true"
        alone, on_two = (median(self._run(*tiny, ranks=ranks).seconds for _ in range(REPEATS)) for ranks in (0, 2))
        cold = self._run(*tiny, NUMBA_CACHE_DIR=str(self._folder / "cold")).seconds
        yield f"{alone:.2f} s for a tiny case (target 1.5 s), and {on_two:.2f} s on two ranks"
        yield f"{cold:.1f} s with a cold cache (target 20 s)"

    def memory(self) -> Iterator[str]:
        for name, key, count in (("collocation", "nodes", 25), ("mc", "samples", 500), ("m3c", "samples", 500)):
            few, many = (
                self._run("time.end=0.5", f"method.name={name}", f"method.{key}={solves}").megabytes
                for solves in (count, 10 * count)
            )
            yield (
                f"{many / few - 1:+.1%} for {name} with ten times {count} {key} (target under 10%): "
                f"a peak of {many:.0f} MB against {few:.0f} MB"
            )
