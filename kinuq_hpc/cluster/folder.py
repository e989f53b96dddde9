"""A sweep's folder, which is all the state that a sweep has.

    points/NAME.toml, NAME.h5      a point's case and result; NAME is a hash of the case
    points/NAME.error              why it failed
    slurm/, logs/                  what was submitted, and what it printed

Names follow the cases, so a sweep that is edited keeps the points that it still has and can mix up none.
"""

import hashlib
import os
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Any

import tomli_w

from ..case.data.files import DataFile
from ..case.sweep import Point, Sweep, canonical
from ..errors import InputError
from ..storage.destination import ResultLock, beside, partial_name


class State(StrEnum):
    DONE = "done"
    RUNNING = "running"
    QUEUED = "queued"
    STOPPED = "stopped"
    FAILED = "failed"
    MISSING = "missing"


def name_of(point: Point) -> str:
    """A hash of the point's case, in which the order of inputs and observables counts, since results follow it."""
    orders = [list(table) for key in ("random", "observables") if isinstance(table := point.tables.get(key), Mapping)]
    return _digest(canonical([point.tables, orders]))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _data_files(sweep: Sweep) -> dict[str, DataFile]:
    """The sweep's data files, under each spelling that any point has."""
    for _ in sweep.points():
        pass
    return sweep.files.by_spelling


def _in_this_job() -> str:
    return f" (Slurm job {os.environ['SLURM_JOB_ID']})" if "SLURM_JOB_ID" in os.environ else ""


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
        """The state of the point `name`, with what more is known: who runs it, or why it failed."""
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

    def note_failure(self, name: str, cause: str) -> None:
        with suppress(OSError):  # the disk may be what failed
            self.error(name).write_text(cause + _in_this_job(), encoding="utf-8")

    def has_failed_in_this_job(self, name: str) -> bool:
        """Whether the point failed before this job was requeued. To try it again might never end."""
        if "SLURM_RESTART_COUNT" in os.environ:
            with suppress(OSError):
                return self.error(name).read_text(errors="replace").endswith(_in_this_job())
        return False

    def copy_of(self, sweep: Sweep) -> Path:
        """The path at which `write_copy` puts this sweep."""
        contents = [hashlib.sha256(file.content).hexdigest() for file in _data_files(sweep).values()]
        return self.path / "slurm" / f"sweep-{_digest(repr(sweep) + ''.join(contents))}.toml"

    def write_copy(self, sweep: Sweep) -> None:
        """Copy the sweep and its data files as they are now, for the job that collects it."""
        path = self.copy_of(sweep)
        base = path.with_suffix(".base.toml")
        path.parent.mkdir(parents=True, exist_ok=True)
        base.write_text(tomli_w.dumps(sweep.base), encoding="utf-8")
        tables: dict[str, Any] = {"case": base.name, "zip": sweep.dimensions}
        files = _data_files(sweep)
        # Each keeps its name, which is part of the points' cases.
        copies = {
            file: Path(f"{path.stem}.data", str(number), file.path.name) for number, file in enumerate(files.values())
        }
        for file, copy in copies.items():
            (path.parent / copy).parent.mkdir(parents=True, exist_ok=True)
            (path.parent / copy).write_bytes(file.content)
        if files:
            tables["copies"] = {spelling: str(copies[file]) for spelling, file in files.items()}
        path.write_text(tomli_w.dumps(tables), encoding="utf-8")

    def write_cases(self, points: Iterable[Point]) -> None:
        """Write each point's case. Jobs read these copies, so the user's files may change while they wait."""
        try:
            (self.path / "points").mkdir(parents=True, exist_ok=True)
            for point in points:
                partial = partial_name(path := self.case(name_of(point)))
                partial.write_text(tomli_w.dumps(point.tables), encoding="utf-8")
                partial.replace(path)
        except OSError as error:
            raise InputError(f"output: {self.path} cannot be written: {error.strerror}") from None
