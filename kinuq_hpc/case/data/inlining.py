"""Replacing a case's references to files by the numbers in them, so that the case stands alone."""

import os
import reprlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import InputError
from .. import schema
from ..table import Table
from .files import DataFile, DataFiles, Dialect, locate
from .numerals import DECIMAL_MARKS

FILE_KEYS = tuple(schema.DATA_FILE)  # they mean nothing once the numbers are inline
NUMBER_KEYS = tuple(name for name, key in schema.INITIAL_DATA.items() if key.kind == "numbers")

Place = tuple[str, str]  # of a table in a case, such as ("random", "theta")
Entries = dict[Place, dict[str, Any]]

_INITIAL = ("model", "initial")


@dataclass(frozen=True)
class _Reference:
    place: Place
    table: Table
    file: DataFile
    columns: dict[str, str]  # for each key that is to hold numbers, their column


def anchored(tables: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A copy of a case's `tables` in which relative paths start at `folder`."""
    moved = {
        place: {**entries, "file": str(locate(entries["file"], folder))}
        for place, entries in _data_tables(tables)
        if _is_text(entries.get("file"))
    }
    return _replaced(tables, moved)


def read_data(tables: Mapping[str, Any], files: DataFiles) -> Entries:
    """For each table that names a file, the entries that take the place of its FILE_KEYS."""
    joint: dict[tuple[str, DataFile], list[_Reference]] = {}
    for place, entries in _data_tables(tables):
        if "file" in entries:
            reference = _read_reference(place, Table(entries, ".".join(place)), files)
            joint.setdefault((place[0], reference.file), []).append(reference)

    data: Entries = {}
    sources: list[tuple[str, str]] = []
    for (section, file), group in joint.items():
        source = _distinct(file.path.name, [name for owner, name in sources if owner == section])
        sources.append((section, source))
        names = tuple(dict.fromkeys(name for each in group for name in each.columns.values()))
        weights = tuple(each.columns["weights"] for each in group if "weights" in each.columns)
        dialect = _read_dialect([each.table for each in group])
        try:
            columns = file.columns(names, dialect, weights)
        except InputError as error:
            raise InputError(f"{', '.join(each.table.path for each in group)}: {error}") from None
        for each in group:
            if section == "random" and "source" not in each.table:
                _refuse_namesake(each.table, source, tables)
            numbers = {key: columns[name] for key, name in each.columns.items()}
            data[each.place] = {"source": each.table.value("source", source), **numbers}
    return data


def inlined(tables: Mapping[str, Any], data: Entries) -> dict[str, Any]:
    """A copy of a case's `tables` in which the `data` from `read_data` replaces the references to files."""
    rewritten = {
        place: {key: value for key, value in entries.items() if key not in FILE_KEYS} | data[place]
        for place, entries in _data_tables(tables)
        if place in data
    }
    return _replaced(tables, rewritten)


def references(tables: Mapping[str, Any]) -> str:
    """A text that is equal for cases that ask the same of the same files."""
    return repr([(place, entries) for place, entries in _data_tables(tables) if "file" in entries])


def read_source(table: Table) -> str:
    """The `source` of a declared table of data, whose numbers must by now be inline."""
    if "file" in table:
        raise table.error("file", "it has not been read; give the case to kinuq_hpc.run, which reads it")
    for key in (*FILE_KEYS, *NUMBER_KEYS):
        if key in table and (key in FILE_KEYS or isinstance(table.value(key), str)):
            raise table.error(key, "this refers to a CSV file, so give `file` too")
    if "values" not in table and "low" not in table and "high" not in table:
        raise table.error("file", "give a CSV file, or the numbers themselves as `values`")
    return table.read("source") or ""


def refuse_too_much(tables: Collection[Mapping[str, Any]], key: str) -> None:
    """Refuse more numbers in all `tables` together than a result's case could hold and be read again."""
    count = sum(len(value) for table in tables for value in table.values() if isinstance(value, list))
    if count > schema.MOST_DATA:
        raise InputError(
            f"{key}: the case has {count:,} numbers of data, weights included, and the limit is "
            f"{schema.MOST_DATA:,}; thin the rows, or bin them"
        )


def _data_tables(tables: Mapping[str, Any]) -> Iterator[tuple[Place, Mapping[str, Any]]]:
    """Each table that may hold data. Whatever is malformed is passed over, for the case's own checks to report."""
    model, inputs = tables.get("model"), tables.get("random")
    if isinstance(model, Mapping) and isinstance(model.get("initial"), Mapping):
        yield _INITIAL, model["initial"]
    for name, law in inputs.items() if isinstance(inputs, Mapping) else ():
        if isinstance(name, str) and isinstance(law, Mapping) and str(law.get("distribution")) == "data":
            yield ("random", name), law


def _replaced(tables: Mapping[str, Any], replacements: Entries) -> dict[str, Any]:
    result = dict(tables)
    for (section, name), entries in replacements.items():
        result[section] = {**result[section], name: entries}
    return result


def _read_reference(place: Place, table: Table, files: DataFiles) -> _Reference:
    is_initial = place == _INITIAL
    table.allow_only(schema.INITIAL_DATA if is_initial else ("distribution", *schema.LAWS["data"]))
    if "values" in table:
        raise table.error("values", "give either `file` or `values`, not both")
    columns = {
        "values" if key == "column" else key: _text(table, key, "the name of a column")
        for key in ("column", *NUMBER_KEYS)
        if key in table
    }
    if not is_initial:
        columns = {"values": place[1], **columns}
    elif not columns.keys() & {"values", "low", "high"}:
        raise table.error("column", "name the column of observations, or those of the bins' edges as `low` and `high`")
    spelling = _text(table, "file", "the path of a CSV file")
    try:
        return _Reference(place, table, files.open(spelling), columns)
    except InputError as error:
        raise table.error("file", str(error)) from None


def _read_dialect(tables: Sequence[Table]) -> Dialect:
    """An option is of the file, so it need be given with only one of its columns."""
    options: dict[str, str] = {}
    for table in tables:
        for key in (key for key in schema.CSV_OPTIONS if key in table):
            value = _read_option(table, key)
            if options.setdefault(key, value) != value:
                raise table.error(key, f"it is {value!r} here, but {options[key]!r} for another input of this file")
    return Dialect(**options)


def _read_option(table: Table, key: str) -> str:
    value = table.value(key)
    if key == "encoding":
        return _text(table, key, 'a name such as "cp1252"')
    if key == "decimal":
        if not (isinstance(value, str) and value in DECIMAL_MARKS):
            raise table.error(key, f'expected "." or ",", found {reprlib.repr(value)}')
        return value
    value = "\t" if str(value) in ("tab", r"\t") else value
    if not (isinstance(value, str) and len(value) == 1) or value.isalnum() or value in '"#.+- \r\n\0':
        raise table.error(key, f'expected one character such as "," or ";", or "tab", found {reprlib.repr(value)}')
    return value


def _is_text(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip()) and "\0" not in value


def _text(table: Table, key: str, expected: str) -> str:
    value = table.value(key)
    if not _is_text(text := os.fspath(value) if isinstance(value, os.PathLike) else value):
        raise table.error(key, f"expected {expected}, in quotes, found {reprlib.repr(value)}")
    return str(text)


def _distinct(name: str, taken: Collection[str]) -> str:
    name = os.fsencode(name).decode(errors="replace")  # a path need not be Unicode, but a result's case must
    candidates = (name, *(f"{name} ({count})" for count in range(2, len(taken) + 2)))
    return next(candidate for candidate in candidates if candidate not in taken)


def _refuse_namesake(table: Table, source: str, tables: Mapping[str, Any]) -> None:
    """Nothing tells whether inline numbers are of the same rows as a file that has their source's name."""
    for (section, name), entries in _data_tables(tables):
        if section == "random" and "file" not in entries and str(entries.get("source")) == source:
            raise table.error(
                "file",
                f"random.{name} holds numbers from a file that was also named {source}. Give `file` for both, "
                "or give a `source` here: the same to pair their rows, another to make them independent",
            )
