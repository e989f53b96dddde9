"""The ranks of one run, which succeed or fail as one."""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, chunks
from ..errors import InputError, RunError, Stopped
from . import launcher
from .heartbeat import PeerFailed, Pulse
from .mpi import MPI
from .traffic import Traffic

Value = TypeVar("Value")
Array = TypeVar("Array", bound=NDArray[Any])

# These are raised on all ranks at once.
_SHARED_ERRORS = (InputError, RunError, Stopped)

# MPI counts in 32 bits, and a reduction takes a buffer of the message's size.
_LONGEST_MESSAGE = 2**22


class Team:
    """All methods but `share` are collective."""

    def __init__(self, comm: Any, traffic: Traffic) -> None:
        self.traffic = traffic
        self.comm = comm
        self.rank: int = comm.rank
        self.size: int = comm.size
        self.is_root = self.rank == 0
        self.pulse = Pulse(comm, traffic)

    def share(self, count: int) -> range:
        """This rank's indices out of `count`. Dealt in turn, so any leading part is balanced too."""
        return range(self.rank, count, self.size)

    def sum(self, values: Floats) -> Floats:
        """Sum a contiguous array over the ranks, in place."""
        return self._reduce(values, MPI.SUM)

    def max(self, values: Floats) -> Floats:
        return self._reduce(values, MPI.MAX)

    def union(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return self._reduce(bits, MPI.BOR)

    def place(self, count: int) -> tuple[int, int]:
        """If each rank has `count` items, where this one's begin in the list of all, and that list's length."""
        with self.traffic.message():
            return self.comm.scan(count) - count, self.comm.allreduce(count)

    def _reduce(self, values: Array, operation: Any) -> Array:
        flat = np.frombuffer(values.data, values.dtype)  # unlike reshape, never a silent copy
        for part in chunks(range(flat.size), _LONGEST_MESSAGE):
            with self.traffic.message(len(part) * flat.itemsize):
                self.comm.Allreduce(MPI.IN_PLACE, flat[part.start : part.stop], op=operation)
        return values

    def any(self, condition: bool) -> bool:
        with self.traffic.message():
            return bool(self.comm.allreduce(condition, op=MPI.LOR))

    def first(self, value: Value | None) -> Value | None:
        """The value of the lowest rank that has one."""
        with self.traffic.message():
            owner = self.comm.allreduce(self.size if value is None else self.rank, op=MPI.MIN)
        return None if owner == self.size else self._broadcast(value, owner)

    def _broadcast(self, value: Value, root: int) -> Value:
        with self.traffic.message():
            return cast(Value, self.comm.bcast(value, root=root))

    def ranks_on_node(self) -> int:
        node = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        count: int = node.size
        node.Free()
        return count

    def library_comm(self, started: bool) -> Any:
        """The communicator for a library that starts once and lives until exit; `started` if it has here."""
        is_world = MPI.Comm.Compare(self.comm, MPI.COMM_WORLD) in (MPI.IDENT, MPI.CONGRUENT)
        return MPI.COMM_WORLD if not self.any(started) and is_world else MPI.COMM_SELF

    @contextmanager
    def together(self) -> Iterator[None]:
        """Work that each rank does alone. If it raises on any rank, it ends and raises on all.

        The work must not communicate, but through a crew, and should call `pulse.beat` often so that it can be stopped.
        """
        own_error = None
        try:
            with self.pulse.at_work():
                yield
        except PeerFailed:
            pass
        except Exception as error:
            own_error = error
            self.pulse.settle(failed=True)
        else:
            if not self.pulse.settle(failed=False):
                return
        summary = self.first(None if own_error is None else self._summarise(own_error))
        assert summary is not None
        kind, message = summary
        raise kind(message) from own_error

    def _summarise(self, error: Exception) -> tuple[type[Exception], str]:
        for kind in _SHARED_ERRORS:
            if isinstance(error, kind):
                return kind, str(error)
        return RunError, f"{type(error).__name__} on rank {self.rank}: {error}"

    def on_root(self, work: Callable[[], Value]) -> Value:
        """Do `work` on rank 0, and give every rank its value or its error."""
        with self.together():
            value = work() if self.is_root else None
        return cast(Value, self._broadcast(value, 0))

    @contextmanager
    def in_groups(self, size: int) -> Iterator[tuple["Team", int, int]]:
        """This rank's group of neighbours as a team of its own, with its number and how many groups there are."""
        comm = self.comm.Split(self.rank // size)
        try:
            with join_team(comm) as group:
                yield group, self.rank // size, self.size // size
        finally:
            comm.Free()

    def on_first(self, count: int, work: Callable[["Team"], None]) -> None:
        """Do `work` on the first `count` ranks, as a team of their own, and give every rank its error.

        Unlike the work in `together`, it may communicate. So its ranks must fail as one, or the job is aborted.
        """
        comm = self.comm.Split(0 if self.rank < count else MPI.UNDEFINED)
        try:
            with self.together():
                if self.rank < count:
                    with join_team(comm, self.traffic) as crew:
                        work(crew)
        finally:
            if self.rank < count:
                comm.Free()


@contextmanager
def join_team(comm: Any = None, traffic: Traffic | None = None) -> Iterator[Team]:
    """A team on a private copy of `comm`, by default the world.

    Our own errors come from all ranks at once and pass through. Anything else may have
    left the other ranks inside a collective call, where only an abort reaches them.
    """
    if comm is None:
        comm = MPI.COMM_WORLD
        if problem := launcher.mismatch(comm.size):
            raise InputError(problem)
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm: expected an mpi4py communicator that holds this rank, found {comm!r}")
    team = Team(comm.Dup(), traffic or Traffic())
    try:
        yield team
    except _SHARED_ERRORS:
        raise
    except BaseException as error:
        if team.size > 1:
            if not isinstance(error, KeyboardInterrupt):
                traceback.print_exc()
            print(f"kinuq: rank {team.rank} ends the job: {error!r}", file=sys.stderr, flush=True)
            comm.Abort(1)
        raise
    finally:
        team.comm.Free()
