"""These tests run on several ranks at once: mpiexec -n 2 pytest --with-mpi tests/mpi."""

import pytest
from mpi4py import MPI


@pytest.fixture
def world():
    assert MPI.COMM_WORLD.size > 1, "start these tests with mpiexec"
    return MPI.COMM_WORLD


@pytest.fixture
def shared_folder(world, tmp_path):
    return world.bcast(tmp_path)
