"""A value of a case: a number, an expression, a Python callable or data."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .syntax import Evaluate, compile_factors, compile_text
from .table import as_number, suggest

_CALLABLE = "<Python callable"

Source = float | str | dict[str, Any]  # a table holds data


@dataclass(frozen=True)
class Expression:
    key: str
    source: Source  # as it is written to a result's case
    variables: frozenset[str]
    evaluate: Evaluate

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

        return cls(key, source, frozenset(used), evaluate)

    @property
    def is_callable(self) -> bool:
        """Whether it has no text to look into, as when the user gave a Python function."""
        return isinstance(self.source, str) and self.source.startswith(_CALLABLE)

    def split(self, names: Collection[str]) -> tuple["Expression", "Expression"]:
        """Two factors of it: the largest that is seen not to depend on `names`, and the rest."""
        factors = [(self.evaluate, self.variables)]
        if isinstance(self.source, str) and not self.is_callable:
            factors = list(compile_factors(self.source, self.key, self.variables))

        def product(depends: bool) -> "Expression":
            chosen = [(evaluate, used) for evaluate, used in factors if used.isdisjoint(names) != depends]
            return replace(
                self,
                source=_CALLABLE,
                variables=frozenset().union(*(used for _, used in chosen)),
                evaluate=lambda values: math.prod(evaluate(values) for evaluate, _ in chosen),
            )

        return product(depends=False), product(depends=True)

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        """Evaluate with broadcasting. Infinities and NaNs are left for the caller to judge."""
        with np.errstate(all="ignore"):
            return np.asarray(self.evaluate(values)).astype(float, casting="same_kind", copy=False)
