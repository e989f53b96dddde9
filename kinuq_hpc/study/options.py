"""How a case is to be run, and so when it pauses and stops. None of it changes the result."""

import math
import numbers
import time
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..parallel.stop import received_signal

_DEFAULT_INTERVAL = 300.0
# By default, the time between checkpoints is at least this many times what one takes.
_WORK_PER_CHECKPOINT = 100


@dataclass(frozen=True)
class RunOptions:
    output: Path | None = None
    force: bool = False
    petsc: str = ""
    progress: bool = False
    resume: bool = False
    checkpoint_every: float | None = None
    max_time: float | None = None
    ranks_per_sample: int = 1

    def __post_init__(self) -> None:
        ranks = self.ranks_per_sample
        if isinstance(ranks, bool) or not isinstance(ranks, numbers.Integral) or ranks < 1:
            raise InputError(f"ranks_per_sample: expected a positive whole number, found {ranks!r}")
        for name, seconds in (("checkpoint_every", self.checkpoint_every), ("max_time", self.max_time)):
            is_number = isinstance(seconds, numbers.Real) and not isinstance(seconds, bool)
            if seconds is not None and not (is_number and seconds > 0):
                raise InputError(f"{name}: expected a positive number of seconds, found {seconds!r}")
            if seconds and not self.output:
                raise InputError(f"{name}: a checkpoint lies beside the output, so give one")
        if self.resume and not self.output:
            raise InputError("resume: a checkpoint lies beside the output, so give one")


class Schedule:
    """When a checkpoint is due and when time is up, from seconds. Each rank has its own, and any can call a pause."""

    def __init__(self, interval: float | None, max_time: float | None, left_in_job: float) -> None:
        now = time.monotonic()
        self._interval, self._writing = interval, 0.0
        self._time_is_up = now + (math.inf if max_time is None else max_time)
        self._job_is_ending = now + left_in_job
        self.note_checkpoint(0.0)

    def note_checkpoint(self, seconds: float) -> None:
        self._writing = seconds
        self._due = time.monotonic() + (self._interval or max(_DEFAULT_INTERVAL, _WORK_PER_CHECKPOINT * seconds))

    def reason_to_stop(self) -> str | None:
        if name := received_signal():
            return name
        now = time.monotonic()
        if now > self._time_is_up:
            return "--max-time"
        return "the end of the Slurm job" if now + 2 * self._writing > self._job_is_ending else None

    def calls_for_pause(self) -> bool:
        return time.monotonic() > self._due or self.reason_to_stop() is not None
