"""Opens a file that a user names, and says what it is if it is not a whole result or collected sweep."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..parallel.memory import room_for_each
from ..units import format_bytes
from .destination import beside
from .hdf5 import h5py, open_to_read

# An attribute that a result has from its first byte until its last.
UNFINISHED = "unfinished"
_RESUME = "go on with `kinuq run --resume`"
# Damage can surface in HDF5 itself, or in whatever takes the value that it yields.
_DAMAGE = (OSError, LookupError, RuntimeError, ValueError, TypeError, AttributeError, OverflowError)


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Also turns whatever goes wrong in reading the file into an `InputError`."""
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
    """Past the machine's memory the kernel would kill the reader, with no word of why."""
    if size > (room := room_for_each(1)):
        raise InputError(
            f"{path}: reading it takes {format_bytes(size)} of memory, and {format_bytes(room)} is free; "
            "open it with xarray, which reads parts"
        )
