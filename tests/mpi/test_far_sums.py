"""The multipole sums of a sample that is split over ranks."""

import pytest
from mpi4py import MPI

import kinuq_hpc

from ..support import LOPSIDED, assert_same_statistics, solve

pytestmark = pytest.mark.mpi

BRIEF = {"time": {"end": 0.02, "step": 0.01}}
PAIRS = {"name": "custom", "diffusion": "0.3 + (w - x)**2/20", "interaction": "abs(w - ws) < 1", "kernel": "exp(-r)"}
CASES = {
    "in x": [LOPSIDED, {"grid.x.cells": 701, "grid.w.cells": 8, "model.kernel": "r < 1.5 + theta"}],
    "in x, with partners": [
        {"model": PAIRS | {"initial": "exp(-(w - x/4)**2)"}, "grid.x.cells": 701, "grid.w.cells": 8, "method.nodes": 1}
    ],
    "end weights": [LOPSIDED, {"grid.x.boundary": "reflecting", "grid.x.cells": 24, "scheme.order": 4}],
    "in w": [{"model": PAIRS | {"initial": "exp(-(w - x/4)**2)"}, "grid.w.cells": 310, "method.nodes": 1}],
}


@pytest.mark.parametrize("name", CASES)
def test_a_split_gives_what_one_rank_gives(world, shared_folder, name):
    solve(*CASES[name], BRIEF, ranks_per_sample=world.size, output=shared_folder / "split.h5")
    assert_same_statistics(kinuq_hpc.load(shared_folder / "split.h5"), solve(*CASES[name], BRIEF, comm=MPI.COMM_SELF))
