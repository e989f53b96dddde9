"""One sample across several ranks."""

import itertools
import re
from contextlib import suppress

import numpy as np
import pytest
from mpi4py import MPI

import kinuq_hpc
from kinuq_hpc import InputError, RunError, Stopped
from kinuq_hpc.solver.kernels import convolution, sweep, window
from kinuq_hpc.solver.mean_field import MeanField

from ..plane import OPEN, PLANE, WALLS, axis
from ..support import ESTIMATED, HOMOGENEOUS, LOPSIDED, assert_same_statistics, method, solve
from ..thermostat import thermostat

pytestmark = pytest.mark.mpi

LONG_STEPS = {"time": {"end": 9, "step": 2.9, "outputs": [0.1]}}  # the fastest agents cross the box twice
FOURTH = {"scheme.order": 4}
LINE_OPEN = {"grid.x.boundary": ["reflecting", "inflow"], "model.inflow": "0.1 * (2 + theta) * exp(-w**2)"}
PAIRS = {"name": "custom", "diffusion": "0.3 + x/20", "interaction": "exp(-(w - ws)**2)", "kernel": "exp(-r)"}
BLOB = {
    "grid.x1": axis(0, 20, 21),
    "grid.x2": axis(0, 10, 9),
    "model.kernel": "exp(-4*r**2)",
    "model.initial": "(hypot(x1 - 4, x2 - 5) < 1.5) * exp(-2*(w1 - 1)**2 - 2*w2**2)",
}
CASES = {
    "narrow": [
        {"model.initial": "(x < 1.37 + theta/3) * exp(-(w - x/9)**2 / 1e-4)", "observables.front": "x + w > 2.1 + t"}
    ],
    "cut": [{"model.alpha": "1 + (x > 1.37 + theta/3)", "model.diffusion": "0.3 + 0.2*(w > 0.1*x + theta/7)"}],
    "plane": [PLANE],
    "long steps": [PLANE, LONG_STEPS],
    "empty regions": [PLANE, BLOB, {"time": {"end": 9, "step": 1.5}}],
    "sharp front": [PLANE, BLOB, {"time": {"end": 3}}],
    "walls": [PLANE, WALLS, LONG_STEPS, {"model.diffusion": "0.3 + x1*x2/40"}],
    "open": [PLANE, OPEN, {"time.step": 1.1, "time.end": 2.2, "output.store": "moments"}],
    "one space axis": [
        PLANE,
        {
            "grid": {"x1": axis(0, 4, 5), "w1": axis(-3, 3, 8), "w2": axis(-3, 3, 6)},
            "model.initial": "x1 * exp(-w1**2 - (w2 - theta)**2)",
            "observables": {},
        },
    ],
    "line": [LOPSIDED, {"grid.x.cells": 13}, LONG_STEPS],
    "open line": [{"model": PAIRS | {"initial": "x * exp(-w**2)"}}, LINE_OPEN],
    "data": [{"model.initial": {"values": [-1.2, 0.3, 0.4, 2], "x": [0.1, 1.7, 2.2, 3.9]}}],
    "fourth order": [LOPSIDED, FOURTH, {"grid.x.cells": 13}, LONG_STEPS],
    "fourth order, open": [{"model": PAIRS | {"initial": "x * exp(-w**2)"}}, LINE_OPEN, FOURTH],
    "fourth order, empty plane": [PLANE, BLOB, FOURTH, {"time": {"end": 3, "step": 1.5}}],
    "fourth order, walls": [PLANE, WALLS, FOURTH, {"time.step": 0.5}],
    "one forced sample": [{"model.alpha": "1 + sin(t)", "method.nodes": 1}],
    "forced line": [{"model.alpha": "1 + x*sin(t)", "model.diffusion": "0.3 + t*cos(x)**2"}],
    "estimated plane": [PLANE, BLOB, ESTIMATED, {"time": {"end": 2}}],
    "estimated moments": [LOPSIDED, ESTIMATED, {"grid.x.cells": 19, "output.store": "moments"}],
    # Only the coarser grids have a centre at the pole, and only on one rank.
    "failed estimate": [ESTIMATED, {"grid.x.cells": 16, "model.alpha": "1e-9 / (x - 0.25)"}],
    "fm3c": [PLANE, method("fm3c", samples=5, min_samples=2, equilibrium_samples=9), LONG_STEPS],
    "control": [
        PLANE,
        method("control-variate", samples=4, controls=["equilibrium", "coarse"], coarse_ratio=1, equilibrium_samples=9),
    ],
    "mlmc": [PLANE, method("mlmc", tolerance=1e-9, max_samples=3)],
}


@pytest.fixture(autouse=True)
def _no_kernel_gets_a_strided_view():
    """A patch's strided view would have every rank compile a variant that the warm-up lacks, into one cache."""
    yield
    for module in (sweep, window, convolution):
        for name, kernel in vars(module).items():  # each stencil and stepper has a variant of its own
            assert not re.search(r"[Aa]rray\(\w+, \d+d?, '?[AF]\b", str(getattr(kernel, "signatures", ""))), name


@pytest.mark.parametrize("name", CASES)
def test_every_split_gives_what_one_rank_gives(world, shared_folder, name, monkeypatch):
    monkeypatch.setattr("kinuq_hpc.solver.transport.patch._CELLS_IN_A_GROUP", 1)  # several messages at once
    alone = solve(*CASES[name], comm=MPI.COMM_SELF)
    for split in {world.size, 2 if world.size == 4 else world.size}:
        own = solve(*CASES[name], ranks_per_sample=split, output=shared_folder / f"{split}.h5")
        whole = kinuq_hpc.load(shared_folder / f"{split}.h5")
        assert_same_statistics(whole, alone)
        assert len(whole.warnings) == len(alone.warnings)
        np.testing.assert_allclose([whole.f_min, whole.mass_error], [alone.f_min, alone.mass_error], atol=1e-12)
        field, whole_field = (result.density or result for result in (own, whole))
        assert world.allreduce(field.mean.size) * split == whole_field.mean.size * world.size


@pytest.mark.parametrize(
    "name", ["open", "open line", "fm3c", pytest.param("control", marks=pytest.mark.exhaustive), "estimated moments"]
)
def test_a_run_resumes_with_another_split(world, shared_folder, name):
    output = shared_folder / "out.h5"
    for split in itertools.cycle([world.size, 1, 2 if world.size == 4 else world.size]):
        with suppress(Stopped):
            own = solve(*CASES[name], output=output, resume=True, max_time=1e-9, ranks_per_sample=split)
            break
    result = kinuq_hpc.load(output)
    assert result.attrs["restarts"] >= 1
    assert_same_statistics(result, solve(*CASES[name], comm=MPI.COMM_SELF))
    assert_same_statistics(solve(*CASES[name], output=output, resume=True, ranks_per_sample=split), own)


def test_without_parallel_hdf5_the_ranks_write_their_patches_in_turn(world, shared_folder, monkeypatch):
    monkeypatch.setattr("kinuq_hpc.storage.parallel_io.driver", lambda: "serial")
    with pytest.raises(Stopped):
        solve(PLANE, output=shared_folder / "out.h5", max_time=1e-9, ranks_per_sample=world.size)
    solve(PLANE, output=shared_folder / "out.h5", resume=True, ranks_per_sample=world.size)
    assert_same_statistics(kinuq_hpc.load(shared_folder / "out.h5"), solve(PLANE, comm=MPI.COMM_SELF))


@pytest.mark.parametrize("case", [PLANE, {}], ids=["plane", "line"])
def test_an_error_on_one_rank_of_a_sample_ends_the_run_on_all(world, case):
    def diffusion(t):
        if world.rank == 1 and 0.3 < t < 5:
            raise ZeroDivisionError("on one rank")
        return 0.3

    with pytest.raises(RunError, match="on one rank"):
        solve(case, {"model.diffusion": diffusion, "time": {"end": 1e6, "step": 0.1}}, ranks_per_sample=world.size)
    assert solve(case, ranks_per_sample=world.size).mass_error.max() < 1e-13


def test_an_error_inside_a_compiled_step_ends_the_run_on_all(world, monkeypatch):
    calls, convolve = itertools.count(), MeanField.convolve

    def failing(self, values):
        if world.rank == 1 and next(calls) == 20:
            raise MemoryError("on one rank")
        return convolve(self, values)

    monkeypatch.setattr(MeanField, "convolve", failing)
    with pytest.raises(RunError, match="on one rank"):
        solve({"time": {"end": 1e6, "step": 0.1}}, ranks_per_sample=world.size)


def test_a_split_that_cannot_be_is_refused(world):
    for changes, ranks, cause in (
        ({}, 5, "do not make groups of 5"),
        (HOMOGENEOUS, world.size, "no space to split"),
        (method("galerkin"), world.size, "galerkin spreads"),
        *[({"grid.x.cells": 2}, world.size, "cannot be cut")] * (world.size > 2),
    ):
        with pytest.raises(InputError, match=f"ranks_per_sample: .*{cause}"):
            solve(changes, ranks_per_sample=ranks)


def test_each_moment_of_a_split_line_gets_its_own_kernel(world, monkeypatch):
    model = thermostat(monkeypatch, push="cos(x)", kernel="3*exp(-r)", initial="exp(w*sin(x) - w**2)")
    split, alone = solve(model, ranks_per_sample=world.size), solve(model, comm=MPI.COMM_SELF)
    for name in ("w_mean", "w_variance"):
        np.testing.assert_allclose(split.observables[name].mean, alone.observables[name].mean, rtol=0, atol=1e-13)
