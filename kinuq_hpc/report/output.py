"""Writes a figure or a page. It replaces an earlier one of ours, and any other file only if forced."""

import mmap
import sys
from collections.abc import Callable
from pathlib import Path

from ..errors import InputError, RunError
from ..storage.destination import check_destination, partial_name, publish

# In each file's metadata.
SIGNATURE = "Written by kinuq-hpc"
_HDF5 = b"\x89HDF"


def kind_of(path: Path, kinds: tuple[str, ...]) -> str:
    kind = path.suffix.lower().removeprefix(".")
    if kind not in kinds:
        raise InputError(f"output: {path} must end in {' or '.join(f'.{name}' for name in kinds)}")
    return kind


def check_replaceable(path: Path, force: bool) -> bool:
    """Refuses what cannot be written. Returns whether a file of that name may be replaced."""
    force = force or _contains(path, SIGNATURE.encode())
    check_destination(path, force, size=1)
    if _contains(path, _HDF5, within=len(_HDF5)):
        raise InputError(f"output: {path} is an HDF5 file, which no figure may replace")
    return force


def write(path: Path, make: Callable[[], bytes], force: bool) -> None:
    """The destination is checked before `make` is called."""
    force = check_replaceable(path, force)
    contents, partial = make(), partial_name(path)
    try:
        partial.write_bytes(contents)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise RunError(f"output: {path} cannot be written: {error.strerror}") from None
    publish(partial, path, force)


def _contains(path: Path, mark: bytes, within: int = sys.maxsize) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as contents:
            return contents.find(mark, 0, within) >= 0
    except (OSError, ValueError):  # unreadable or empty
        return False
