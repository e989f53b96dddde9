"""From a column's cells to its numbers, in whichever way the file writes them."""

import math
import re
from collections.abc import Iterable, Sequence

from ...errors import InputError
from .rows import ASK_FOR_ENCODING, UNDECODED

DECIMAL_MARKS = (".", ",")

_OTHER_MARK = {".": ",", ",": "."}
_SPACERS = " '\u00a0\u2009\u202f\u2019"  # these only ever separate thousands
_UNITS = "%$\u20ac\u00a3\u00a5\u20b9"
_FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}  # as East Asian keyboards type ASCII
_MISSING = ("", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-", ".")


def _numeral(mark: str) -> re.Pattern[str]:
    plain = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    thousands = rf"[1-9]\d{{0,2}}(?:[{_OTHER_MARK[mark]}{_SPACERS}]\d{{3}})+"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""  # 1,23,456
    return re.compile(rf"[-+\u2212]?(?:{plain}|(?:{thousands}{lakhs})(?:[{mark}]\d*)?)", re.ASCII)


_NUMERALS = {mark: _numeral(mark) for mark in DECIMAL_MARKS}


class Column:
    """The `cells` of a column on the `lines` of the file `origin`. `texts` lack a unit, such as %, that all share."""

    def __init__(self, origin: str, name: str, lines: Sequence[int], cells: Sequence[str]) -> None:
        self.origin, self.name, self.lines, self.cells = origin, name, lines, cells
        self.texts = [cell.strip() if cell.isascii() else cell.translate(_FULL_WIDTH).strip() for cell in cells]
        self.unit = next((unit for unit in _UNITS if all(text.count(unit) == 1 for text in self.texts)), "")
        if self.unit:
            affix = re.compile(rf"^([-+]?)[{self.unit}]\s*|[{self.unit}]$")
            self.texts = [affix.sub(r"\1", text).strip() for text in self.texts]

    def error(self, row: int, cause: str) -> InputError:
        cell = self.cells[row].strip()[:40]
        return InputError(f"{self.origin}, line {self.lines[row]}: {cell!r} in column {self.name!r} {cause}")

    def first_with(self, mark: str) -> int | None:
        return next((row for row, text in enumerate(self.texts) if mark in text), None)

    def numbers(self, mark: str) -> tuple[float, ...]:
        to_python = str.maketrans(f"{mark}\u2212", ".-", _OTHER_MARK[mark] + _SPACERS)
        numbers = tuple(map(float, "\n".join(self.texts).translate(to_python).split("\n")))
        if not math.isfinite(largest := max(numbers, key=abs)):
            raise self.error(numbers.index(largest), "is too large for double precision; choose other units")
        return tuple(number / 100 for number in numbers) if self.unit == "%" else numbers


def read_numbers(
    columns: Sequence[Column], decimal: str | None, delimiter: str | None, neighbours: Iterable[str]
) -> list[tuple[float, ...]]:
    """Parse `columns`. `delimiter` is None if the file has one column, and `neighbours` are cells of its others."""
    unfit = {mark: _first_unfit(columns, mark) for mark in ([decimal] if decimal else DECIMAL_MARKS)}
    marks = [mark for mark, example in unfit.items() if example is None]
    if not marks:
        raise _unreadable(columns, {mark: example for mark, example in unfit.items() if example})
    mark = marks[0] if len(marks) == 1 else _settle_doubt(columns, delimiter, neighbours)
    if not decimal:
        for column in columns:
            _refuse_stray_mark(column, mark, delimiter)
    return [column.numbers(mark) for column in columns]


def _first_unfit(columns: Sequence[Column], mark: str) -> tuple[Column, int] | None:
    fits = _NUMERALS[mark].fullmatch
    return next(((each, row) for each in columns for row, text in enumerate(each.texts) if not fits(text)), None)


def _marks_of(text: str) -> set[str]:
    return {mark for mark in DECIMAL_MARKS if _NUMERALS[mark].fullmatch(text)}


def _settle_doubt(columns: Sequence[Column], delimiter: str | None, neighbours: Iterable[str]) -> str:
    """The decimal mark, when every number is whole or like 1.234 or 1,234."""
    customary = "," if delimiter == ";" else "."
    if {marks.pop() for cell in neighbours if len(marks := _marks_of(cell.strip())) == 1} == {customary}:
        return customary
    for each in columns:
        # Where commas are decimal marks they do not delimit. But a lone column with 950 and 1.200 shows neither.
        is_plain = delimiter == "," or (delimiter is None and all("." in text for text in each.texts))
        for mark in "," if is_plain else DECIMAL_MARKS:
            if (row := each.first_with(mark)) is not None:
                raise _ambiguous(each, row, mark)
    return "."


def _refuse_stray_mark(column: Column, mark: str, delimiter: str | None) -> None:
    """Among 0,5 and 2,25 a 1.234 may be a slip of the hand, unless a number like 1.234,5 shows thousands."""
    other = _OTHER_MARK[mark]
    if (row := column.first_with(other)) is None:
        return
    is_out_of_place = mark == delimiter or column.first_with(mark) is not None
    if is_out_of_place and all(other in _marks_of(text) for text in column.texts if other in text):
        raise _ambiguous(column, row, other)


def _ambiguous(column: Column, row: int, mark: str) -> InputError:
    text = column.texts[row].replace("\u2212", "-")
    return column.error(
        row,
        f'is ambiguous; give decimal = "{mark}" if it is {float(text.replace(mark, ".")):g}, '
        f'or decimal = "{_OTHER_MARK[mark]}" if it is {text.replace(mark, "")}',
    )


def _unreadable(columns: Sequence[Column], unfit: dict[str, tuple[Column, int]]) -> InputError:
    for each in columns:
        for row, text in enumerate(each.texts):
            if not _marks_of(text):
                return each.error(row, _why_no_number(text, each.name))
    if len(unfit) == 1:
        ((mark, (column, row)),) = unfit.items()
        return column.error(row, f'is not a number with decimal = "{mark}"; correct it, or that option')
    (first, above), (second, below) = sorted(unfit.values(), key=lambda example: example[0].lines[example[1]])
    return second.error(
        below,
        f"has another decimal mark than {first.cells[above].strip()!r} on line {first.lines[above]}; "
        "use the same one throughout",
    )


def _why_no_number(text: str, name: str) -> str:
    if text.casefold() in _MISSING:
        return "is a missing value; fill it in, or delete the row"
    if text.casefold().lstrip("+-") in ("inf", "infinity"):
        return "is not finite; give a number, or delete the row"
    if re.fullmatch(r"\(\W?\d[\d.,]*\)|\d[\d.,]*-", text):
        return "is not a number; if it is negative, write it with a leading minus"
    if UNDECODED in text:
        return f"is not a number; {ASK_FOR_ENCODING}"
    if text.casefold() == name.casefold():
        return "repeats the header; delete the row"
    return "is not a number; correct it, delete the row, or start the line with `# `"
