"""Named columns of numbers, from a CSV file as a spreadsheet or a program saved it."""

import itertools
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...errors import InputError
from .. import schema
from .decoding import decode_lines
from .numerals import Column, read_numbers
from .rows import Header, Row, find_header, is_comment, is_like_a_number, split_rows
from .summaries import LAST_ROWS, ends_with_its_sum, refuse_summaries, refuse_total

_ROWS_OF_NEIGHBOURS = 100


@dataclass(frozen=True)
class Dialect:
    """What is None is found from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None


def read_columns(
    content: bytes, origin: str, names: Sequence[str], dialect: Dialect, weights: Sequence[str] = ()
) -> dict[str, tuple[float, ...]]:
    """Equally long columns. Those that are also among `weights` cannot be negative."""
    lines = decode_lines(content, dialect.encoding, origin)
    header = find_header(lines, names, dialect.delimiter, origin)
    places = [header.places(name)[0] for name in names]
    most_rows = schema.MOST_DATA // len(names)

    numbered: list[int] = []
    cells: list[list[str]] = [[] for _ in names]
    leading: list[list[str]] = []
    last: deque[Row] = deque(maxlen=LAST_ROWS)
    for line, row in itertools.islice(_records(lines, header, places, origin), most_rows + 1):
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


def _records(lines: Sequence[str], header: Header, places: Sequence[int], origin: str) -> Iterator[Row]:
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
        refuse_total(cells[0], origin, line)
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
