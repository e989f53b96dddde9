"""Typed access to one table of a case, with errors that name the key."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from . import schema


def suggest(word: str, choices: Collection[str]) -> str:
    """The end of a message about an unknown `word`: the nearest choice, or all of them."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower()[:100], by_lower, n=1)
    if nearest:
        return f"did you mean {by_lower[nearest[0]]!r}?"
    return f"choose from {', '.join(choices)}" if choices else "nothing belongs here"


def as_number(value: object, key: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        hint = "; write a plain number, without quotes" if isinstance(value, str) else ""
        raise InputError(f"{key}: expected a number, found {reprlib.repr(value)}{hint}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{key}: expected a finite number, found {number}")
    return number


class Table:
    def __init__(self, entries: object, path: str = "") -> None:
        if not isinstance(entries, Mapping):
            raise InputError(f"{path or 'the case'}: expected a table, found {reprlib.repr(entries)}")
        self._entries: dict[str, Any] = {str(name): value for name, value in entries.items()}
        self.path = path

    def __contains__(self, name: str) -> bool:
        return name in self._entries

    def names(self) -> list[str]:
        return list(self._entries)

    def key(self, name: str) -> str:
        return f"{self.path}.{name}" if self.path else name

    def error(self, name: str, cause: str) -> InputError:
        return InputError(f"{self.key(name)}: {cause}")

    def allow_only(self, names: Collection[str], owner: str = "") -> None:
        for name in self._entries:
            if name not in names:
                raise self.error(name, f"unknown key{owner and ' for ' + owner}; {suggest(name, names)}")

    def value(self, name: str, default: object = None) -> Any:
        """The entry as it stands. Without a default it is required."""
        value = self._entries.get(name, default)
        if value is None:
            raise self.error(name, "this key is required")
        return value

    def table(self, name: str, *, required: bool = True) -> "Table":
        return Table(self.value(name, None if required else {}), self.key(name))

    def number(self, name: str) -> float:
        return as_number(self.value(name), self.key(name))

    def numbers(self, name: str) -> list[float]:
        """A list of one or more finite numbers."""
        listed = self.value(name)
        listed = listed.tolist() if isinstance(listed, np.ndarray) else listed
        if not (isinstance(listed, list | tuple | range) and len(listed)):
            raise self.error(name, f"expected a list of numbers, found {reprlib.repr(listed)}")
        if len(listed) > schema.MOST_DATA:
            raise self.error(name, f"lists {len(listed):,} numbers, and the limit is {schema.MOST_DATA:,}")
        key = self.key(name)
        return [value if type(value) is float and math.isfinite(value) else as_number(value, key) for value in listed]

    def weights(self, name: str, count: int) -> list[float]:
        """`count` numbers that can be scaled to probabilities."""
        weights = self.numbers(name)
        if len(weights) != count:
            raise self.error(name, f"there are {len(weights):,} weights for {count:,} values")
        if min(weights) < 0 or max(weights) == 0:
            raise self.error(name, f"weights cannot be negative or all zero, found {min(weights):g}")
        return weights

    def positive(self, name: str) -> float:
        number = self.number(name)
        if number <= 0:
            raise self.error(name, f"must be positive, found {number:g}")
        return number

    def interval(self, low_name: str, high_name: str) -> tuple[float, float]:
        low, high = self.number(low_name), self.number(high_name)
        if not low < high:
            problem = "reversed" if low > high else "equal"
            raise self.error(
                low_name,
                f"the bounds are {problem}: {low_name} = {low:g} must be below {high_name} = {high:g}",
            )
        if not math.isfinite(high - low):
            raise self.error(high_name, "the interval is too wide for double precision")
        return low, high

    def integer(self, name: str, least: int, most: int, default: int | None = None) -> int:
        value = self.value(name, default)
        if not as_number(value, self.key(name)).is_integer():
            raise self.error(name, f"expected a whole number, found {value}")
        if not least <= value <= most:
            raise self.error(name, f"must be from {least} to {most:,}, found {reprlib.repr(value)}")
        return int(value)

    def choice(self, name: str, choices: Collection[str], default: str | None = None) -> str:
        value = self.value(name, default)
        if not isinstance(value, str) or value not in choices:
            raise self.error(name, f"unknown value {reprlib.repr(value)}; {suggest(str(value), choices)}")
        return value

    def kind(self, name: str, keys: Mapping[str, Collection[str]], default: str | None = None) -> str:
        """The entry that says what this table describes; the other keys must suit it."""
        if name not in self and default is None:  # it may be there, misspelt
            self.allow_only([name, *dict.fromkeys(key for some in keys.values() for key in some)])
        kind = self.choice(name, keys, default)
        self.allow_only([name, *keys[kind]], owner=kind)
        return kind
