"""Adaptive steps depend neither on the ranks nor on the split, and resume on others."""

import pytest
from mpi4py import MPI

import kinuq_hpc
from kinuq_hpc import Stopped

from ..plane import PLANE
from ..support import LOPSIDED, assert_same_statistics, method, solve

pytestmark = pytest.mark.mpi

ADAPTIVE = {"time.step": "adaptive", "time.end": 6}


@pytest.mark.parametrize(
    "case", [[LOPSIDED], [LOPSIDED, {"scheme.order": 4}], pytest.param([PLANE], marks=pytest.mark.exhaustive)]
)
def test_a_split_resumes_with_the_steps_of_one_rank_and_would_have_chosen_them(world, shared_folder, case):
    case, alone = (*case, ADAPTIVE), solve(*case, ADAPTIVE, comm=MPI.COMM_SELF)
    if world.rank == 0:
        with pytest.raises(Stopped):
            solve(*case, comm=MPI.COMM_SELF, output=shared_folder / "resumed.h5", max_time=1e-9)
    world.barrier()
    for output in (shared_folder / "resumed.h5", shared_folder / "fresh.h5"):
        solve(*case, ranks_per_sample=world.size, output=output, resume=True)
        assert kinuq_hpc.load(output).case == alone.case
        assert_same_statistics(kinuq_hpc.load(output), alone)


def test_galerkin_takes_the_same_steps_on_any_ranks():
    case = LOPSIDED, ADAPTIVE, method("galerkin", degree=2)
    assert_same_statistics(solve(*case), solve(*case, comm=MPI.COMM_SELF))
