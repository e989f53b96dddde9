"""A team whose members are crews."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from ..errors import InputError
from .communicator import Communicator, Value
from .mpi import MPI
from .spatial import MpiSpatialCommunicator


class EnsembleCommunicator(Communicator):
    """`rank` and `size` count crews, and sums run over the ranks that hold the same patch of different samples.

    Failures, pauses and decisions still concern `everyone`.
    """

    def __init__(self, world: Communicator, across: object, within: object) -> None:
        super().__init__(across, world.traffic)
        self.world, self.heartbeat = world, world.heartbeat
        self.spatial = MpiSpatialCommunicator(within, self.heartbeat, self.traffic)

    def together(self) -> AbstractContextManager[None]:  # type: ignore[override]
        return self.world.together()

    def any(self, condition: bool) -> bool:
        return self.world.any(condition)

    def first(self, value: Value | None) -> Value | None:
        return self.world.first(value)

    def on_root(self, work: Callable[[], Value]) -> Value:
        return self.world.on_root(work)


@contextmanager
def decomposed(comm: Communicator, size: int) -> Iterator[EnsembleCommunicator]:
    """Neighbouring ranks, which are likely to share a node, make a crew."""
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
