"""Changing single keys of a case, as --set does."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import InputError
from . import schema
from .data.inlining import FILE_KEYS, NUMBER_KEYS

# The keys whose value says which other keys their table has.
_VARIANTS = {"model.name": schema.MODELS, "method.name": schema.METHODS}
_INITIAL = "model.initial"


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
        if key == "time.end" and isinstance(value, int | float) and isinstance(parent.get("outputs"), list):
            parent["outputs"] = [t for t in parent["outputs"] if not (isinstance(t, int | float) and t > value)]
        for outdated in list(_outdated(parent, key, name, value)):
            parent.pop(outdated, None)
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
        if key == f"{_INITIAL}.{name}" and part == "initial" and not isinstance(child, Mapping):
            child = {}  # data takes the place of an expression
        if not isinstance(child, Mapping):
            raise InputError(f"{key}: cannot be set, because {part} is not a table")
        table[part] = dict(child)
        table = table[part]
    return table, name


def _outdated(table: Mapping[str, Any], key: str, name: str, value: object) -> Iterable[str]:
    if key in _VARIANTS:
        return _foreign_keys(_VARIANTS[key], value)
    if key == f"{_INITIAL}.{name}":
        return _outdated_data(table, name)
    if not (key.startswith("random.") and key.count(".") == 2):
        return _rivals(schema.SECTIONS.get(key.rpartition(".")[0], {}), name)
    law = str(table.get("distribution"))
    if name == "distribution":
        return _outdated_by_law(table, law, str(value))
    return _outdated_data(table, name) if law == "data" else _rivals(schema.LAWS.get(law, {}), name)


def _rivals(keys: schema.Keys, name: str) -> list[str]:
    """The rivals of the key `name`, and the keys that apply only beside them."""
    rivals = keys[name].rivals if name in keys else ()
    return [*rivals, *(other for other, key in keys.items() if key.needs and key.needs[0] in rivals)]


def _foreign_keys(variants: Mapping[str, schema.Keys], variant: object) -> set[str]:
    if not (isinstance(variant, str) and variant in variants):
        return set()
    return set(schema.keys_of_any(variants)) - set(variants[variant])


def _outdated_by_law(table: Mapping[str, Any], old: str, new: str) -> Iterable[str]:
    if new != old and any(law.startswith(schema.SCIPY_PREFIX) for law in (old, new)):
        return table  # SciPy gives the same names other meanings
    # The bounds that defined the old law would truncate the new one.
    bounded = [law for law, keys in schema.LAWS.items() if "low" in keys and keys["low"].default is not None]
    bounds = {"low", "high"} if old in bounded and new not in bounded else set()
    return _foreign_keys(schema.LAWS, new) | bounds


def _outdated_data(table: Mapping[str, Any], name: str) -> Iterable[str]:
    """A table has either a file and names of columns, or numbers."""
    if name == "values" and "file" in table:
        return (*FILE_KEYS, *NUMBER_KEYS)
    if name in ("file", "column") and "file" not in table:
        return ("source", *NUMBER_KEYS)
    return ()
