"""What goes wrong on one rank is raised on all, and the ranks can go on to another run."""

import pytest

from kinuq_hpc import InputError, RunError

from ..support import HOMOGENEOUS, method, solve

pytestmark = pytest.mark.mpi

ENDLESS = {"time": {"end": 1e6, "step": 0.01}}


@pytest.fixture(autouse=True)
def _the_next_run_works(world):
    yield
    assert solve().samples[-1] == 3


@pytest.mark.parametrize("keys", [method("collocation", nodes=6), method("mc", samples=6), method("fm3c", samples=6)])
@pytest.mark.parametrize("culprit", [0, -1])
def test_an_exception_on_one_rank_stops_the_others_at_work(world, shared_folder, keys, culprit):
    def diffusion(theta, t):
        if world.rank == culprit % world.size and 0.2 < t < 0.3:
            raise OSError("the table is gone")
        return 0.3 + 0.1 * theta

    index = culprit % world.size
    with pytest.raises(RunError, match=rf"model.diffusion: .*the table is gone.* for \w+ {index} \(theta = "):
        solve(ENDLESS, keys, {"model.diffusion": diffusion}, output=shared_folder / "out.h5")
    assert not list(shared_folder.iterdir())


@pytest.mark.parametrize("culprit", [0, -1])
def test_an_exception_on_one_rank_stops_ranks_that_exchange_slabs(world, culprit):
    def diffusion(theta, t):
        if world.rank == culprit % world.size and 0.2 < t < 0.3:
            raise OSError("the table is gone")
        return 0.3 + 0.1 * theta

    with pytest.raises(RunError, match="the table is gone"):
        solve(ENDLESS, method("galerkin", degree=2), {"model.diffusion": diffusion})


@pytest.mark.parametrize("grid", [{}, HOMOGENEOUS, {"grid.x.cells": 2}])
def test_a_failed_galerkin_solve_reaches_the_ranks_that_wait(world, grid):
    with pytest.raises(RunError, match="did not converge"):
        solve(ENDLESS, grid, method("galerkin", degree=2), petsc="-pc_type none -ksp_max_it 2")


def test_all_ranks_failing_at_once_agree_on_one_message(world):
    with pytest.raises(RunError, match="NaN") as caught:
        solve(ENDLESS, {"model.diffusion": 1e308})
    assert len(set(world.allgather(str(caught.value)))) == 1


def test_a_bad_sample_that_one_rank_finds_is_bad_input_on_all(world):
    with pytest.raises(InputError, match=r"model\.diffusion: is negative"):
        solve(ENDLESS, method("mc", samples=5000), {"model.diffusion": "0.999 - theta"})


def test_ranks_with_different_cases_are_refused(world):
    with pytest.raises(InputError, match="different cases"):
        solve({"method.nodes": 2 + world.rank})


def test_a_case_that_is_bad_on_one_rank_is_refused_on_all(world):
    with pytest.raises(InputError, match=r"time\.end"):
        solve({"time.end": -1 if world.rank == 1 else 1})
