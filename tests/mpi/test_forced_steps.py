"""Steps that end on jumps in t, or integrate across them, do not depend on the ranks."""

import pytest
from mpi4py import MPI

import kinuq_hpc
from kinuq_hpc import InputError, Stopped

from ..plane import OPEN, PLANE
from ..support import assert_same_statistics, solve

pytestmark = pytest.mark.mpi

JUMPS = {"model.alpha": "9*(0.41 < t < 0.42)", "model.inflow": "(0.2 < t < 0.21) + (t > 0.5 + theta/20)"}


@pytest.mark.parametrize(
    "case",
    [
        [{"grid.x.boundary": "inflow", "model.diffusion": "0.3 + (t > x/5)"}],
        pytest.param([PLANE, OPEN], marks=pytest.mark.exhaustive),
    ],
)
def test_a_split_takes_the_same_steps(world, shared_folder, case):
    solve(*case, JUMPS, ranks_per_sample=world.size, output=shared_folder / "out.h5")
    assert_same_statistics(kinuq_hpc.load(shared_folder / "out.h5"), solve(*case, JUMPS, comm=MPI.COMM_SELF))


def test_a_callable_resumes_on_other_ranks_and_another_is_refused_on_all(world, shared_folder):
    def pulse(height):
        return {"model.alpha": lambda t: height * (0.41 < t < 0.42)}

    output = shared_folder / "out.h5"
    if world.rank == 0:
        with pytest.raises(Stopped):
            solve(pulse(9), comm=MPI.COMM_SELF, output=output, max_time=1e-9)
    world.barrier()
    with pytest.raises(InputError, match="another Python callable"):
        solve(pulse(8), output=output, resume=True)
    assert_same_statistics(solve(pulse(9), output=output, resume=True), solve(pulse(9), comm=MPI.COMM_SELF))
