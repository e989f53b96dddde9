"""Small cases, and real processes to run them in."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import tomli_w

import kinuq_hpc
from kinuq_hpc.case.overrides import with_overrides
from kinuq_hpc.case.text import read_tables
from kinuq_hpc.cli.main import main
from kinuq_hpc.grid import PERIODIC, Axis

ROOT = Path(__file__).parent.parent
KINUQ = [sys.executable, "-m", "kinuq_hpc"]

BUNDLED = ["linear", "opinion", "wealth", "bounded-confidence", "granular", "swarming", "flocking"]

SMALL = {
    "model": {
        "name": "swarming",
        "alpha": 0,
        "diffusion": "0.3 + 0.1*theta",
        "kernel": "exp(-r**2/2)",
        "initial": "(1.5 + cos(pi*x/2)) * (exp(-2*(w-1)**2) + exp(-2*(w+1)**2))",
    },
    "random": {"theta": {"distribution": "uniform", "low": -1, "high": 1}},
    "grid": {"x": {"min": 0, "max": 4, "cells": 12}, "w": {"min": -3, "max": 3, "cells": 18}},
    "time": {"end": 1, "outputs": [0.5]},
    "method": {"name": "collocation", "nodes": 3},
    "accuracy": {"estimate": False},  # such a grid would be warned of
}
ESTIMATED = {"accuracy": {}}
EVERY_METHOD = [
    {"method": {"name": "collocation", "nodes": 5}},
    {"method": {"name": "mc", "samples": 7}},
    {"method": {"name": "m3c", "samples": 7, "equilibrium_samples": 20}},
    {"method": {"name": "fm3c", "samples": 9, "min_samples": 2, "equilibrium_samples": 12}},
    {"method": {"name": "galerkin", "degree": 2}},
    {"method": {"name": "mm-galerkin", "degree": 2}},
    {"method": {"name": "sparse-grid", "level": 2}},
    {
        "method": {
            "name": "control-variate",
            "samples": 4,
            "controls": ["equilibrium", "coarse"],
            "coarse_ratio": 2,
            "equilibrium_samples": 9,
        }
    },
    {"method": {"name": "mlmc", "tolerance": 1e-9, "max_samples": 9, "points": "sobol", "scramblings": 4, "levels": 2}},
    {"method": {"name": "mc", "samples": 3, "sensitivity_samples": 3}},
]
INSIGHTS = (
    "error",
    "grid_error",
    "total_error",
    "quantiles",
    "sobol_first",
    "sobol_total",
    "sobol_first_stderr",
    "sobol_total_stderr",
)
HOMOGENEOUS = {"grid": {"w": {"min": -4, "max": 4, "cells": 48}}, "model.initial": "exp(-2*(w-0.5)**2)"}
LOPSIDED = {"model.alpha": "1 + 0.2*theta", "model.initial": "(1.5 + cos(pi*x/2)) * exp(-2*(w-0.5)**2)"}


def small(*changes):
    """The small case after each mapping of dotted keys in turn."""
    case = SMALL
    for change in changes:
        case = with_overrides(case, change)
    return case


def solve(*changes, **options):
    return kinuq_hpc.run(small(*changes), **options)


def lasting(seconds, *changes):
    """The small case and its result, with the step shortened until it takes this much processor time here.

    A test that interrupts a run, and then wants it finished, cannot count on the machine being slow.
    """
    solve(*changes, {"time": {"end": 0.1}})  # loads the kernels
    step = 0.02
    while True:
        case, start = small(*changes, {"time.step": step}), time.process_time()
        result = kinuq_hpc.run(case)
        if (spent := time.process_time() - start) >= seconds:
            return case, result
        step *= 0.8 * spent / seconds


def bundled(name, *changes, **options):
    """A bundled case's result, after each mapping of dotted keys in turn."""
    case = read_tables(name)
    for change in changes:
        case = with_overrides(case, change)
    return kinuq_hpc.run(case, **options)


def custom(*changes, w=(-3, 3, 24), x=None, end=1, **model):
    """A custom equation with these keys of [model], on a grid of (min, max, cells)."""
    grid = {name: dict(zip(("min", "max", "cells"), axis, strict=True)) for name, axis in (("w", w), ("x", x)) if axis}
    model = {"name": "custom", "initial": "exp(-2*(w - 0.4)**2) + exp(-4*(w + 0.6)**2)/2", **model}
    return solve({"model": model, "grid": grid, "time": {"end": end}}, *changes)


def periodic(low, high, cells):
    return Axis(low, high, cells, (PERIODIC, PERIODIC))


def uniform(low=-1, high=1):
    return {"distribution": "uniform", "low": low, "high": high}


def observed(expression, random, *changes, **options):
    """The result for an observable `y` of the inputs alone. As f has unit mass, y is that expression."""
    case = {
        "model": {"name": "linear", "initial": "exp(-2*w**2)"},
        "random": random,
        "grid": {"w": {"min": -3, "max": 3, "cells": 8}},
        "time": {"end": 0.1, "step": 0.1},
        "observables": {"y": expression},
    }
    return solve(case, *changes, **options)


def scheme(**keys):
    return {"scheme": keys}


def method(name, **keys):
    return {"method": {"name": name, **keys}}


def fitted_order(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def assert_same_statistics(one, other, tolerance=1e-12, solves=True, insights=True):
    observables = list(zip(one.observables.values(), other.observables.values(), strict=True))
    moments = [(getattr(one, name), getattr(other, name)) for name in ("density", "momentum", "marginal")]
    fields = [(one, other), *(pair for pair in moments if any(pair))]
    for name in ("mean", "variance", "stderr", *(INSIGHTS if insights else ())):
        for first, second in (pair for pair in fields + observables if hasattr(pair[0], name)):
            if getattr(first, name) is None:
                assert getattr(second, name) is None
            else:
                # An index is a ratio to the spread, so it is compared in the observable's own units.
                unit = np.sqrt(np.abs(first.variance))[:, None] if name.startswith("sobol") else 1
                values = (unit * getattr(statistics, name) for statistics in (first, second))
                np.testing.assert_allclose(*values, rtol=0, atol=tolerance)
    if solves:
        np.testing.assert_array_equal(one.samples, other.samples)


def launcher(ranks):
    return [shutil.which("mpiexec"), "--oversubscribe", "-n", str(ranks)]


def environment(**variables):
    """Always passed on explicitly: starting MPI here sets variables, unseen by os.environ, that break mpiexec."""
    as_root = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"} if os.geteuid() == 0 else {}
    return {**os.environ, **as_root, **variables}


def execute(command, ranks=None, cwd=None, timeout=90, **variables):
    command = [*(launcher(ranks) if ranks else []), *map(str, command)]
    return subprocess.run(
        command,
        cwd=cwd,
        env=environment(**variables),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )


@contextmanager
def started(*arguments, ranks=None, cwd=None, **variables):
    """The command as a process, with its standard error in a pipe. It and its ranks do not outlive the block."""
    command = [*(launcher(ranks) if ranks else []), *KINUQ, *map(str, arguments)]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    # A job in the background inherits an ignored Ctrl-C.
    default_interrupt = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        command, cwd=cwd, env=environment(**variables), text=True, preexec_fn=default_interrupt, **streams
    ) as process:
        try:
            yield process
        finally:
            kill(family(process))


def family(process):
    """Its ranks, and then itself."""
    with suppress(psutil.NoSuchProcess):
        if process.poll() is None:
            return [*psutil.Process(process.pid).children(recursive=True), psutil.Process(process.pid)]
    return []


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    wait_until(lambda: not any(map(_is_alive, processes)))


def _is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def wait_until(condition, seconds=120, pause=0.02):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause)


def solve_in_stages(*changes, output):
    """Stops as early as it can, and resumes, until it is done."""
    while True:
        with suppress(kinuq_hpc.Stopped):
            return solve(*changes, output=output, resume=True, max_time=1e-9)


def sweep_of(folder, vary, *changes, lose_a_point=False, **more):
    """The folder of a collected sweep over the small case."""
    (folder / "case.toml").write_text(tomli_w.dumps(small(*changes)))
    sweep = {"case": "case.toml", "vary": vary} | more
    (folder / "sweep.toml").write_text(tomli_w.dumps(sweep))
    place = [str(folder / "sweep.toml"), "-o", str(folder / "sweep.sweep")]
    assert main(["sweep", "run", *place]) == 0
    if lose_a_point:
        min((folder / "sweep.sweep").glob("*/*.h5")).unlink()
        main(["sweep", "collect", *place])
    return folder / "sweep.sweep"


def kinuq(*arguments, **options):
    return execute([*KINUQ, *arguments], **options)
