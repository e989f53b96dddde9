"""Reading the user's PETSc options.

PETSc opens their files on its first rank alone, while starting or at exit. If that fails the other
ranks wait for ever, so the files are tried here first.
"""

import os
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from ...errors import InputError

# A name with its dash, in lower case since PETSc ignores case; and its value if it has one.
Option: TypeAlias = tuple[str, str | None]

_LARGEST_FILE = 2**20


def read_options(text: str) -> list[Option]:
    """The options in `text`, with each -options_file replaced by what it holds."""
    options: list[Option] = []
    for name, value in _split(text, "--petsc"):
        options += _from_file(value or "") if name == "-options_file" else [(name, value)]
    for name, value in options:
        _check(name, value, "--petsc")
    for name, value in _split(os.environ.get("PETSC_OPTIONS", ""), "PETSC_OPTIONS"):  # PETSc reads these itself
        _check(name, value, "PETSC_OPTIONS")
    return options


def _split(text: str, origin: str, comments: bool = False) -> Iterator[Option]:
    try:
        words = shlex.split(text, comments)
    except ValueError as error:
        raise InputError(f"{origin}: {error}") from None
    while words:
        name = words.pop(0)
        if not _is_name(name):
            raise InputError(f"{origin}: {name!r} follows no option; options start with a dash: -pc_type lu")
        yield name.lower(), words.pop(0) if words and not _is_name(words[0]) else None


def _is_name(word: str) -> bool:
    return word.startswith("-") and word[1:2].isalpha()


def _from_file(name: str) -> Iterator[Option]:
    origin, path = f"--petsc: -options_file {name}", Path(name)
    try:
        if not path.is_file() or path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{origin}: this is not a file of at most {_LARGEST_FILE} bytes")
        return _split(path.read_text(encoding="utf-8-sig"), origin, comments=True)
    except (OSError, ValueError) as error:
        raise InputError(f"{origin}: cannot be read: {getattr(error, 'strerror', error)}") from None


def _check(name: str, value: str | None, origin: str) -> None:
    if name == "-fp_trap":
        raise InputError(f"{origin}: -fp_trap would stop a sound run, whose unused values include 0 / 0")
    _check_viewer(name, value, origin)


def _check_viewer(name: str, value: str | None, origin: str) -> None:
    """A report's destination is written type:file:format, each part being optional."""
    if value is None or "_view" not in name:
        return
    kind, file, *_ = *value.split(":"), ""
    if name == "-log_view" and kind not in ("", "ascii"):
        raise InputError(f"{origin}: {name} {value}: a file's name takes a colon, as in -log_view :log.txt")
    if kind in ("", "ascii") and file not in ("", "stdout", "stderr") and not _is_writable(Path(file)):
        raise InputError(f"{origin}: {name}: {file} cannot be written")


def _is_writable(path: Path) -> bool:
    try:
        if path.exists():
            return not path.is_dir() and os.access(path, os.W_OK)
        return path.parent.is_dir() and os.access(path.parent, os.W_OK)
    except OSError:
        return False
