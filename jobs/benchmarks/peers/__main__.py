"""Our solver beside its peers: the time for one more member of an ensemble, on one core and in turns.

The arguments name the peers, which by default are all. It leaves a plot of error against time in peers.png.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from kinuq_hpc.report.style import COLOURS, GREY, blank, render

from .problem import EXACT, FLOCKING, Problem, Setting
from .roster import PROBLEMS, SOLVERS, read_ladders
from .truth import doubt, truth

OURS = "kinuq", "kinuq-2"
TARGETS = {1e-3: 10, 1e-5: 3}  # times faster than the best peer, at each error
# Where the steps of our scheme of order 2 are compared with those of its copies.
COMMON, STEP_TARGETS = Setting(100, 100, 240, order=2), {"lapack": 30, "jax": 8}
ROUNDS, LEAST_SECONDS_IN_A_CALL, SECONDS_FOR_EACH = 7, 0.06, 1.0


class Trial:
    """One solver at one setting. It times calls with few members and with many, whose difference is what counts."""

    def __init__(self, name: str, problem: Problem, setting: Setting) -> None:
        self.solver, self.problem, self.setting = name, problem, setting
        start = time.process_time()
        self._prepared = SOLVERS[name].prepare(problem, setting)
        answer = self._prepared.answer()
        self.first_time = time.process_time() - start  # with set-up and compilation
        self.error, self.least = answer.error(truth(SOLVERS[name].posed(problem))), answer.least
        few = many = self._prepared.batch
        while (seconds := self._call(many)) < LEAST_SECONDS_IN_A_CALL:
            many *= 2
        # Where a few members take that long, a call's own cost is too small to measure.
        self._times = {few: [], many: [seconds]} if many >= 8 * few else {many: [seconds]}

    def _call(self, members: int) -> float:
        diffusions = self.problem.diffusions(np.linspace(0, 0.09, members))  # neighbours, as in a sorted ensemble
        start = time.process_time()
        self._prepared.solve(diffusions)
        return time.process_time() - start

    def time_again(self) -> None:
        for members, times in self._times.items():
            if sum(times) < SECONDS_FOR_EACH:
                times.append(self._call(members))

    @property
    def seconds(self) -> float:
        """The time for one more member."""
        *_, (few, short), (many, long) = (0, [0.0]), *self._times.items()
        return (min(long) - min(short)) / (many - few)

    def __str__(self) -> str:
        found = f"{self.seconds * 1e3:9.3f} ms, error {self.error:.2e}, least f {self.least:8.1e}"
        return f"  {self.problem.name:9}{found}: {self.setting}"


def describe(name: str, first: Trial) -> str:
    solver, start = SOLVERS[name], time.perf_counter()
    subprocess.run([sys.executable, "-c", f"import {__package__}.{solver.module}"], check=True)
    costs = f"imports {time.perf_counter() - start:.2f} s, a first answer {first.first_time:.2f} s"
    return f"{solver.label} ({solver.package} {version(solver.package)}): {costs}"


def ratios(trials: list[Trial], problem: Problem) -> Iterator[str]:
    """Compare our order 4 with each peer's cheapest trial within each error of the targets."""
    for error, target in TARGETS.items():
        within = sorted((t for t in trials if t.problem == problem and t.error <= error), key=lambda t: -t.seconds)
        least = {trial.solver: trial.seconds for trial in within}
        ours, peers = least.get("kinuq"), sorted(least.keys() - set(OURS), key=least.get)
        if not ours or not peers:
            yield f"{problem.name} to {error:.0e}: {'no peer' if ours else 'no setting of ours'} reaches it"
            continue
        best, *others = peers
        yield (
            f"{problem.name} to {error:.0e}: {least[best] / ours:.2f} times the best peer's speed (target {target}): "
            f"{ours * 1e3:.3g} ms against {least[best] * 1e3:.3g} ms for {SOLVERS[best].label}"
        )
        yield from (f"  {least[name] / ours:.3g} times the speed of {SOLVERS[name].label}" for name in others)


def draw(trials: list[Trial]) -> Figure:
    figure = blank(2.2, 1.4)
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for panel, problem in zip(panels, PROBLEMS.values(), strict=True):
        colours = COLOURS[0], COLOURS[5], *COLOURS[1:5], GREY, COLOURS[6], GREY
        for (name, solver), colour, marker in zip(SOLVERS.items(), colours, "oosD^vPX*", strict=True):
            if own := [(t.seconds, t.error) for t in trials if (t.solver, t.problem) == (name, problem)]:
                width = 2.4 if name == "kinuq" else 1.1
                panel.loglog(*zip(*own, strict=True), color=colour, marker=marker, linewidth=width, label=solver.label)
        for error in TARGETS:
            panel.axhline(error, color="0.6", linewidth=0.8, linestyle=":")
        title = "Two bumps, with an exact solution" if problem == EXACT else "Flocking, which is non-linear"
        panel.set(title=title, xlabel="seconds for one more solve, on one core")
    panels[0].set(ylabel="$L^1$ error at $t$ = 6")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, columnspacing=1.2)
    return figure


def installed(names: list[str]) -> Iterator[str]:
    for name in names:
        try:
            version(SOLVERS[name].package)
        except PackageNotFoundError:
            print(f"{SOLVERS[name].label} is not installed, and is left out")
        else:
            yield name


def main(peers: list[str]) -> None:
    if unknown := set(peers) - set(SOLVERS):
        raise SystemExit(f"no peer is called {unknown.pop()!r}; choose from {', '.join(SOLVERS)}")
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    np.empty(30_000_000, np.uint8)  # once glibc has freed this it keeps its pages, as it does in any long run
    names = list(installed([name for name in SOLVERS if name in ("kinuq", *(peers or SOLVERS))]))
    rungs = [(rung, setting) for rung, setting in read_ladders().items() if rung.solver in names]
    trials = [Trial(rung.solver, PROBLEMS[rung.problem], setting) for rung, setting in rungs]
    copies = [name for name in STEP_TARGETS if name in names]
    common = {name: Trial(name, EXACT, COMMON) for name in (["kinuq-2", *copies] if copies else [])}
    for _ in range(ROUNDS - 1):  # in turns, so that a busy moment on the machine slows them all
        for trial in (*trials, *common.values()):
            trial.time_again()

    for name in names:
        own = [trial for trial in trials if trial.solver == name]
        print(describe(name, own[0]), *own, sep="\n")
    for (rung, _), trial in zip(rungs, trials, strict=True):
        if not trial.error <= rung.error:
            print(f"{rung} is MISSED, so its solver looks slower than it is: run search.py again")
    print(f"the reference for flocking moves by {doubt(FLOCKING):.0e} from a coarser one")
    for name in copies:
        ratio = common[name].seconds / common["kinuq-2"].seconds
        print(f"a step is {ratio:.1f} times faster than {SOLVERS[name].label} (target {STEP_TARGETS[name]}): {COMMON}")
    for problem in PROBLEMS.values():
        print(*ratios(trials, problem), sep="\n")
    Path("peers.png").write_bytes(render(partial(draw, trials)))


if __name__ == "__main__":
    main(sys.argv[1:])
