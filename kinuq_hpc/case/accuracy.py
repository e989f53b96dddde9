"""The [accuracy] table: a tolerance, and what it leaves to be chosen."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from . import schema
from .table import Table

# The keys of [method] that say how large it is, with first guesses for a case that has none; and those that follow.
_SIZES = {"nodes": 3, "level": 1, "degree": 1, "samples": 256, "tolerance": 0.1}
_FOLLOWING = ("observable", "max_samples", "quadrature_nodes", "equilibrium_samples")
_LEAST_TOLERANCE = 1e-30  # errors are counted in tolerances, and their squares must stay in range


@dataclass(frozen=True)
class Goal:
    """A bound on the total error at every output: f's, or that of an `observable`.

    Attributes:
        budget: In nominal core-seconds, if the case states one.
        is_order_free: Whether the case states neither an order nor a stepper.
        method: The entries of [method], without the defaults, some of which depend on the grid.
    """

    tolerance: float
    observable: str | None
    budget: float | None
    is_order_free: bool
    method: dict[str, Any]

    def as_table(self) -> dict[str, Any]:
        return {name: value for name in ("tolerance", "observable", "budget") if (value := getattr(self, name))}

    def method_with(self, sizes: Mapping[str, Any]) -> Table:
        """The [method] table with these sizes in place of its own."""
        kept = {name: value for name, value in self.method.items() if name not in (*_SIZES, *_FOLLOWING)}
        return Table({**kept, **sizes}, "method")


def read_goal(table: Table, scheme: Table, method: Table) -> Goal | None:
    table.declare(schema.ACCURACY)
    tolerance, observable, budget = map(table.read, ("tolerance", "observable", "budget"))
    if tolerance is None:
        return None
    if tolerance < _LEAST_TOLERANCE:
        raise table.error("tolerance", f"must be at least {_LEAST_TOLERANCE:g}, found {tolerance:g}")
    if not table.read("estimate"):
        raise table.error("estimate", "a tolerance is a bound on the estimated error, so leave out one of the two")
    entries = {name: method.value(name) for name in method.names()}
    return Goal(tolerance, observable, budget, not ("order" in scheme or "stepper" in scheme), entries)


def with_first_guess(method: Table) -> Table:
    """The [method] table of a case with a tolerance, which need not state a size."""
    keys = schema.METHODS[method.declare_variant("name", schema.METHODS, default="collocation")]
    entries = {name: method.value(name) for name in method.names()}
    size = next(name for name in _SIZES if name in keys)
    return Table(entries if entries.keys() & _SIZES.keys() else {size: _SIZES[size], **entries}, method.path)
