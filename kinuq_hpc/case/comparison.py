"""Where two cases differ."""

import reprlib
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from . import schema

_MOST_NAMED = 5
_LONGEST_LIST_SHOWN = reprlib.aRepr.maxlist


def differences(
    stored: str,
    given: str,
    implied: Mapping[str, Any] | None = None,
    ignored: str = "",
    asked: Mapping[str, Any] | None = None,
) -> str:
    """The differences between two cases given as TOML text, in words; empty if there are none.

    Args:
        implied: Values by dotted key, for the case that leaves out a key which the other states.
        ignored: A table that does not count.
        asked: Values by dotted key that the stored case was given, and in whose place it states what was chosen.
    """
    if stored == given:  # parsing a case with much data takes seconds
        return ""
    there, here = (dict(_leaves(tomllib.loads(text) | {ignored: {}})) for text in (stored, given))
    there |= asked or {}
    for key, value in (implied or {}).items():
        there, here = {key: value} | there, {key: value} | here
    named = [_difference(there, here, key) for key in {**there, **here} if _held(there, key) != _held(here, key)]
    for table in ("random", "observables"):  # their order is that of the stored arrays
        orders = ([key for key in keys if key.startswith(f"{table}.")] for keys in (there, here))
        if not named and next(orders) != next(orders):
            named.append(f"[{table}] has another order")
    more = f"; and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
    return "; ".join(named[:_MOST_NAMED]) + more


def _held(values: Mapping[str, Any], key: str) -> Any:
    """A key's value or else its default, since a case that was stored before the key existed does not state it."""
    section, _, name = key.partition(".")
    declared = schema.SECTIONS.get(section, {}).get(name)
    return values.get(key, declared.default if declared else None)


def _leaves(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value that is not a table, under its dotted key."""
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _difference(there: Mapping[str, Any], here: Mapping[str, Any], key: str) -> str:
    old, new = there.get(key), here.get(key)
    if isinstance(old, list) and isinstance(new, list) and max(len(old), len(new)) > _LONGEST_LIST_SHOWN:
        if len(old) != len(new):
            return f"{key} has {len(old):,} numbers there and {len(new):,} here"
        at = next(at for at in range(len(old)) if old[at] != new[at])
        return f"number {at + 1:,} of {key} is {old[at]} there and {new[at]} here"
    return f"{key} is {_shown(there, key)} there and {_shown(here, key)} here"


def _shown(values: Mapping[str, Any], key: str) -> str:
    shortener = reprlib.Repr()
    shortener.maxstring = 80
    return shortener.repr(values[key]) if key in values else "absent"
