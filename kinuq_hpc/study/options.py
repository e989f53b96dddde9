"""How a case is to be run. None of it changes the result."""

import numbers
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError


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
            if seconds is not None and (
                isinstance(seconds, bool) or not isinstance(seconds, numbers.Real) or not seconds > 0
            ):
                raise InputError(f"{name}: expected a positive number of seconds, found {seconds!r}")
            if seconds and not self.output:
                raise InputError(f"{name}: a checkpoint lies beside the output, so give one")
        if self.resume and not self.output:
            raise InputError("resume: a checkpoint lies beside the output, so give one")
