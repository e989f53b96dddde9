"""Opens HDF5 files, with the parallel build of h5py where there is one. Importing it does not start MPI."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..parallel.launcher import room_for_each
from ..units import format_bytes
from .destination import beside

# Debian ships two builds, and without this picks the parallel one only under mpirun, not srun.
os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")

import h5py

__all__ = ["h5py"]

# The newest. A result that format 1 can hold is written in it, so that older readers open it.
FORMAT_VERSION = 2
# An attribute that a result has from its first byte until its last.
UNFINISHED = "unfinished"
_RESUME = "go on with `kinuq run --resume`"
# Damage can surface in HDF5 itself, or in whatever takes the value that it yields.
_DAMAGE = (OSError, LookupError, RuntimeError, ValueError, TypeError, AttributeError, OverflowError)


def driver() -> str:
    return "mpio" if h5py.get_config().mpi else "serial"


def hdf5_versions() -> dict[str, str]:
    return {"h5py": h5py.version.version, "hdf5": h5py.version.hdf5_version}


def open_to_read(path: Path) -> Any:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP) and "lock" not in str(error):
            raise
    # Some cluster file systems cannot lock, and a file of ours never changes once it has its name.
    return h5py.File(path, "r", locking=False)


def refuse_newer(path: Path, version: int, newest: int) -> None:
    if version > newest:
        raise InputError(
            f"{path}: its format is version {version}, and this kinuq reads up to {newest}; upgrade kinuq-hpc"
        )


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open a user's result or collected sweep, and turn whatever goes wrong in reading it into an `InputError`."""
    try:
        _require_file(path)
        with open_to_read(path) as file:
            if "checkpoint_version" in file.attrs:
                raise InputError(f"{path}: this is the checkpoint of an unfinished run; {_RESUME}")
            if UNFINISHED in file.attrs:
                raise InputError(f"{path}: the run was killed while it wrote this file; {_RESUME}")
            yield file
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path}: no permission to read it") from None
    except MemoryError:
        raise InputError(f"{path}: it does not fit in memory; open it with xarray, which reads parts") from None
    except _DAMAGE as error:
        raise InputError(f"{path}: the file is damaged or unfinished ({error})") from None


def _require_file(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path}: this is a folder, not a result file")
    if not path.is_file():
        if path.name and beside(path, "checkpoint").is_file():
            raise InputError(f"{path}: its run is unfinished, and has only a checkpoint. If it has stopped, {_RESUME}")
        raise InputError(f"{path}: there is no such file")
    if not path.stat().st_size:
        raise InputError(f"{path}: the file is empty")
    if not h5py.is_hdf5(path):
        raise InputError(f"{path}: this is not an HDF5 file")


def require_room(path: Path, size: int) -> None:
    """Refuse to read `size` bytes beyond the free memory, where the system would kill the reader without a word."""
    if size > (room := room_for_each(1)):
        raise InputError(
            f"{path}: reading it takes {format_bytes(size)} of memory, and {format_bytes(room)} is free; "
            "open it with xarray, which reads parts"
        )
