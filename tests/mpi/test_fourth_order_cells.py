"""Weights in x and transfers of the fourth order, on a sample that is split over ranks."""

import pytest
from mpi4py import MPI

import kinuq_hpc

from ..support import ESTIMATED, assert_same_statistics, method, solve

pytestmark = pytest.mark.mpi

ROUGH = {
    "scheme.order": 4,
    "grid.x.cells": 25,
    "grid.w.cells": 26,
    "model.initial": "exp(-x) * (abs(w - theta/3) < 1)",
    "observables": {"share": "(x < 1.37) * (w > theta)", "spread": "x**2 + abs(w)"},
}
CASES = {
    "walls": [ESTIMATED, {"grid.x.boundary": "reflecting", "output.store": "moments"}],
    "mlmc": [method("mlmc", tolerance=1e-9, max_samples=3, levels=2)],
}


@pytest.mark.parametrize("name", CASES)
def test_a_split_gives_what_one_rank_gives(world, shared_folder, name):
    solve(ROUGH, *CASES[name], ranks_per_sample=world.size, output=shared_folder / "split.h5")
    assert_same_statistics(kinuq_hpc.load(shared_folder / "split.h5"), solve(ROUGH, *CASES[name], comm=MPI.COMM_SELF))
