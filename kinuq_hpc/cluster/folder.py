"""A sweep's folder, which is all the state that a sweep has.

    points/NAME.toml, NAME.h5      a point's case and result; NAME is a hash of the case
    points/NAME.error              why it failed
    slurm/, logs/                  what was submitted, and what it printed

Names follow the cases, so a sweep that is edited keeps the points that it still has and can mix up none.
"""

import hashlib
from collections.abc import Collection, Iterable
from contextlib import suppress
from enum import StrEnum
from pathlib import Path

import tomli_w

from ..case.sweep import Point, canonical
from ..errors import InputError
from ..storage.destination import beside, partial_name
from ..storage.lock import ResultLock


class State(StrEnum):
    DONE = "done"
    RUNNING = "running"
    QUEUED = "queued"
    STOPPED = "stopped"
    FAILED = "failed"
    MISSING = "missing"


def name_of(point: Point) -> str:
    return hashlib.sha256(canonical(point.tables).encode()).hexdigest()[:16]


class SweepFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()

    def case(self, name: str) -> Path:
        return self.path / "points" / f"{name}.toml"

    def result(self, name: str) -> Path:
        return self.case(name).with_suffix(".h5")

    def error(self, name: str) -> Path:
        return self.case(name).with_suffix(".error")

    def state(self, name: str, queued: Collection[str] = ()) -> tuple[State, str]:
        """With what more is known: who runs it, or why it failed."""
        result, lock = self.result(name), ResultLock(self.result(name))
        if result.exists():
            return State.DONE, ""
        if holder := lock.holder():
            return State.RUNNING, holder
        if name in queued:
            return State.QUEUED, ""
        with suppress(OSError):
            return State.FAILED, self.error(name).read_text(errors="replace").strip()
        if holder := lock.last_holder():
            return State.FAILED, f"{holder} was killed, or its node failed"
        return (State.STOPPED, "it has a checkpoint") if beside(result, "checkpoint").exists() else (State.MISSING, "")

    def write_cases(self, points: Iterable[Point]) -> None:
        """Jobs read these copies, so the user's files may change while they wait."""
        try:
            (self.path / "points").mkdir(parents=True, exist_ok=True)
            for point in points:
                partial = partial_name(path := self.case(name_of(point)))
                partial.write_text(tomli_w.dumps(point.tables), encoding="utf-8")
                partial.replace(path)
        except OSError as error:
            raise InputError(f"output: {self.path} cannot be written: {error.strerror}") from None
