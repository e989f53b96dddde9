"""What a run has cost, over all its restarts."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..parallel.communicator import Communicator

_TIMES = ("compute_time", "communication_time", "io_time")
_COUNTS = ("messages", "message_bytes", "checkpoints", "restarts")


class Timings:
    def __init__(self, comm: Communicator) -> None:
        self._comm, self._start = comm, time.perf_counter()
        self._earlier: dict[str, float] = dict.fromkeys(("wall_time", *_TIMES, *_COUNTS), 0)
        self._io_time, self.checkpoints = 0.0, 0

    def carry_over(self, attrs: Mapping[str, Any]) -> None:
        self._earlier = {name: attrs[name] for name in self._earlier}
        self._earlier["restarts"] += 1

    @contextmanager
    def doing_io(self) -> Iterator[None]:
        """Messages on the way still count as communication."""
        start = time.perf_counter() - self._comm.traffic.seconds
        try:
            yield
        finally:
            self._io_time += time.perf_counter() - self._comm.traffic.seconds - start

    def totals(self) -> dict[str, float | int]:
        """Collective, and equal on all ranks. Times are means over the ranks, and messages those of the busiest."""
        comm, traffic, wall_time = self._comm, self._comm.traffic, time.perf_counter() - self._start
        own = np.array([wall_time - traffic.seconds - self._io_time, traffic.seconds, self._io_time])
        counts = comm.max(np.array([traffic.messages, traffic.bytes, self.checkpoints, 0], float))
        times = comm.first((comm.sum(own) / comm.size).tolist()) or []
        totals = {"wall_time": sum(times), **dict(zip(_TIMES, times, strict=True))}
        totals |= {name: int(count) for name, count in zip(_COUNTS, counts, strict=True)}
        return {name: value + self._earlier[name] for name, value in totals.items()}
