"""Getting a file to its name: one run at a time, never replacing one by accident or exposing half of one."""

import errno
import fcntl
import os
import platform
import secrets
import shutil
import time
from contextlib import suppress
from pathlib import Path

from ..errors import InputError, RunError
from ..units import format_bytes

# Long enough to outlast a look by `holder`.
_PATIENCE, _PAUSE = 0.5, 0.05


def beside(path: Path, suffix: str) -> Path:
    """A name next to the file that `path` leads to."""
    target = Path(os.path.realpath(path))
    return target.with_name(f"{target.name}.{suffix}")


def partial_name(path: Path) -> Path:
    """A new name in the same folder, so that renaming it is atomic."""
    return beside(path, f"{secrets.token_hex(4)}.partial")


def check_destination(path: Path, force: bool, size: int) -> None:
    """Refuse now what would otherwise fail after the computation."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"output: {path} is a folder or a device, not a file")
        if path.exists() and not force:
            raise InputError(f"output: {path} exists; choose another name, or replace it with --force")
    except OSError as error:
        raise InputError(f"output: {path} cannot be written: {error.strerror}") from None
    if obstacle := obstacle_to_writing(path, size):
        raise InputError(f"output: {path} cannot be written: {obstacle}")


def obstacle_to_writing(path: Path, size: int) -> str | None:
    """Why `size` bytes cannot go to `path`, if so. It takes the space for a moment, as only that shows a quota."""
    try:
        trial = partial_name(path)
        if not trial.parent.is_dir():
            return f"the folder {trial.parent} does not exist"
        free = shutil.disk_usage(trial.parent).free
        if free < size:
            return f"it needs {format_bytes(size)}, and its disk has {format_bytes(free)} free"
        with trial.open("xb") as file:
            trial.unlink()
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
    except ValueError as error:
        return str(error)
    except OSError as error:
        return None if error.errno == errno.EOPNOTSUPP else error.strerror
    return None


def publish(partial: Path, path: Path, force: bool) -> None:
    """Rename the finished file `partial` to `path`, replacing another only if `force`."""
    target = Path(os.path.realpath(path))
    try:
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if force:
            partial.replace(target)
        else:
            _rename_unless_taken(partial, target)
    except FileExistsError:
        raise RunError(f"output: {path} appeared during the run and was left alone; the result is {partial}") from None
    except OSError as error:
        raise RunError(f"output: cannot rename {partial} to {path}: {error.strerror}") from None
    with suppress(OSError):  # so that the new name outlives a failure of the node
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _rename_unless_taken(source: Path, target: Path) -> None:
    try:
        target.hardlink_to(source)  # unlike a rename, fails if the name is taken
    except OSError:
        if target.exists():
            raise FileExistsError(target) from None
        source.rename(target)  # a file system without hard links
    else:
        source.unlink()


class ResultLock:
    """The lock of the run that is to write `result`. It dies with its process, so a killed run never blocks another."""

    def __init__(self, result: Path) -> None:
        self._result, self._path = result, beside(result, "lock")
        self._descriptor: int | None = None

    def acquire(self) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not self._try():
            if time.monotonic() > deadline:
                raise InputError(f"output: another run is writing {self._result}: {self.holder() or 'it just ended'}")
            time.sleep(_PAUSE)

    def release(self) -> None:
        if self._descriptor is not None:
            with suppress(OSError):
                self._path.unlink()
            os.close(self._descriptor)
            self._descriptor = None

    def holder(self) -> str | None:
        """Who is running now, if anyone."""
        with suppress(OSError), self._path.open() as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return file.read() or "a process that is starting"
        return None

    def last_holder(self) -> str | None:
        """Who took the lock and never gave it back."""
        with suppress(OSError):
            return self._path.read_text() or "a process that was starting"
        return None

    def _try(self) -> bool:
        try:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"output: {self._path} cannot be written: {error.strerror}") from None
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            return False
        except OSError:  # this file system cannot lock; a result is still never replaced by accident
            pass
        try:
            is_current = os.path.samestat(os.fstat(descriptor), self._path.stat())
        except OSError:
            is_current = False
        if not is_current:  # its holder removed it meanwhile
            os.close(descriptor)
            return False
        self._descriptor = descriptor
        job = f", Slurm job {os.environ['SLURM_JOB_ID']}" if "SLURM_JOB_ID" in os.environ else ""
        with suppress(OSError):
            os.ftruncate(descriptor, 0)
            os.write(descriptor, f"process {os.getpid()} on {platform.node()}{job}".encode())
        return True
