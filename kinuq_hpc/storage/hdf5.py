"""h5py, in its parallel build where there is one. Importing it does not start MPI."""

import errno
import os
from pathlib import Path
from typing import Any

from ..errors import InputError

# Debian ships two builds, and without this picks the parallel one only under mpirun, not srun.
os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")

import h5py

__all__ = ["FORMAT_VERSION", "driver", "h5py", "hdf5_versions", "open_to_read", "refuse_newer"]

# The newest. A result that format 1 can hold is written in it, so that older readers open it.
FORMAT_VERSION = 2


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
