"""How far a run has come: a bar on a terminal, a few lines in a log."""

import logging
import math
import sys
import time

from ..units import format_duration


class SlowStartNote:
    """One line if the work before the first solve takes long, so that the job does not look hung."""

    _WAIT = 5.0

    def __init__(self) -> None:
        self._due = time.monotonic() + self._WAIT

    def update(self, done: int, dropped: int) -> None:
        if time.monotonic() > self._due:
            self._due = math.inf
            logging.getLogger("kinuq_hpc").info("still checking the samples, or integrating their equilibrium")


class ProgressBar:
    """Work is counted in cells times steps. What FM3C drops leaves the total; a tolerance's rounds add to it."""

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
    """A line after 10 s, then at doubling intervals, and in the end one every half hour."""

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
