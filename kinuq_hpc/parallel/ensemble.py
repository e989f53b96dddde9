"""The ranks in groups, each of which shares the space of its samples."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputError
from .communicator import Communicator
from .mpi import MPI
from .spatial import MpiSpatialCommunicator


class EnsembleCommunicator(Communicator):
    """The ranks `across` the groups that hold the same patch of different samples. `spatial` is the group `within`."""

    def __init__(self, world: Communicator, across: object, within: object) -> None:
        super().__init__(across, world.traffic, world)
        self.spatial = MpiSpatialCommunicator(within, self.heartbeat, self.traffic)


@contextmanager
def decomposed(comm: Communicator, size: int) -> Iterator[EnsembleCommunicator]:
    """Let each `size` neighbouring ranks, which are likely to share a node, share their samples."""
    if comm.size % size:
        raise InputError(f"ranks_per_sample: {comm.size} rank(s) do not make groups of {size}")
    if size == 1:
        yield EnsembleCommunicator(comm, comm.mpi, MPI.COMM_SELF)
        return
    across, within = comm.mpi.Split(comm.rank % size), comm.mpi.Split(comm.rank // size)
    try:
        yield EnsembleCommunicator(comm, across, within)
        within.Free()  # not after a failure: messages may be under way, and must not meet a later communicator's
    finally:
        across.Free()
