"""What a tolerance chooses does not depend on the ranks, the split or the pauses."""

import pytest
from mpi4py import MPI

from kinuq_hpc import InputError

from ..study.test_tolerance import WITH_SPACE, asking
from ..support import assert_same_statistics, solve, solve_in_stages

pytestmark = pytest.mark.mpi


def test_a_split_and_a_resumed_run_choose_as_one_rank_does(world, shared_folder):
    case = WITH_SPACE, asking(3e-3)
    alone = solve(*case, comm=MPI.COMM_SELF)
    assert_same_statistics(solve_in_stages(*case, output=shared_folder / "out.h5"), alone)
    assert solve(*case, ranks_per_sample=world.size).case == alone.case


def test_a_fault_in_the_search_is_raised_on_all_ranks(world):
    with pytest.raises(InputError, match=r"accuracy\.observable"):
        solve(asking(1e-2, observable="nothing"))
