"""Nodes on the ends of w, and the walls' warnings, on several ranks."""

import pytest
from mpi4py import MPI

import kinuq_hpc

from ..support import assert_same_statistics, solve

pytestmark = pytest.mark.mpi

GATHERING = {
    "model": {
        "name": "custom",
        "interaction": "(2 + theta) * (1 + w) * (1 + ws) / 40",
        "kernel": "exp(-r)",
        "diffusion": "(1 + w) * (1 + x/4)",
        "initial": "(1 + x) * exp(-9*w**2)",
    },
    "grid.w": {"min": -1, "max": 2, "cells": 18},
    "observables": {"lost": "x * (w == -1)"},
}


@pytest.mark.parametrize("is_split", [False, True])
def test_the_result_and_its_warnings_do_not_depend_on_the_ranks(world, shared_folder, is_split):
    alone = solve(GATHERING, comm=MPI.COMM_SELF)
    solve(GATHERING, ranks_per_sample=world.size if is_split else 1, output=shared_folder / "out.h5")
    together = kinuq_hpc.load(shared_folder / "out.h5")
    assert_same_statistics(alone, together)
    assert together.warnings == alone.warnings
    assert alone.observables["lost"].mean[-1] > 0.1
