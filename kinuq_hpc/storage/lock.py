"""One run for one result. The lock dies with its process, so a killed run never blocks the next."""

import fcntl
import os
import platform
import time
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from .destination import beside

# Long enough to outlast a look by `holder`.
_PATIENCE, _PAUSE = 0.5, 0.05


class ResultLock:
    """The lock beside the file `result`, held by the run that is to write it."""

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
