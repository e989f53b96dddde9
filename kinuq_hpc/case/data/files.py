"""The data files of a case or a sweep, each read once, and their named columns of numbers."""

import itertools
import os
import stat
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from .. import schema
from .numerals import Column, read_numbers
from .rows import LAST_ROWS, Row, data_rows, decode_lines, ends_with_its_sum, find_header, refuse_summaries

LARGEST_DATA_FILE = 2**27

Columns = dict[str, tuple[float, ...]]  # tuples, because the points of a sweep share them
_ROWS_OF_NEIGHBOURS = 100


@dataclass(frozen=True)
class Dialect:
    """How a CSV file is written. What is None is found from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None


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
    """Opens data files, with relative paths starting at `folder`. For one among `copies`, the copy is read."""

    def __init__(self, folder: Path = Path(), copies: Mapping[str, str] | None = None) -> None:
        self._folder, self._copies = folder, copies or {}
        self._by_inode: dict[tuple[int, int], DataFile] = {}
        self.by_spelling: dict[str, DataFile] = {}

    def open(self, spelling: str) -> DataFile:
        """The file at the path `spelling`, which is the same object for all spellings of one file."""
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
        """Whether `path` is one of the files that were read, under any name."""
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


def read_columns(
    content: bytes, origin: str, names: Sequence[str], dialect: Dialect, weights: Sequence[str] = ()
) -> dict[str, tuple[float, ...]]:
    """The equally long columns of these `names` in a CSV file's `content`. Those among `weights` cannot be negative."""
    lines = decode_lines(content, dialect.encoding, origin)
    header = find_header(lines, names, dialect.delimiter, origin)
    places = [header.places(name)[0] for name in names]
    most_rows = schema.MOST_DATA // len(names)

    numbered: list[int] = []
    cells: list[list[str]] = [[] for _ in names]
    leading: list[list[str]] = []
    last: deque[Row] = deque(maxlen=LAST_ROWS)
    for line, row in itertools.islice(data_rows(lines, header, places, origin), most_rows + 1):
        numbered.append(line)
        last.append((line, row))
        for column, place in zip(cells, places, strict=True):
            column.append(row[place])
        if len(leading) < _ROWS_OF_NEIGHBOURS:
            leading.append(row)
    if not numbered:
        raise InputError(f"{origin}, line {header.line}: no rows follow the header")
    if len(numbered) > most_rows:
        raise InputError(
            f"{origin}, line {line}: with {len(names)} column(s), the limit of {schema.MOST_DATA:,} numbers is "
            "passed here; thin the rows, or bin them"
        )
    refuse_summaries(last, [row[0] for row in leading], len(numbered), origin)

    columns = [Column(origin, name, numbered, column) for name, column in zip(names, cells, strict=True)]
    delimiter = dialect.delimiter if header.is_lone else header.delimiter
    numbers = read_numbers(columns, dialect.decimal, delimiter, itertools.chain.from_iterable(leading))
    summed = [column for column, values in zip(columns, numbers, strict=True) if ends_with_its_sum(values)]
    if len(summed) == len(columns) or any(column.name in weights for column in summed):
        raise summed[-1].error(
            -1, "is the sum of the rows above; delete this row of totals, or if it is data move it up"
        )
    for parsed, values in zip(columns, numbers, strict=True):
        if parsed.name in weights and min(values) < 0:
            raise parsed.error(values.index(min(values)), "is a negative weight; correct it, or delete the row")
    return dict(zip(names, numbers, strict=True))
