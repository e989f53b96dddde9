"""When a run pauses for a checkpoint, and when it stops."""

import math
import time

from ..parallel.stop import received_signal

_DEFAULT_INTERVAL = 300.0
# By default, the time between checkpoints is at least this many times what one takes.
_WORK_PER_CHECKPOINT = 100


class Schedule:
    """Each rank has its own, and any can call a pause."""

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
