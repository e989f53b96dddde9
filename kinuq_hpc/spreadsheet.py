"""CSV that a spreadsheet cannot take for formulas."""

import csv
from collections.abc import Iterable
from typing import TextIO


def write_csv(stream: TextIO, rows: Iterable[Iterable[object]]) -> None:
    """Numbers stay numbers. Text that could start a formula gets a leading apostrophe."""
    csv.writer(stream, lineterminator="\n").writerows(map(_as_text, row) for row in rows)


def _as_text(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    # A line break or a semicolon starts a new cell in some spreadsheets, whatever the quotes say.
    cell = " ".join(cell.replace(";", ",").split())
    return f"'{cell}" if cell and not (cell[0].isalnum() or cell[0] == "_") else cell
