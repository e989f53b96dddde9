"""Changing single keys of a case, as --set does."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import InputError
from . import schema

# The keys whose value says which other keys their table has.
_KINDS: dict[str, Mapping[str, Iterable[str]]] = {"model.name": schema.MODELS, "method.name": schema.METHODS}


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE texts as a mapping. A value that is not TOML is text, so expressions need no quotes."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals and text):
            raise InputError(f"--set {assignment!r}: expected KEY=VALUE, such as time.end=6")
        try:
            (overrides[key],) = tomllib.loads(f"value = {text}").values()
        except (ValueError, RecursionError):
            overrides[key] = text
    return overrides


def with_overrides(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `tables` with dotted keys replaced, less the entries that the new values outdate."""
    result = dict(tables)
    # All removals come first, so that they never touch what another override asked for.
    for key, value in overrides.items():
        parent, name = _open(result, key)
        _remove_outdated(parent, key, name, value)
    for key, value in overrides.items():
        parent, name = _open(result, key)
        parent[name] = value
    return result


def _open(root: dict[str, Any], key: str) -> tuple[dict[str, Any], str]:
    """The table that holds `key`, copied or created along the way, and the key's last part."""
    *path, name = key.split(".")
    table = root
    for part in path:
        child = table.get(part, {})
        if not isinstance(child, Mapping):
            raise InputError(f"{key}: cannot be set, because {part} is not a table")
        table[part] = dict(child)
        table = table[part]
    return table, name


def _remove_outdated(table: dict[str, Any], key: str, name: str, value: object) -> None:
    kinds = _KINDS.get(key, schema.LAWS if name == "distribution" else {})
    if isinstance(value, str) and value in kinds:
        for foreign in {other for keys in kinds.values() for other in keys} - set(kinds[value]):
            table.pop(foreign, None)
    elif key in ("time.every", "time.outputs"):
        table.pop("outputs" if name == "every" else "every", None)
    elif key == "time.end" and isinstance(value, int | float) and isinstance(table.get("outputs"), list):
        table["outputs"] = [t for t in table["outputs"] if not (isinstance(t, int | float) and t > value)]
