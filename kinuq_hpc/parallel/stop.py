"""Requests from outside to stop a run: signals, and the end of a Slurm job. Nothing here starts MPI."""

import math
import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import FrameType

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_SECONDS_FOR_SQUEUE = 10
# Work stops this long before its job ends, or with this share of the job left if that is less.
_MARGIN, _MARGIN_SHARE = 120.0, 0.2
_received: list[signal.Signals] = []


def received_signal() -> str | None:
    return _received[0].name if _received else None


def _note(number: int, frame: FrameType | None) -> None:
    if number == signal.SIGINT and signal.SIGINT in _received:  # the user insists
        raise KeyboardInterrupt
    _received.append(signal.Signals(number))


@contextmanager
def noting_signals() -> Iterator[None]:
    """Signals that would end the process are only noted, for the run to stop when it can. May be nested."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGUSR1) is _note:
        yield
        return
    # A signal that is ignored, as nohup or a background job ignores Ctrl-C, stays so.
    handled = [number for number in _SIGNALS if number != signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, _note) for number in handled}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _received.clear()


def seconds_to_wind_up() -> float:
    """Return the seconds until it is time to stop because the Slurm job nears its end; infinite outside one."""
    return _time_to_wind_up() - time.monotonic()


@cache
def _time_to_wind_up() -> float:
    """Find the time only once, or the margin would shrink with each of a sweep's points."""
    left = _seconds_left_in_job()
    return math.inf if left is None else time.monotonic() + left - min(_MARGIN, _MARGIN_SHARE * left)


def _seconds_left_in_job() -> float | None:
    """Return the seconds until Slurm ends this job, if it is one and has a limit."""
    end, job = (os.environ.get(name, "") for name in ("SLURM_JOB_END_TIME", "SLURM_JOB_ID"))
    if end.isdecimal() and int(end):
        return int(end) - time.time()
    if not job.isdecimal():
        return None
    # Before Slurm 23.02 only squeue knows. An array's own id also names all of its tasks.
    if task := os.environ.get("SLURM_ARRAY_TASK_ID"):
        job = f"{os.environ.get('SLURM_ARRAY_JOB_ID', job)}_{task}"
    try:
        command = ["squeue", "--noheader", f"--jobs={job}", "--format=%L"]
        answer = subprocess.run(command, capture_output=True, text=True, timeout=_SECONDS_FOR_SQUEUE, env=os.environ)
    except (OSError, subprocess.TimeoutExpired):
        return None
    found = re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", answer.stdout.strip())
    if not found:
        return None
    return sum(int(part or 0) * unit for part, unit in zip(found.groups(), (86400, 3600, 60, 1), strict=True))
