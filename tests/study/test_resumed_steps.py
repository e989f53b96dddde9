"""What a file keeps of a run's steps and callables, and what it must not keep.

The release fd2d8d7 wrote tests/data/checkpoint-2-pulse.h5 and format-1-pulse.h5, for `PULSE`.
tests/data/checkpoint-3-coarser-grids.h5 is of `STEPPED`, stopped while it solved on the coarser grids.
"""

import shutil
import tomllib

import h5py
import numpy as np
import pytest

import kinuq_hpc
from kinuq_hpc import InputError, Stopped

from ..support import ESTIMATED, HOMOGENEOUS, ROOT, assert_same_statistics, method, scheme, solve, solve_in_stages

PULSE = {
    "model": {
        "name": "custom",
        "drift": lambda w, t, theta: w - theta / 4 - 5 * (1 < t < 1.1),
        "diffusion": 0.5,
        "initial": "exp(-w**2)",
    },
    "grid": {"w": {"min": -5, "max": 5, "cells": 32}},
    "time": {"end": 2},
    **method("mlmc", tolerance=1e-9, max_samples=4, levels=2),
}
STEPPED = PULSE | ESTIMATED | method("collocation", nodes=3) | {"model.drift": "w - theta/4 - 5*(1 < t < 1.1)"}
MISSED = "steps of 0.125 do not resolve how model.drift varies in t"


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stop(*changes):
    with pytest.raises(Stopped):
        solve(*changes, output="out.h5", resume=True, max_time=1e-9)


def test_a_stored_case_keeps_only_a_step_that_was_given():
    default, given = solve(HOMOGENEOUS), solve(HOMOGENEOUS, {"time.step": 0.1})
    finer = [kinuq_hpc.run(tomllib.loads(own.case), overrides={"grid.w.cells": 96}) for own in (default, given)]
    assert [own.attrs["step"] for own in finer] == [default.attrs["step"] / 2, 0.1]


def test_an_old_checkpoint_keeps_its_steps_through_further_checkpoints():
    shutil.copy(ROOT / "tests/data/checkpoint-2-pulse.h5", "out.h5.checkpoint")
    stop(PULSE)
    with h5py.File("out.h5.checkpoint") as file:
        assert (file.attrs["checkpoint_version"], file.attrs["first_format"]) == (3, 2)
    stop(PULSE)
    result, released = solve(PULSE, output="out.h5", resume=True), kinuq_hpc.load(ROOT / "tests/data/format-1-pulse.h5")
    np.testing.assert_allclose(result.mean, released.mean, atol=1e-12)
    assert any(MISSED in warning for warning in result.warnings)
    assert solve(PULSE, output="out.h5", resume=True).attrs == result.attrs


def test_a_stored_checkpoint_of_format_3_resumes():
    shutil.copy(ROOT / "tests/data/checkpoint-3-coarser-grids.h5", "out.h5.checkpoint")
    result = solve(STEPPED, output="out.h5", resume=True)
    assert result.attrs["restarts"] > 1
    assert_same_statistics(result, solve(STEPPED))


def test_an_old_result_is_finished_but_says_what_its_steps_missed():
    shutil.copy(ROOT / "tests/data/format-1-pulse.h5", "out.h5")
    for time in ({}, {"time.step": 0.125}):
        result = solve(PULSE, time, output="out.h5", resume=True)
        assert result.grid_error is None
        assert MISSED in result.warnings[-1]
    with pytest.raises(InputError, match=r"time\.step is 0\.125 there and 0\.1 here"):
        solve(PULSE, {"time.step": 0.1}, output="out.h5", resume=True)


def test_a_given_step_is_not_taken_for_the_default():
    solve(HOMOGENEOUS, {"time.step": 0.08}, output="out.h5")
    with pytest.raises(InputError, match=r"time\.step is 0\.08 there and absent here"):
        solve(HOMOGENEOUS, output="out.h5", resume=True)


@pytest.mark.parametrize(
    "changes",
    [
        method("fm3c", samples=3, equilibrium_samples=4),
        method("galerkin", degree=1),
        pytest.param(
            method("mlmc", tolerance=1e-9, max_samples=3, levels=2) | scheme(stepper="ssprk2"),
            marks=pytest.mark.exhaustive,
        ),
        pytest.param({"model.diffusion": "0.3 + (t > 0.5 + theta/9)"}, marks=pytest.mark.exhaustive),
    ],
)
def test_a_run_resumes_across_jumps_and_changes_of_step(changes):
    case = {"model.alpha": "9*(0.71 < t < 0.72)"}, changes
    assert_same_statistics(solve_in_stages(*case, output="out.h5"), solve(*case))


def test_a_checkpoint_resumes_with_the_steps_that_it_states():
    """So it will when a later release chooses others."""
    case = HOMOGENEOUS, {"model.alpha": "t > 0.3", "time.outputs": []}
    stop(*case)
    with h5py.File("out.h5.checkpoint", "r+") as file:
        step = file.attrs["step"]
        file.attrs["timelines"] = file.attrs["timelines"].replace(f'"longest_step": {step}', '"longest_step": 0.0123')
    assert solve(*case, output="out.h5", resume=True).attrs["step"] == 0.0123


def noise(level=0.3, edge=1.0, stop=0.502):
    return {"model.diffusion": lambda w, t, theta: level + 0.1 * theta + (w > edge) / 9 + (t > 0.5) * (t < stop)}


@pytest.mark.parametrize("is_finished", [False, True])
def test_another_callable_is_refused_and_the_same_resumes(is_finished):
    solve(noise(), output="out.h5") if is_finished else stop(noise())
    for other in (noise(level=0.300001), noise(edge=1.01), noise(stop=0.5021)):
        with pytest.raises(InputError, match=r"another case: model\.diffusion is another Python callable"):
            solve(other, output="out.h5", resume=True)
    assert solve(noise(level=0.1 + 0.2), output="out.h5", resume=True).attrs["restarts"] == (not is_finished)


@pytest.mark.parametrize(
    ("key", "make"),
    [
        ("observables.y", lambda a: lambda x, w: np.exp(w**2 + a * x)),
        ("model.kernel", lambda a: lambda r: np.exp(-a * r)),
        ("model.initial", lambda a: lambda w: np.linspace(1, a, 18).reshape(w.shape)),  # fits only the grid
        ("model.alpha", lambda a: lambda theta: np.where(theta > 0.95, a, 1)),
    ],
)
def test_any_callable_of_a_case_is_told_from_another(key, make):
    solve({key: make(2)}, output="out.h5")
    solve({key: make(2)}, output="out.h5", resume=True)
    with pytest.raises(InputError, match=f"{key} is another Python callable"):
        solve({key: make(2.01)}, output="out.h5", resume=True)
