"""A sweep file: a base case, and the values that some of its keys are to take."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from . import schema
from .data.files import DataFiles
from .data.inlining import anchored, inlined, read_data
from .overrides import parse_assignments, with_overrides
from .table import Table
from .text import bundled_case, bundled_sweeps, parse_toml, read_tables

_RANGE_KEYS = ("start", "stop", "step", "count", "spacing")
_SEED = "method.seed"

# One dimension of a sweep: keys that change together, each with its values.
Dimension = dict[str, list[Any]]


@dataclass(frozen=True)
class Point:
    """One case of a sweep, with the values of the swept keys."""

    position: tuple[int, ...]  # along each dimension
    values: dict[str, Any]
    tables: dict[str, Any]  # with the numbers of any data files

    def __str__(self) -> str:
        return ", ".join(f"{key} = {value!r}" for key, value in self.values.items())


@dataclass(frozen=True)
class Sweep:
    """The tables of a base case, and the dimensions along which its keys vary."""

    base: dict[str, Any]
    dimensions: list[Dimension]
    files: DataFiles = field(default_factory=DataFiles, repr=False, compare=False)  # as far as `points` has read them

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(next(iter(dimension.values()))) for dimension in self.dimensions)

    def points(self) -> Iterator[Point]:
        for position in itertools.product(*map(range, self.shape)):
            values = {
                key: listed[at]
                for dimension, at in zip(self.dimensions, position, strict=True)
                for key, listed in dimension.items()
            }
            tables = with_overrides(self.base, values)
            yield Point(position, values, inlined(tables, read_data(tables, self.files)))


def read_sweep(source: str | os.PathLike[str]) -> Sweep:
    """Read the sweep in the file `source` or, if there is no such file, the bundled sweep of that name."""
    name, bundled = os.fspath(source), bundled_sweeps()
    if not os.path.isfile(name) and name in bundled:  # noqa: PTH113 (Path.is_file may raise)
        tables, folder = parse_toml(bundled[name], name), None
    elif os.path.lexists(name):
        tables, folder = read_tables(name), Path(name).parent
    else:
        raise InputError(f"{name}: this is neither a file nor a bundled sweep, such as {', '.join(bundled)}")
    if "model" in tables:
        raise InputError(f'{name}: this is a case, not a sweep; a sweep names one, as in case = "swarming"')
    root = Table(tables)
    root.allow_only(("case", "repeats", "set", "vary", "zip", "copies"))
    base = with_overrides(_read_base(root, folder), _settings(root))
    sweep = Sweep(base, _read_dimensions(root, base), DataFiles(folder or Path(), _read_copies(root)))
    if (count := math.prod(sweep.shape)) > schema.MOST_POINTS:
        raise InputError(f"vary: the sweep has {count:,} points, and the limit is {schema.MOST_POINTS:,}")
    return sweep


def _read_base(root: Table, folder: Path | None) -> dict[str, Any]:
    """Read the base case. Its file is looked for beside the sweep, so that the working folder does not matter."""
    name = root.value("case")
    if not isinstance(name, str):
        raise root.error("case", "expected the name of a case file or of a bundled case")
    if folder and os.path.isfile(folder / name):  # noqa: PTH113
        return anchored(read_tables(folder / name), (folder / name).parent.absolute())
    return parse_toml(bundled_case(name, "this is neither a file beside the sweep nor a bundled case"), name)


def _read_copies(root: Table) -> dict[str, str]:
    """For each data file, the one to read in its place. A submitted sweep is collected with these."""
    copies = root.table("copies", required=False)
    for name in copies.names():
        if not isinstance(copies.value(name), str) or "\0" in copies.value(name):
            raise copies.error(name, "expected the path of a CSV file")
    return {name: copies.value(name) for name in copies.names()}


def _settings(root: Table) -> dict[str, Any]:
    """Read `set`, a list of KEY=VALUE texts, since TOML cannot tell a dotted key from a table that replaces one."""
    assignments = root.value("set", [])
    if not (isinstance(assignments, list) and all(isinstance(text, str) for text in assignments)):
        raise root.error("set", 'expected a list of texts as for --set, such as set = ["time.end = 6"]')
    return parse_assignments(assignments)


def _read_dimensions(root: Table, base: Mapping[str, Any]) -> list[Dimension]:
    dimensions = [{key: values} for key, values in _value_lists(root.table("vary", required=False))]
    groups = root.value("zip", [])
    for group in groups if isinstance(groups, list) else [groups]:
        dimensions.append(dict(_value_lists(Table(group, "zip"))))
        if len({len(values) for values in dimensions[-1].values()}) != 1:
            lengths = ", ".join(f"{key} has {len(values)}" for key, values in dimensions[-1].items())
            raise InputError(f"zip: the lists of a group must be equally long, but {lengths or 'it is empty'}")
    if "repeats" in root:
        method = Table(base).table("method", required=False)
        method.declared = schema.SEED  # its other keys are checked at each point
        first = method.read("seed")
        dimensions.append({_SEED: list(range(first, first + root.integer("repeats", 1, schema.MOST_POINTS)))})
    if not dimensions:
        raise InputError("vary: nothing is swept; give [vary], [[zip]] or repeats")
    _refuse_repetition(dimensions)
    return dimensions


def _refuse_repetition(dimensions: list[Dimension]) -> None:
    keys = [key for dimension in dimensions for key in dimension]
    for one, other in itertools.permutations(keys, 2):
        if f"{other}.".startswith(f"{one}."):
            raise InputError(f"{other}: it is swept twice{'' if one == other else f', also as part of {one}'}")
    for dimension in dimensions:
        rows = [canonical(row) for row in zip(*dimension.values(), strict=True)]
        if len(set(rows)) < len(rows):
            raise InputError(f"{', '.join(dimension)}: a value is listed twice")


def canonical(value: Any) -> str:
    """A text that is the same for equal values, however their tables are ordered or their numbers written."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{name!r}:{canonical(value[name])}" for name in sorted(value)) + "}"
    if isinstance(value, tuple) and set(map(type, value)) == {float}:
        return _canonical_column(value)
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(canonical, value)) + "]"
    return repr(int(value) if isinstance(value, float) and value.is_integer() else value)


@lru_cache(maxsize=64)
def _canonical_column(numbers: tuple[float, ...]) -> str:
    """Many points share a column of data, and it is slow to write out."""
    return canonical(list(numbers))


def _value_lists(table: Table, prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    for name in table.names():
        value = table.value(name)
        if isinstance(value, list) and value:
            yield prefix + name, value
        elif isinstance(value, Mapping) and value.keys() & {"start", "stop"}:
            yield prefix + name, _range(table.table(name))
        elif isinstance(value, Mapping) and value:
            yield from _value_lists(table.table(name), f"{prefix}{name}.")
        else:
            raise table.error(name, "expected a list of values, or a range such as { start = 0, stop = 1, count = 5 }")


def _range(table: Table) -> list[Any]:
    """The values of a range, with both ends. Whole numbers stay whole."""
    table.allow_only(_RANGE_KEYS)
    start, stop = table.number("start"), table.number("stop")
    is_logarithmic = table.choice("spacing", ("linear", "log"), "linear") == "log"
    if ("step" in table) == ("count" in table) or (is_logarithmic and "step" in table):
        raise InputError(f"{table.path}: give either `count` or, for a linear range, `step`")
    if not math.isfinite(stop - start) or (is_logarithmic and not (min(start, stop) > 0 or max(start, stop) < 0)):
        raise InputError(f"{table.path}: no {'logarithmic ' * is_logarithmic}range leads from {start:g} to {stop:g}")
    if "count" in table:
        spaced = np.geomspace if is_logarithmic else np.linspace
        values = spaced(start, stop, table.integer("count", 1, schema.MOST_POINTS))
    else:
        step = table.number("step")
        if not (step and 0 <= (stop - start) / step < schema.MOST_POINTS):
            raise table.error("step", f"it must lead from {start:g} to {stop:g} in under {schema.MOST_POINTS:,} steps")
        values = start + step * np.arange(math.floor((stop - start) / step + 1e-9) + 1)
    # Rounded so that 3 * 0.1 is labelled 0.3, and a zero in the middle is 0.
    scale = 0.0 if is_logarithmic else max(abs(start), abs(stop))
    rounded = [0.0 if abs(value) < 1e-14 * scale else float(f"{value:.14g}") for value in values]
    are_whole = isinstance(table.value("start"), int) and all(value.is_integer() for value in rounded)
    return [int(value) for value in rounded] if are_whole else rounded
