"""Our solver beside its peers, on one core and in turns. It leaves a plot of error against time in peers.png."""

import importlib
import os
import subprocess
import sys
import time
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import NamedTuple

from matplotlib.figure import Figure

from kinuq_hpc.report.style import panels, render

from .problem import Setting, Solve

TOLERANCE = 1e-3
ROUNDS, SECONDS_FOR_EACH = 15, 5.0


class Peer(NamedTuple):
    module: str
    package: str
    common: Setting  # at 100 x 100 cells
    ladder: list[Setting]


# The rungs that reach the tolerance are the cheapest that a search over each solver's grids and steps found.
_OUR_SCHEME = Setting(100, 100, 240), [Setting(48, 150, 100), Setting(80, 300, 200), Setting(128, 480, 320)]
PEERS = {
    "kinuq": Peer("with_kinuq", "kinuq-hpc", *_OUR_SCHEME),
    "JAX": Peer("with_jax", "jax", *_OUR_SCHEME),
    "py-pde": Peer("with_py_pde", "py-pde", Setting(100, 100, 420), [Setting(120, 200, 1523), Setting(185, 308, 3611)]),
    "NumPy and LAPACK": Peer("with_lapack", "numpy", *_OUR_SCHEME),
    "FiPy": Peer("with_fipy", "fipy", Setting(100, 100, 60), [Setting(50, 50, 30), Setting(140, 160, 200)]),
}


@dataclass
class Trial:
    setting: Setting
    solve: Solve
    first_time: float  # with set-up and compilation
    error: float
    least: float
    times: list[float] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return median(self.times)


def begin(peer: Peer, setting: Setting) -> Trial:
    prepare = importlib.import_module(f".{peer.module}", __package__).prepare
    start = time.perf_counter()
    solve = prepare(setting)
    f = solve()
    return Trial(setting, solve, time.perf_counter() - start, setting.error(f), f.min())


def time_in_turns(trials: list[Trial]) -> None:
    """So that a busy moment on the machine slows them all."""
    for _ in range(ROUNDS):
        for trial in trials:
            if sum(trial.times) < SECONDS_FOR_EACH:
                start = time.perf_counter()
                trial.solve()
                trial.times.append(time.perf_counter() - start)


def import_time(peer: Peer) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", f"import {__package__}.{peer.module}"], check=True)
    return time.perf_counter() - start


def draw(ladders: dict[str, list[Trial]]) -> Figure:
    figure, (panel,) = panels(1)
    for (name, trials), marker in zip(ladders.items(), "osD^v", strict=True):
        ordered = sorted(trials, key=lambda trial: -trial.error)
        panel.loglog(
            [trial.seconds for trial in ordered], [trial.error for trial in ordered], marker=marker, label=name
        )
    panel.axhline(TOLERANCE, color="0.6", linewidth=0.8, linestyle=":")
    panel.set(xlabel="seconds on one core, after compilation", ylabel="$L^1$ error at $t$ = 6")
    figure.legend(loc="outside upper center", ncols=len(ladders), columnspacing=1.0)
    return figure


def main() -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    os.environ["FIPY_SOLVERS"] = "scipy"  # or it starts a PETSc of its own
    imports = {name: import_time(peer) for name, peer in PEERS.items()}
    trials = {name: [begin(peer, setting) for setting in (peer.common, *peer.ladder)] for name, peer in PEERS.items()}
    time_in_turns([trial for own in trials.values() for trial in own])
    for name, own in trials.items():
        release, compiling = version(PEERS[name].package), max(own[0].first_time - own[0].seconds, 0)
        print(f"{name} {release}: imports {imports[name]:.2f} s, set-up and compilation {compiling:.2f} s")
        for trial in own:
            print(f"  {trial.setting!s:24} {trial.seconds:8.4f} s, error {trial.error:.2e}, least f {trial.least:.1e}")
    for name, target in (("NumPy and LAPACK", 30), ("JAX", 8)):
        ratio = trials[name][0].seconds / trials["kinuq"][0].seconds
        print(f"a step is {ratio:.1f} times faster than {name} (target {target})")
    ours, theirs = (min(t.seconds for t in trials[name] if t.error <= TOLERANCE) for name in ("kinuq", "py-pde"))
    print(f"an error of {TOLERANCE:g} takes {theirs / ours:.0f} times less time than with py-pde (target 5)")
    ladders = {name: own[1:] if PEERS[name].ladder is _OUR_SCHEME[1] else own for name, own in trials.items()}
    Path("peers.png").write_bytes(render(partial(draw, ladders)))


main()
