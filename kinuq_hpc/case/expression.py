"""A value of a case: a number, an expression, a Python callable or data."""

import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..grid import VELOCITIES
from .structure import Switch, compile_factors, compile_parts, compile_products, compile_within, reads_only_differences
from .syntax import Evaluate, compile_text
from .table import as_number, suggest

_CALLABLE = "<Python callable"

Source = float | str | dict[str, Any]  # a table holds data


class Search(NamedTuple):
    """How to look between the centres of an axis: in how many pieces of a cell, and whether for more than jumps."""

    pieces: int
    has_peak: bool

    @classmethod
    def joined(cls, searches: Iterable["Search"]) -> "Search":
        """One that finds what any of these does."""
        pieces, peaks = zip(cls(1, False), *searches, strict=True)
        return cls(max(pieces), any(peaks))


@dataclass(frozen=True)
class Expression:
    """The value of the case's `key`, as a function of the `variables` that it reads."""

    key: str
    source: Source  # as it is written to a result's case
    variables: frozenset[str]
    evaluate: Evaluate
    is_callable: bool = False  # whether the user gave a Python function
    # Evaluates it, and any part of it that reads t, in place of a plain call.
    in_time: Callable[[Evaluate, Mapping[str, Any]], Floats] | None = None
    # For each axis along which it has a jump or a narrow peak; and what then evaluates it, if that is one of space.
    searches: Mapping[str, Search] = field(default_factory=dict, compare=False)
    in_space: Callable[["Expression", Mapping[str, Any]], Floats] | None = None

    @classmethod
    def parse(cls, value: object, key: str, variables: Collection[str]) -> "Expression":
        if isinstance(value, str):
            if value.startswith(_CALLABLE):
                raise InputError(f"{key}: this was a Python callable, which a file cannot hold; give it again")
            evaluate, used = compile_text(value, key, variables)
            return cls(key, value, used, evaluate)
        if callable(value):
            return cls._wrap(value, key, variables)
        number = as_number(value, key)
        return cls(key, number, frozenset(), lambda values: number)

    @classmethod
    def _wrap(cls, function: Callable[..., Any], key: str, variables: Collection[str]) -> "Expression":
        try:
            parameters = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):
            raise InputError(f"{key}: cannot see this callable's parameters; wrap it in a lambda") from None
        used: set[str] = set()
        for parameter in parameters:
            if parameter.kind is parameter.VAR_KEYWORD:
                used.update(variables)
            elif parameter.name in variables:
                used.add(parameter.name)
            elif parameter.default is parameter.empty:
                advice = suggest(parameter.name, variables)
                raise InputError(f"{key}: the callable has the unknown parameter {parameter.name!r}; {advice}")
        source = f"{_CALLABLE} {getattr(function, '__qualname__', type(function).__name__)}>"

        def evaluate(values: Mapping[str, Any]) -> Any:
            # Copies, because a user's function may work in place.
            return function(**{name: np.copy(values[name])[()] for name in used})

        return cls(key, source, frozenset(used), evaluate, is_callable=True)

    def split(self, names: Collection[str]) -> tuple["Expression", "Expression"]:
        """Two factors of it: the largest that is seen not to depend on `names`, and the rest."""
        factors = [(self.evaluate, self.variables)]
        if self._text:
            factors = list(compile_factors(self._text, self.key, self.variables))

        def product(depends: bool) -> "Expression":
            chosen = [(evaluate, used) for evaluate, used in factors if used.isdisjoint(names) != depends]
            variables = frozenset().union(*(used for _, used in chosen))
            return self._part(lambda values: math.prod(evaluate(values) for evaluate, _ in chosen), variables)

        return product(depends=False), product(depends=True)

    @cached_property
    def products(self) -> list[tuple["Expression", "Expression"]]:
        """It as a sum of products (factor without t, factor without w). Empty if its text does not show one."""
        return self._products(VELOCITIES, {"t"})

    @cached_property
    def products_in_space(self) -> list[tuple["Expression", "Expression"]]:
        """Likewise, as a sum of products (factor without x, factor without w and t)."""
        return self._products({*VELOCITIES, "t"}, {"x", "x1", "x2"})

    def _products(self, first: Collection[str], second: Collection[str]) -> list[tuple["Expression", "Expression"]]:
        products = compile_products(self._text, self.key, self.variables, first, second) if self._text else []
        return [(self._part(*profile), self._part(*amplitude)) for profile, amplitude in products]

    @property
    def parts_in_time(self) -> list[tuple["Expression", list[Switch]]]:
        """The terms and factors that depend on t, with their switches in t. Without a text it is one such part."""
        if not self._text:
            return [(self, [])]
        parts = compile_parts(self._text, self.key, self.variables, "t")
        return [(self._part(*part), switches) for part, switches in parts]

    def parts_within(self, names: Collection[str]) -> dict[str, "Expression"]:
        """The parts through which `names` enter, and which read nothing else, each under words for a message."""
        if not self._text:
            return {self.key: self} if self.variables and self.variables.issubset(names) else {}
        parts = compile_within(self._text, self.key, self.variables, names)
        return {f"{text} in {self.key}": self._part(*part) for text, part in parts.items()}

    def is_by_offset(self) -> bool:
        """Whether w and ws are seen to enter only as w - ws. A Python function that takes either is opaque."""
        if self.variables.isdisjoint(pair := {"w", "ws"}):
            return True
        return bool(self._text) and reads_only_differences(self._text, self.key, self.variables, pair)

    @property
    def _text(self) -> str:
        return self.source if isinstance(self.source, str) and not self.is_callable else ""

    def _part(self, evaluate: Evaluate, variables: frozenset[str]) -> "Expression":
        searches = {name: search for name, search in self.searches.items() if name in variables}
        in_space = self.in_space if searches.keys() - VELOCITIES else None
        return replace(self, source="", variables=variables, evaluate=evaluate, searches=searches, in_space=in_space)

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        """Evaluate with broadcasting. Infinities and NaNs are left for the caller to judge."""
        with np.errstate(all="ignore"):
            if self.in_space:
                return np.asarray(self.in_space(self, values))
            in_time = self.in_time if "t" in self.variables else None
            result = in_time(self.evaluate, values) if in_time else self.evaluate(values)
            return np.asarray(result).astype(float, casting="same_kind", copy=False)
