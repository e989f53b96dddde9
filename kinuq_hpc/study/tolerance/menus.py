"""A method's possible sizes, each with its keys, its cost in solves and its error."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...case import schema
from ...case.case import Case
from ...case.methods import read_method
from ...errors import InputError
from ...uq.designs.quadrature import tensor_size
from ...uq.inputs import Inputs
from .curves import Curve

# Where a rule has missed, each larger one is first taken to have this share of the last one's error.
_GAIN_OF_GROWTH = 0.1


class Menu(NamedTuple):
    curve: Curve
    settings: list[dict[str, Any]]

    @classmethod
    def of(cls, entries: Iterable[tuple[int, float, dict[str, Any]]]) -> "Menu":
        """Make it from each setting's cost, error and keys. Of those that cost the same, the best is kept."""
        best = {entry[0]: entry for entry in sorted(entries, key=lambda entry: (entry[0], -entry[1]))}
        costs, errors, settings = zip(*best.values(), strict=True)
        return cls(Curve(np.array(costs, float), np.array(errors)), list(settings))


def size_key(case: Case) -> str:
    """Name the key that says how large the case's method is. For mlmc it is its own tolerance."""
    keys = schema.METHODS[case.method.name]
    return next(name for name in ("nodes", "level", "degree", "samples", "tolerance") if name in keys)


def is_sampled(case: Case) -> bool:
    return "seed" in schema.METHODS[case.method.name]


def larger(count: int) -> int:
    return min(count + 1 + count // 6, schema.MOST_NODES)


def solves_of(case: Case, inputs: Inputs, setting: Mapping[str, Any]) -> int | None:
    """Count what a quadrature or an expansion costs in solves. None if it is past the limits."""
    assert case.goal
    germs = len(inputs.germs)
    if "nodes" in setting:
        rows = {name: inputs.germs[name].atoms for name in inputs.row_germs}
        solves = tensor_size(inputs, setting["nodes"] | rows)
        return solves if solves <= schema.MOST_SOLVES else None
    try:
        read_method(case.goal.method_with(setting), case.inputs, case.grid)
    except InputError:
        return None
    if (level := setting.get("level")) is not None:
        return math.comb(2 * germs + level, 2 * germs) - math.comb(germs + level, 2 * germs)
    modes = math.comb(setting["degree"] + germs, germs)
    return 4 * modes + modes**3 // 8  # each cell has a block to factor


def beyond(case: Case, inputs: Inputs, setting: dict[str, Any], error: float) -> Menu:
    """Return the rules from one that has this `error` on. They grow in every input, since any may be to blame."""

    def entries(setting: dict[str, Any], error: float) -> Iterator[tuple[int, float, dict[str, Any]]]:
        last = 0
        while (solves := solves_of(case, inputs, setting)) and solves > last:
            yield solves, error, setting
            ((key, size),) = setting.items()
            setting = {key: {name: larger(own) for name, own in size.items()} if key == "nodes" else size + 1}
            last, error = solves, error * _GAIN_OF_GROWTH

    return Menu.of(entries(setting, error))
