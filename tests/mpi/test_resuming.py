"""A checkpoint does not care how many ranks wrote it."""

import itertools
from contextlib import suppress

import pytest
from mpi4py import MPI

import kinuq_hpc
from kinuq_hpc import RunError, Stopped

from ..support import ESTIMATED, EVERY_METHOD, HOMOGENEOUS, assert_same_statistics, method, solve

pytestmark = pytest.mark.mpi

# Two samples fill a batch, and f relaxes soon enough for FM3C to drop some.
SEVERAL_BATCHES = {"grid": {"w": {"min": -4, "max": 4, "cells": 5000}}, "model.initial": "exp(-2*(w-0.5)**2)"}
TIME = {"time": {"end": 3, "step": 0.1, "outputs": [1]}}


@pytest.mark.parametrize("keys", EVERY_METHOD, ids=lambda keys: keys["method"]["name"])
@pytest.mark.parametrize("problem", [ESTIMATED, SEVERAL_BATCHES], ids=["space", "batches"])
def test_a_run_resumed_on_ever_other_ranks_gives_the_same(world, shared_folder, keys, problem):
    case, output = (problem, TIME, keys), shared_folder / "out.h5"
    for ranks in itertools.cycle([world.size, 1, 2]):
        group = world.Split(world.rank < ranks)
        if world.rank < ranks:
            with suppress(Stopped):
                solve(*case, comm=group, output=output, resume=True, max_time=1e-9)
        group.Free()
        if world.bcast(output.exists()):
            break
    result, alone = kinuq_hpc.load(output), solve(*case, comm=MPI.COMM_SELF)
    assert result.attrs["restarts"] >= 1
    assert_same_statistics(result, alone)
    assert len(result.warnings) == len(alone.warnings)


@pytest.mark.parametrize("keys", EVERY_METHOD, ids=lambda keys: keys["method"]["name"])
def test_one_rank_can_call_checkpoints_for_all(world, shared_folder, keys):
    case = {
        "time": {"end": 12, "step": 0.02, "outputs": [4, 8]},
    }
    # One is due at every look, however fast the machine is.
    result = solve(case, keys, output=shared_folder / "out.h5", checkpoint_every=1e-9 if world.rank == 1 else 1e9)
    assert result.attrs["checkpoints"] >= 1
    assert_same_statistics(result, solve(case, keys, comm=MPI.COMM_SELF))


def test_a_checkpoint_that_cannot_be_written_is_an_error_on_all(world, shared_folder):
    if world.rank == 0:
        (shared_folder / "out.h5.checkpoint" / "in the way").mkdir(parents=True)
    with pytest.raises(RunError, match=r"out\.h5\.checkpoint"):
        solve(HOMOGENEOUS, method("mc", samples=5), output=shared_folder / "out.h5", force=True, max_time=1e-9)
