"""The ranks of one run, which succeed or fail as one."""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, slices
from ..errors import InputError, RunError, Stopped
from . import launcher
from .heartbeat import Heartbeat, PeerFailed, Traffic
from .mpi import MPI

Value = TypeVar("Value")
Array = TypeVar("Array", bound=NDArray[Any])

# These are raised on all ranks at once.
_SHARED_ERRORS = (InputError, RunError, Stopped)

# MPI counts in 32 bits, and a reduction takes a buffer of the message's size.
_LONGEST_MESSAGE = 2**22


class Communicator:
    """The ranks of the mpi4py communicator `mpi`. All methods but `share` are collective.

    Arrays are reduced over those ranks. Failures, pauses and decisions concern the `world` that they are part of.
    """

    def __init__(self, mpi: Any, traffic: Traffic, world: "Communicator | None" = None) -> None:
        self.mpi, self.traffic = mpi, traffic
        self.world: Communicator = world or self
        self.rank: int = mpi.rank
        self.size: int = mpi.size
        self.is_root = self.rank == 0
        self.heartbeat: Heartbeat = world.heartbeat if world else Heartbeat(mpi, traffic)

    def share(self, count: int) -> range:
        """Return this rank's indices out of `count`. They are dealt in turn, so any leading part is balanced too."""
        return range(self.rank, count, self.size)

    def sum(self, values: Floats) -> Floats:
        """Sum a contiguous array over the ranks, in place."""
        return self._reduce(values, MPI.SUM)

    def max(self, values: Floats) -> Floats:
        return self._reduce(values, MPI.MAX)

    def union(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return self._reduce(bits, MPI.BOR)

    def from_root(self, values: Floats) -> Floats:
        """Give every rank the root's contiguous array, in place."""
        if not self.is_root:
            values.fill(0)
        return self.sum(values)

    def place(self, count: int) -> tuple[int, int]:
        """Return where this rank's `count` items begin in the list of all ranks' items, and that list's length."""
        with self.traffic.message():
            return self.mpi.scan(count) - count, self.mpi.allreduce(count)

    def _reduce(self, values: Array, operation: Any) -> Array:
        flat = np.frombuffer(values.data, values.dtype)  # unlike reshape, never a silent copy
        for part in slices(flat.size, _LONGEST_MESSAGE):
            with self.traffic.message(flat[part].nbytes):
                self.mpi.Allreduce(MPI.IN_PLACE, flat[part], op=operation)
        return values

    def any(self, condition: bool) -> bool:
        # As an array: to reduce objects, mpi4py would first copy the communicator.
        return bool(self.world.max(np.array([float(condition)]))[0])

    def first(self, value: Value | None) -> Value | None:
        """Return the value of the lowest rank that has one."""
        world = self.world
        owner = int(world._reduce(np.array([world.size if value is None else world.rank]), MPI.MIN)[0])
        return None if owner == world.size else self._broadcast(value, owner)

    def differ(self, value: object) -> bool:
        """Say whether any two ranks have different values."""
        return self.any(value != self.first(value))

    def gather(self, value: Value) -> list[Value]:
        """Give every rank the values of all."""
        with self.traffic.message():
            return list(self.mpi.allgather(value))

    def _broadcast(self, value: Value, root: int) -> Value:
        with self.traffic.message():
            return cast(Value, self.world.mpi.bcast(value, root=root))

    def ranks_on_node(self) -> int:
        node = self.mpi.Split_type(MPI.COMM_TYPE_SHARED)
        count: int = node.size
        node.Free()
        return count

    def library_comm(self, started: bool) -> Any:
        """Choose the communicator for a library that starts once and lives until exit; `started` if it has here."""
        is_world = MPI.Comm.Compare(self.mpi, MPI.COMM_WORLD) in (MPI.IDENT, MPI.CONGRUENT)
        return MPI.COMM_WORLD if not self.any(started) and is_world else MPI.COMM_SELF

    @contextmanager
    def together(self) -> Iterator[None]:
        """Enclose work that each rank does alone. If it raises on any rank, it ends and raises on all.

        The work must not communicate, but through a spatial communicator. It can be stopped at a `heartbeat.beat`.
        """
        own_error = None
        self.heartbeat.is_at_work = True
        try:
            yield
        except PeerFailed:
            pass
        except Exception as error:
            own_error = error
            self.heartbeat.settle(failed=True)
        else:
            if not self.heartbeat.settle(failed=False):
                return
        finally:
            self.heartbeat.is_at_work = False
        summary = self.first(None if own_error is None else self._summarise(own_error))
        assert summary is not None
        kind, message = summary
        raise kind(message) from own_error

    def _summarise(self, error: Exception) -> tuple[type[Exception], str]:
        for kind in _SHARED_ERRORS:
            if isinstance(error, kind):
                return kind, str(error)
        return RunError, f"{type(error).__name__} on rank {self.world.rank}: {error}"

    def on_root(self, work: Callable[[], Value]) -> Value:
        """Do `work` on rank 0, and give every rank its value or its error."""
        with self.together():
            value = work() if self.world.is_root else None
        return cast(Value, self._broadcast(value, 0))

    @contextmanager
    def in_groups(self, size: int) -> Iterator[tuple["Communicator", int, int]]:
        """Yield a communicator for this rank's group of neighbours, its number, and how many groups there are."""
        mpi = self.mpi.Split(self.rank // size)
        try:
            with connect(mpi) as group:
                yield group, self.rank // size, self.size // size
        finally:
            mpi.Free()

    def on_first(self, count: int, work: Callable[["Communicator"], None]) -> None:
        """Do `work` on the first `count` ranks, with a communicator of their own, and give every rank its error.

        Unlike the work in `together`, it may communicate. So its ranks must fail as one, or the job is aborted.
        """
        mpi = self.mpi.Split(0 if self.rank < count else MPI.UNDEFINED)
        try:
            with self.together():
                if self.rank < count:
                    with connect(mpi, self.traffic) as group:
                        work(group)
        finally:
            if self.rank < count:
                mpi.Free()


@contextmanager
def connect(mpi: Any = None, traffic: Traffic | None = None) -> Iterator[Communicator]:
    """Make a communicator on a private copy of mpi4py's `mpi`, by default the world.

    Our own errors come from all ranks at once and pass through. Anything else may have
    left the other ranks inside a collective call, where only an abort reaches them.
    """
    if mpi is None:
        mpi = MPI.COMM_WORLD
        if problem := launcher.mismatch(mpi.size):
            raise InputError(problem)
    if not isinstance(mpi, MPI.Intracomm) or mpi == MPI.COMM_NULL:
        raise InputError(f"comm: expected an mpi4py communicator that holds this rank, found {mpi!r}")
    comm = Communicator(mpi.Dup(), traffic or Traffic())
    try:
        yield comm
    except _SHARED_ERRORS:
        raise
    except BaseException as error:
        if comm.size > 1:
            if not isinstance(error, KeyboardInterrupt):
                traceback.print_exc()
            print(f"kinuq: rank {comm.rank} ends the job: {error!r}", file=sys.stderr, flush=True)
            mpi.Abort(1)
        raise
    finally:
        comm.mpi.Free()
