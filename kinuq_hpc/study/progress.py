"""How far a run has come, as a bar on a terminal or a few lines in a log, and what it has cost."""

import logging
import math
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..parallel.communicator import Communicator
from ..units import format_duration

_TIMES = ("compute_time", "communication_time", "io_time")
_COUNTS = ("messages", "message_bytes", "checkpoints", "restarts")


class SlowStartNote:
    """Logs one line if the work before the first solve takes long, so that the job does not look hung."""

    _WAIT = 5.0

    def __init__(self, text: str = "still checking the samples, or integrating their equilibrium") -> None:
        self._text, self._due = text, time.monotonic() + self._WAIT

    def update(self, done: int, dropped: int) -> None:
        if time.monotonic() > self._due:
            self._due = math.inf
            logging.getLogger("kinuq_hpc").info(self._text)


class ProgressBar:
    """A bar of the work, in cells times steps. What FM3C drops leaves the `total`; a tolerance's rounds add to it."""

    def __init__(self, total: int) -> None:
        from tqdm import tqdm  # batch jobs need not pay for the import

        self._total = total
        layout = "{percentage:3.0f}% |{bar:40}| {elapsed} gone, {remaining} left"
        self._bar = tqdm(total=total, bar_format=layout, leave=False, miniters=1, smoothing=0.05, ncols=80, nrows=24)

    def update(self, done: int, dropped: int) -> None:
        self._bar.total = self._total - dropped
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        self._bar.close()


class ProgressLog:
    """Prints a line after 10 s, then at doubling intervals, and in the end one every half hour."""

    _FIRST_WAIT, _LONGEST_WAIT = 10.0, 1800.0

    def __init__(self, total: int) -> None:
        self._total = total
        self._start = time.monotonic()
        self._due = self._FIRST_WAIT

    def update(self, done: int, dropped: int) -> None:
        elapsed = time.monotonic() - self._start
        if elapsed < self._due or not done:
            return
        self._due = elapsed + min(elapsed, self._LONGEST_WAIT)
        share = done / (self._total - dropped)
        left = format_duration(elapsed * (1 - share) / share)
        print(f"kinuq: {share:.0%} after {format_duration(elapsed)}, {left} left", file=sys.stderr, flush=True)

    def close(self) -> None:
        pass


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
        """Time a block as input and output. Messages on the way still count as communication."""
        start = time.perf_counter() - self._comm.traffic.seconds
        try:
            yield
        finally:
            self._io_time += time.perf_counter() - self._comm.traffic.seconds - start

    def totals(self) -> dict[str, float | int]:
        """Return the times as means over the ranks, and the messages of the busiest. Collective."""
        comm, traffic, wall_time = self._comm, self._comm.traffic, time.perf_counter() - self._start
        own = np.array([wall_time - traffic.seconds - self._io_time, traffic.seconds, self._io_time])
        counts = comm.max(np.array([traffic.messages, traffic.bytes, self.checkpoints, 0], float))
        times = comm.first((comm.sum(own) / comm.size).tolist()) or []
        totals = {"wall_time": sum(times), **dict(zip(_TIMES, times, strict=True))}
        totals |= {name: int(count) for name, count in zip(_COUNTS, counts, strict=True)}
        return {name: value + self._earlier[name] for name, value in totals.items()}
