"""From lines of text to rows of cells, and which of those is the header."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from ...errors import InputError
from ..table import suggest
from .decoding import ASK_FOR_ENCODING, UNDECODED

DELIMITERS = (",", ";", "\t")
MOST_ROWS_ABOVE_HEADER = 1000

_DECLARED_DELIMITER = re.compile(r'"?sep=(.)', re.IGNORECASE)  # Excel's first line
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])(?!\w)|#{4,}([,;\t]|$)")
_LIKE_A_NUMBER = re.compile(r"\W*\d[\d\W]*([eE][-+]?\d+)?")

Row = tuple[int, list[str]]  # the line that it starts on, and its cells


@dataclass(frozen=True)
class Header:
    line: int
    cells: list[str]
    delimiter: str

    @property
    def width(self) -> int:
        """Without the empty cells that a spreadsheet pads it with."""
        return max(place for place, cell in enumerate(self.cells) if cell.strip()) + 1

    @property
    def is_lone(self) -> bool:
        """Whether the file has one column, so that the comma is its delimiter only by default."""
        return len(self.cells) == 1 and self.delimiter == ","

    def places(self, name: str) -> list[int]:
        """The columns of this name. Case counts only to tell several apart, such as D and d."""
        alike = [place for place, cell in enumerate(self.cells) if _tidy(cell).casefold() == _tidy(name).casefold()]
        return [place for place in alike if _tidy(self.cells[place]) == _tidy(name)] or alike


def is_like_a_number(cell: str) -> bool:
    return len(cell) < 100 and bool(_LIKE_A_NUMBER.fullmatch(cell.strip()))


def is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith(("#", '"# ')) and not _SPREADSHEET_ERROR.match(line)


def split_rows(lines: Sequence[str], delimiter: str, origin: str, first: int = 1) -> Iterator[Row]:
    """The rows from line `first` on that are not blank, comments among them."""
    numbered = itertools.islice(enumerate(lines, 1), first - 1, None)
    for number, line in numbered:
        if '"' not in line:
            cells = line.split(delimiter)
        else:
            # A quoted cell may go on over the next lines, but a comment's quotes mean nothing.
            following = () if is_comment(line) else (text for _, text in numbered)
            try:
                cells = _split_quoted(itertools.chain([line], following), delimiter, may_be_open=is_comment(line))
            except csv.Error:
                raise InputError(
                    f"{origin}, line {number}: a quote is not closed in {line[:60]!r}; close or remove it"
                ) from None
        if "".join(cells).strip():
            yield number, cells


def _split_quoted(lines: Iterator[str], delimiter: str, may_be_open: bool) -> list[str]:
    first = next(lines)
    cells = next(csv.reader([first + "\n"], delimiter=delimiter, skipinitialspace=True))
    if may_be_open or not cells[-1].endswith("\n"):
        return cells
    # Strict, lest a stray quote swallow the rows below it.
    ended = (line + "\n" for line in itertools.chain([first], lines))
    return next(csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True))


def find_header(lines: Sequence[str], names: Sequence[str], delimiter: str | None, origin: str) -> Header:
    """The row that has all the `names`, which also shows the delimiter."""
    declared = _DECLARED_DELIMITER.match(lines[0])
    delimiters = delimiter or (declared[1] if declared and declared[1] != '"' else DELIMITERS)
    found = [match for each in delimiters if (match := _last_before_numbers(lines, names, each, origin))]
    if not found:
        raise _missing_column(lines, names, delimiters, origin)
    # A title may repeat a column's name, but the header is below it.
    header, _ = max(found, key=lambda match: (match[1], match[0].line, len(match[0].cells)))
    for name in names:
        if len(places := header.places(name)) > 1:
            raise InputError(
                f"{origin}, line {header.line}: columns {places[0] + 1} and {places[1] + 1} are both named {name!r}; "
                "rename one"
            )
    return header


def _leading_rows(lines: Sequence[str], delimiter: str, origin: str) -> Iterator[Header]:
    with suppress(InputError):  # quotes need not pair up under the wrong delimiter
        for line, cells in itertools.islice(split_rows(lines, delimiter, origin), MOST_ROWS_ABOVE_HEADER + 1):
            yield Header(line, cells, delimiter)


def _last_before_numbers(
    lines: Sequence[str], names: Sequence[str], delimiter: str, origin: str
) -> tuple[Header, bool] | None:
    """The last row with the `names` before any numbers, and whether numbers do follow."""
    header, place = None, 0
    for row in _leading_rows(lines, delimiter, origin):
        if all(map(row.places, names)):
            header, place = row, row.places(names[0])[0]
        elif header and not is_comment(lines[row.line - 1]) and any(map(is_like_a_number, row.cells[place:])):
            return header, True
    return (header, False) if header else None


def _missing_column(lines: Sequence[str], names: Sequence[str], delimiters: Sequence[str], origin: str) -> InputError:
    def likeness(row: Header) -> tuple[int, int]:
        words = sum(bool(cell.strip()) and not is_like_a_number(cell) for cell in row.cells)
        return sum(bool(row.places(name)) for name in names), words

    rows = (row for each in delimiters for row in _leading_rows(lines, each, origin))
    nearest = max((row for row in rows if not is_comment(lines[row.line - 1])), key=likeness, default=None)
    if nearest is None:
        return InputError(f"{origin}: it has no rows; expected a header with {names[0]!r}, and numbers below")
    name = next(name for name in names if not nearest.places(name))
    headers = [_tidy(cell)[:40] for cell in nearest.cells if cell.strip()]
    if UNDECODED in "".join(headers) and not name.isascii():
        advice = ASK_FOR_ENCODING
    elif not any(likeness(nearest)):
        advice = "the file has no header, so add a first row that names the columns"
    elif len(headers) == 1 and name.casefold() in headers[0].casefold():
        advice = f"found {headers[0]!r}: give that as the name, or give the `delimiter` that splits it"
    else:
        advice = suggest(name, headers)[:200]
    return InputError(f"{origin}, line {nearest.line}: no column is named {name!r}; {advice}")


def _tidy(name: str) -> str:
    """NumPy writes its header as a comment, hence the #."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").lstrip("# \ufeff").split())
