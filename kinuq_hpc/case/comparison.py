"""Where two cases differ."""

import reprlib
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

_MOST_NAMED = 5


def differences(stored: str, given: str) -> str:
    """Between two cases as TOML, in words; empty if there are none."""
    there, here = (dict(_leaves(tomllib.loads(text))) for text in (stored, given))
    named = [
        f"{key} is {_shown(there, key)} there and {_shown(here, key)} here"
        for key in {**there, **here}
        if there.get(key) != here.get(key)
    ]
    for table in ("random", "observables"):  # their order is that of the stored arrays
        orders = ([key for key in keys if key.startswith(f"{table}.")] for keys in (there, here))
        if not named and next(orders) != next(orders):
            named.append(f"[{table}] has another order")
    more = f"; and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
    return "; ".join(named[:_MOST_NAMED]) + more


def _leaves(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value that is not a table, under its dotted key."""
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _shown(values: Mapping[str, Any], key: str) -> str:
    shortener = reprlib.Repr()
    shortener.maxstring = 80
    return shortener.repr(values[key]) if key in values else "absent"
