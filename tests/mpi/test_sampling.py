"""Unseen events and hidden jumps get the same errors on any number of ranks."""

import pytest
from mpi4py import MPI

import kinuq_hpc

from ..support import ESTIMATED, assert_same_statistics, method, solve

pytestmark = pytest.mark.mpi

ROUGH = ESTIMATED | {
    "model.diffusion": "0.3 + 0.1*(theta > -0.26) + (theta > 0.9995)",
    "observables.far": "theta < -0.9",
}


@pytest.mark.parametrize("ranks_per_sample", [1, 0], ids=["whole", "split"])
@pytest.mark.parametrize(
    "keys",
    [
        method("mc", tolerance=1e-9, max_samples=64, points="sobol"),
        method("fm3c", samples=20, min_samples=4),
        method("control-variate", samples=32, equilibrium_samples=256, points="sobol"),
    ],
    ids=lambda keys: keys["method"]["name"],
)
def test_rough_inputs_give_the_same_errors_on_all_ranks(world, shared_folder, keys, ranks_per_sample):
    solve(ROUGH, keys, ranks_per_sample=ranks_per_sample or world.size, output=shared_folder / "out.h5")
    together, alone = kinuq_hpc.load(shared_folder / "out.h5"), solve(ROUGH, keys, comm=MPI.COMM_SELF)
    assert_same_statistics(together, alone, tolerance=1e-10)
    assert together.warnings == alone.warnings
