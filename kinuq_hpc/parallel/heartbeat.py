"""News that travels between ranks while they work, without any of them waiting for it, and what messages cost."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .mpi import MPI

_FINISHED, _FAILED, _DONE, _DROPPED, _PAUSE = range(5)
_SECONDS_BETWEEN_LOOKS = 0.05


@dataclass
class Traffic:
    """A message is one collective call, and its bytes are those that this rank hands in."""

    seconds: float = 0.0  # waiting for slower ranks included
    messages: int = 0
    bytes: int = 0

    @contextmanager
    def message(self, size: int = 8) -> Iterator[None]:
        self.messages, self.bytes = self.messages + 1, self.bytes + size
        with self.waiting():
            yield

    @contextmanager
    def waiting(self) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds += time.perf_counter() - start


class PeerFailed(BaseException):
    """Unwinds a healthy rank's work. Not an Exception, so that nothing on the way handles it."""


def ignore_progress(done: int, dropped: int) -> None:
    pass


class Heartbeat:
    """A chain of non-blocking sums of (finished, failed, work done, work dropped, pause wanted).

    A rank joins the next sum once it has seen the last one complete. All ranks therefore see the
    same totals in the same order, and leave the chain at the same link.
    """

    def __init__(self, mpi: Any, traffic: Traffic) -> None:
        self._wants_pause: Callable[[], bool] = lambda: False
        self._heard_pause = False
        self._on_progress: Callable[[int, int], None] = ignore_progress
        self._mpi, self._traffic = mpi, traffic
        self._request: Any = None
        self._done = self._dropped = 0
        self._sent, self._totals = np.zeros(5), np.zeros(5)
        self._next_look = 0.0
        self.is_at_work = False  # on its own, inside `Communicator.together`

    @contextmanager
    def reported_to(self, listener: Callable[[int, int], None]) -> Iterator[None]:
        """Tell `listener` the work done and dropped on all ranks, whenever there is news."""
        self._on_progress = listener
        try:
            yield
        finally:
            self._on_progress = ignore_progress

    @contextmanager
    def asking(self, wants_pause: Callable[[], bool]) -> Iterator[None]:
        """Ask this at every look, and pass a yes on to all ranks. It may raise instead."""
        self._wants_pause = wants_pause
        try:
            yield
        finally:
            self._wants_pause = lambda: False
            self.end_pause()

    @property
    def should_pause(self) -> bool:
        """Say whether any rank has called a pause. Once true it stays so, until `end_pause`."""
        self._heard_pause = self._heard_pause or self._wants_pause()
        return self._heard_pause

    def end_pause(self) -> None:
        self._heard_pause = False

    @property
    def work_behind(self) -> int:
        """Count the work that this rank has done or dropped."""
        return self._done + self._dropped

    def drop(self, work: int) -> None:
        """Take work that will not be done out of the total. A negative amount adds to it."""
        self._dropped += work

    def beat(self, done: int = 0) -> None:
        """Count this rank's work, and raise PeerFailed if another rank has failed."""
        self._done += done
        now = time.monotonic()
        if now < self._next_look:
            return
        self._next_look = now + _SECONDS_BETWEEN_LOOKS
        pause = self.should_pause
        if self._request is not None:
            if not self._request.Test():
                return
            self._receive()
            if self._totals[_FAILED]:
                raise PeerFailed
        self._send(finished=False, failed=False, pause=pause)

    def settle(self, failed: bool) -> bool:
        """Wait until all ranks have finished or one has failed, and say whether one has."""
        while True:
            if self._request is None:
                self._send(finished=True, failed=failed, pause=self._heard_pause)
            with self._traffic.waiting():
                self._request.Wait()
            self._receive()
            if self._totals[_FAILED] or self._totals[_FINISHED] == self._mpi.size:
                return bool(self._totals[_FAILED])

    def _send(self, *, finished: bool, failed: bool, pause: bool) -> None:
        self._sent[:] = finished, failed, self._done, self._dropped, pause
        with self._traffic.message(self._sent.nbytes):
            self._request = self._mpi.Iallreduce(self._sent, self._totals, op=MPI.SUM)

    def _receive(self) -> None:
        self._request = None
        self._heard_pause = self._heard_pause or bool(self._totals[_PAUSE])
        self._on_progress(int(self._totals[_DONE]), int(self._totals[_DROPPED]))
