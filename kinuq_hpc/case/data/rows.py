"""From a data file's bytes to rows of cells, and which of those are the header, the data and the totals below it."""

import codecs
import csv
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from ...errors import InputError
from .. import schema
from ..table import suggest
from ..text import detect_encoding

MOST_LINES = 3 * schema.MOST_DATA  # some writers put a blank line after each row
# Stands for each byte of a legacy code page. One cannot be told from another, which matters only in what is used.
UNDECODED = "\ufffd"
ASK_FOR_ENCODING = 'the file is not UTF-8; save it as UTF-8, or name its encoding, as in encoding = "cp1252"'

_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook (.xlsx, .ods) or a ZIP archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls)",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
}
DELIMITERS = (",", ";", "\t")
MOST_ROWS_ABOVE_HEADER = 1000

_DECLARED_DELIMITER = re.compile(r'"?sep=(.)', re.IGNORECASE)  # Excel's first line
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])(?!\w)|#{4,}([,;\t]|$)")
_LIKE_A_NUMBER = re.compile(r"\W*\d[\d\W]*([eE][-+]?\d+)?")

Row = tuple[int, list[str]]  # the line that it starts on, and its cells

LAST_ROWS = 8
# A last row that is the sum of fewer rows may be so by chance, as in 1, 2, 3.
_FEWEST_SUMMED = 5
_TOTALS = r"(grand |sub-?)?totals?|totale|totaal|sum|summe|suma|somme|(ins)?gesamt"
_STATISTICS = (
    r"(weighted )?(mean|average)|avg|median|all|overall|std|st(andard|d)?\.? ?(dev(iation)?|err(or)?)|variance"
    r"|mittelwert|durchschnitt|standardabweichung|moyenne|m.diane|.cart[ -]type|promedio|gemiddelde"
    rf"|count|minimum|maximum|({_TOTALS})\s.*"
)
# These may well be a name, a state or an answer.
_DOUBTFUL = r"n|sd|se|min|max|range|mode|iqr|missing"


def decode_lines(content: bytes, encoding: str | None, origin: str) -> list[str]:
    for mark, kind in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise InputError(f"{origin}: this is {kind}, not text; save the table as CSV")
    text = _decode(content, encoding, origin).lstrip("\ufeff").rstrip("\x1a")
    if max(text.count("\n"), text.count("\r")) > MOST_LINES:
        raise InputError(f"{origin}: it has over {MOST_LINES:,} lines, the limit; thin the rows, or bin them")
    text = re.sub(r"\r\r\n|\r\n?", "\n", text)
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise InputError(f"{origin}, line {line}: a zero byte is not text; save the table as CSV, or give `encoding`")
    return text.split("\n")


def _decode(content: bytes, given: str | None, origin: str) -> str:
    detected = detect_encoding(content)
    is_marked = detected in ("utf-16", "utf-32") or content.startswith(codecs.BOM_UTF8)
    encoding = given if given and not is_marked else detected
    try:
        return content.decode(encoding, "replace" if encoding == "utf-8" and not given else "strict")
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(
            f"{origin}, line {line}: this is not {encoding} text; save the file as UTF-8, or give its `encoding`"
        ) from None
    except (LookupError, ValueError):
        raise InputError(f'{origin}: unknown encoding {encoding!r}; use a name such as "cp1252" or "utf-16"') from None


@dataclass(frozen=True)
class Header:
    line: int
    cells: list[str]
    delimiter: str

    @property
    def width(self) -> int:
        """The number of cells, without the empty ones that a spreadsheet pads the header with."""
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


def data_rows(lines: Sequence[str], header: Header, places: Sequence[int], origin: str) -> Iterator[Row]:
    """The rows of data, each with a cell for every column."""
    width, delimiter, is_lone, usual_length = header.width, header.delimiter, header.is_lone, 0
    rows = split_rows(lines, delimiter, origin, header.line)
    for line, cells in itertools.islice(rows, 1, None):
        text = lines[line - 1]
        if "#" in text and is_comment(text):
            if re.match(r"\s*#\S", text) and len(cells) >= width and all(is_like_a_number(cells[k]) for k in places):
                raise InputError(
                    f"{origin}, line {line}: {text[:60]!r} may be a comment or data; "
                    "put a space after the # or remove the #"
                )
            continue
        if is_lone:  # then a comma is part of the number
            cells = [",".join(cells).rstrip(",")]
        usual_length = usual_length or len(cells)
        _refuse_total(cells[0], origin, line)
        # Padding is harmless, but a comma more than in the other rows may have split a number.
        is_split = delimiter == "," and len(cells) > max(usual_length, len(header.cells))
        if len(cells) != width and (len(cells) < width or is_split or "".join(cells[width:]).strip()):
            raise _ragged_error(origin, (line, cells), text, header)
        yield line, cells


def _ragged_error(origin: str, row: Row, text: str, header: Header) -> InputError:
    line, cells = row
    if len(cells) < header.width:
        fix = "complete the row, delete it, or start the line with `# `"
    elif header.delimiter == ",":
        fix = "put quotes round a number or a text that holds a comma, or delimit with semicolons"
    else:
        fix = "name every column, and put quotes round a text that holds the delimiter"
    return InputError(
        f"{origin}, line {line}: {text[:60]!r} has {len(cells)} cell(s), "
        f"but the header on line {header.line} names {header.width}; {fix}"
    )


def _is(label: str, words: str) -> bool:
    return bool(re.fullmatch(rf"({words})\s*[.:]?", label.strip(), re.IGNORECASE))


def _refuse_total(label: str, origin: str, line: int) -> None:
    if label.strip()[:1].isalpha() and _is(label, _TOTALS):
        raise _error(origin, line, label)


def refuse_summaries(last: Sequence[Row], leading: Sequence[str], count: int, origin: str) -> None:
    """Refuse statistics among the `last` of `count` rows. `leading` are the first cells of the first rows.

    A word like "average" may also be an answer. So only a closing block of such labels counts, which no other row has.
    """
    for cell in last[-1][1]:
        _refuse_total(cell, origin, last[-1][0])
    labels, first = [cells[0] for _, cells in last], len(last)
    while first and _is(label := labels[first - 1], f"{_STATISTICS}|{_DOUBTFUL}"):
        if labels.count(label) > 1 or label in leading[: count - len(last)]:
            break
        first -= 1
    block, is_numbered = labels[first:], all(map(is_like_a_number, leading[:2]))
    if len(block) > 1 or (block and (is_numbered or _is(block[0], _STATISTICS))):
        raise _error(origin, last[first][0], block[0])


def _error(origin: str, line: int, label: str) -> InputError:
    return InputError(
        f"{origin}, line {line}: {label.strip()!r} marks a row of totals or statistics, which is not data; "
        "delete such rows, or change the label if it is"
    )


def ends_with_its_sum(values: Sequence[float]) -> bool:
    *above, last = values
    return len(above) - above.count(0) >= _FEWEST_SUMMED and min(above) >= 0 and math.isclose(sum(above), last)
