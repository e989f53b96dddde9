"""Typed access to one table of a case, with errors that name the key."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Collection, Mapping
from dataclasses import replace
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
    """The `entries` of one TOML table, found at the dotted `path` of its file."""

    def __init__(self, entries: object, path: str = "") -> None:
        if not isinstance(entries, Mapping):
            raise InputError(f"{path or 'the case'}: expected a table, found {reprlib.repr(entries)}")
        self._entries: dict[str, Any] = {str(name): value for name, value in entries.items()}
        self.path = path
        self.declared: schema.Keys = {}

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

    def declare(self, keys: schema.Keys) -> None:
        """Refuse all entries but those of `keys`, by which `read` then goes."""
        self.allow_only(keys)
        self.declared = keys

    def declare_variant(self, name: str, variants: Mapping[str, schema.Keys], default: str | None = None) -> str:
        """Return the entry `name`, which chooses a model, law or method among `variants`, and declare its keys."""
        if name not in self and default is None:  # it may be there, misspelt
            self.allow_only([name, *schema.keys_of_any(variants)])
        variant = self.choice(name, variants, default)
        self.allow_only([name, *variants[variant]], owner=variant)
        self.declared = variants[variant]
        return variant

    def amend(self, name: str, **changes: Any) -> None:
        """Give a declared key the default or range that follows from other keys. Others are passed over."""
        if name in self.declared:
            self.declared = {**self.declared, name: replace(self.declared[name], **changes)}

    def read(self, name: str) -> Any:
        """The checked value of a declared key, or its default. None if it has neither, or does not apply."""
        key = self.declared[name]
        if not self._applies(name, key) or (name not in self and key.default is None):
            return None
        default = None if key.default is schema.REQUIRED else key.default
        value = self.value(name, default)
        match key.kind:
            case "integer":
                return self.integer(name, key.least, key.most, default)
            case "number" | "positive":
                number = as_number(value, self.key(name))
                if key.kind == "positive" and number <= 0:
                    raise self.error(name, f"must be positive, found {number:g}")
                return number
            case "numbers":
                return self.numbers(name)
            case "choice":
                return self.choice(name, key.choices, default)
            case "choices":
                listed = value if isinstance(value, list | tuple) and value else [value]
                chosen = [Table({name: each}, self.path).choice(name, key.choices) for each in listed]
                return [choice for choice in key.choices if choice in chosen]
            case "flag" if not isinstance(value, bool | np.bool_):
                raise self.error(name, f"expected true or false, without quotes, found {reprlib.repr(value)}")
            case "text" if not isinstance(value, str):
                raise self.error(name, f"expected a name in quotes, found {reprlib.repr(value)}")
        return value  # an expression is parsed by its reader, which knows the grid and the inputs

    def read_all(self, **known: Any) -> dict[str, Any]:
        """Each declared key that has a value, in the order of the declaration. Those `known` are not read again."""
        values = {name: known[name] if name in known else self.read(name) for name in self.declared}
        return {name: value for name, value in values.items() if value is not None}

    def _applies(self, name: str, key: schema.Key) -> bool:
        """Whether the case has what the key needs. The key is refused if given without that, or beside a rival."""
        for rival in key.rivals:
            if name in self and rival in self:
                raise self.error(name, f"give either `{name}` or `{rival}`, not both")
        if not key.needs:
            return True
        other, *wanted = key.needs
        found = self.read(other)
        if found is not None and set(wanted) <= set(found if isinstance(found, list) else [found]):
            return True
        if name in self and isinstance(found, list):
            raise self.error(name, f'it goes with "{wanted[0]}" among the `{other}`')
        if name in self:
            raise self.error(name, f'it goes with {other} = "{wanted[0]}"' if wanted else f"it goes with `{other}`")
        return False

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

    def interval(self, low_name: str, high_name: str) -> tuple[float, float]:
        low, high = self.read(low_name), self.read(high_name)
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
