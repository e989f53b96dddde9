"""The ranks in groups: a spatial communicator joins those that share a sample, and an ensemble one the groups."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..errors import InputError
from ..grid.decomposition import Decomposition, Shape, cells_in
from .communicator import Communicator
from .heartbeat import Heartbeat, Traffic
from .mpi import MPI

Array = TypeVar("Array", bound=NDArray[Any])

# The buffers of unfinished messages. After a failure they stay here, since MPI may still write to them.
_under_way: dict[int, object] = {}


class MpiSpatialCommunicator:
    """The ranks that share one sample. Implements `grid.decomposition.SpatialCommunicator`.

    Its messages pass in the midst of a rank's own work, where a neighbour may fail. So none of them blocks there:
    a rank that waits keeps the heartbeat going.
    """

    def __init__(self, mpi: Any, heartbeat: Heartbeat, traffic: Traffic) -> None:
        self._mpi, self._heartbeat, self._traffic = mpi, heartbeat, traffic
        self.split = Decomposition(mpi.size, mpi.rank)

    def sum(self, values: Array) -> Array:
        return self._reduce(values, MPI.SUM)

    def max(self, values: Array) -> Array:
        return self._reduce(values, MPI.MAX)

    def gather(self, values: Floats, shape: Shape) -> Floats:
        count, _, width = values.shape
        if self.split.ranks == 1:
            return values.reshape(count, *shape, width)
        patches, values = self.split.patches(shape), np.ascontiguousarray(values)
        sizes = [count * cells_in(patch) * width for patch in patches]
        received, whole = np.empty(sum(sizes)), np.empty((count, *shape, width))
        self._posted([self._mpi.Iallgatherv(values, [received, sizes])], values.nbytes, values, received)()
        for (rows, columns), part in zip(patches, np.split(received, np.cumsum(sizes)[:-1]), strict=True):
            whole[:, rows, columns] = part.reshape(count, rows.stop - rows.start, -1, width)
        return whole

    def exchange(self, send_buffers: Mapping[int, Floats], receive_buffers: Mapping[int, Floats]) -> Callable[[], None]:
        requests = [self._mpi.Irecv(receive_buffer, source) for source, receive_buffer in receive_buffers.items()]
        requests += [self._mpi.Isend(send_buffer, target) for target, send_buffer in send_buffers.items()]
        size = sum(send_buffer.nbytes for send_buffer in send_buffers.values())
        return self._posted(requests, size, send_buffers, receive_buffers) if requests else lambda: None

    def _reduce(self, values: Array, operation: Any) -> Array:
        if self.split.ranks > 1:
            flat = np.frombuffer(values.data, values.dtype)  # unlike reshape, never a silent copy
            self._posted([self._mpi.Iallreduce(MPI.IN_PLACE, flat, op=operation)], flat.nbytes, flat)()
        return values

    def _posted(self, requests: list[Any], size: int, *buffers: object) -> Callable[[], None]:
        _under_way[id(requests)] = requests, buffers

        def wait() -> None:
            with self._traffic.message(size):
                while self._heartbeat.is_at_work and not MPI.Request.Testall(requests):
                    self._heartbeat.beat()
                MPI.Request.Waitall(requests)
            del _under_way[id(requests)]

        return wait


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
