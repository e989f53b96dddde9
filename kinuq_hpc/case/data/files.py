"""The data files of a case or a sweep, each read once."""

import os
import stat
from collections.abc import Mapping
from pathlib import Path

from ...errors import InputError
from .columns import Dialect, read_columns

LARGEST_DATA_FILE = 2**27

Columns = dict[str, tuple[float, ...]]  # tuples, because the points of a sweep share them


class DataFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.content = path.read_bytes()
        self._parsed: dict[object, Columns] = {}

    def columns(self, names: tuple[str, ...], dialect: Dialect, weights: tuple[str, ...]) -> Columns:
        if (request := (names, dialect, weights)) not in self._parsed:
            self._parsed[request] = read_columns(self.content, str(self.path), names, dialect, weights)
        return self._parsed[request]


class DataFiles:
    """Relative paths start at `folder`. Of a file that is among `copies`, the copy is read."""

    def __init__(self, folder: Path = Path(), copies: Mapping[str, str] | None = None) -> None:
        self._folder, self._copies = folder, copies or {}
        self._by_inode: dict[tuple[int, int], DataFile] = {}
        self.by_spelling: dict[str, DataFile] = {}

    def open(self, spelling: str) -> DataFile:
        """The same object for all spellings of one file."""
        if spelling not in self.by_spelling:
            path = locate(self._copies.get(spelling, spelling), self._folder)
            try:
                status = path.stat()
                if (inode := (status.st_dev, status.st_ino)) not in self._by_inode:
                    _refuse_unfit(path, status)
                    self._by_inode[inode] = DataFile(path)
            except OSError as error:
                raise InputError(f"{path}: cannot be read: {error.strerror}") from None
            self.by_spelling[spelling] = self._by_inode[inode]
        return self.by_spelling[spelling]

    def includes(self, path: Path) -> bool:
        """Whether it is one of the files that were read, under any name."""
        try:
            status = path.stat()
        except (OSError, ValueError):
            return False
        return (status.st_dev, status.st_ino) in self._by_inode


def locate(spelling: str, folder: Path) -> Path:
    return folder / os.path.expanduser(spelling)  # noqa: PTH111 (Path.expanduser may raise)


def _refuse_unfit(path: Path, status: os.stat_result) -> None:
    if not stat.S_ISREG(status.st_mode):  # a pipe might never end
        raise InputError(f"{path}: this is a folder, a pipe or a device, not a file")
    if status.st_size > LARGEST_DATA_FILE:
        raise InputError(f"{path}: a data file can have {LARGEST_DATA_FILE >> 20} MiB; remove rows or unused columns")
