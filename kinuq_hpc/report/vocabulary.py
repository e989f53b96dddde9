"""What a result's axes and observables are called in words, and which of them lead."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ..arrays import Floats
from ..digits import supported
from ..storage.budget import tables_of
from ..storage.result import VELOCITY_AXES, Observable

_STATES = {"opinion": "opinion", "wealth": "wealth", "swarming": "velocity", "linear": "velocity"}
_MEANINGS = {
    "mass": "the total mass",
    "w_mean": "the mean {state}",
    "w_variance": "the variance of {state}",
    "w1_mean": "the mean of w1",
    "w2_mean": "the mean of w2",
    "gini": "the Gini index",
    "top_10_percent_share": "the share of the richest tenth",
    "top_1_percent_share": "the share of the richest hundredth",
    "relative_entropy": "the entropy relative to the steady state",
    "entropy_dissipation": "the rate at which that entropy falls",
    "free_energy": "the free energy",
}
NO_GRID_ERROR = "The error of the grid and the step is not included."
# Of an observable's size. Anything smaller may be round-off.
ROUND_OFF = 1e-11
# An entropy cancels to zero from terms of size one.
_ENTROPY_ROUND_OFF = 1e-14


class Vocabulary:
    """The words for a stored `case`. What its `swept` keys change is put in words that suit every point."""

    def __init__(self, case: str, swept: Collection[str] = ()) -> None:
        self.tables, self._swept = tables_of(case), swept
        model = None if {"model", "model.name"} & set(swept) else self.tables["model"]["name"]
        self.model = f"The {model} model" if model else "Several models"
        self.method = str(self.tables["method"]["name"])
        self._own = self.tables.get("observables", {})
        self._state = _STATES.get(model or "", "state")

    def axis(self, name: str) -> str:
        return f"{self._state if name in VELOCITY_AXES else 'position'} {symbol(name)}"

    def meaning(self, observable: str) -> str:
        if not self._is_own(observable):
            is_speed = observable == "w_mean" and "w2" in self.tables["grid"]
            return ("the size of " * is_speed + _MEANINGS[observable]).format(state=self._state)
        if observable not in self._own or {"observables_table", f"observables.{observable}"} & set(self._swept):
            return "as each point defines it"
        return f"the integral of f times {self._own[observable]}"

    def subject(self, observable: str) -> str:
        """An observable's name and meaning, in the form that opens a sentence."""
        meaning = self.meaning(observable)
        if self._is_own(observable):
            return f"{observable}, {meaning},"
        return f"{meaning[0].upper()}{meaning[1:]} ({observable})"

    def round_off(self, observable: str, mean: Floats) -> float:
        """An observable's round-off. A mean velocity that cancels to zero has that of the speeds themselves."""
        if observable in ("w_mean", "w1_mean", "w2_mean"):
            axes = (axis for name, axis in self.tables["grid"].items() if name in VELOCITY_AXES)
            return ROUND_OFF * float(max(max(-axis["min"], axis["max"]) for axis in axes))
        least = _ENTROPY_ROUND_OFF * (not self._is_own(observable) and "entropy" in observable)
        return max(ROUND_OFF * float(np.nanmax(np.abs(mean))), least)

    def ranked(self, observables: Mapping[str, Observable]) -> list[str]:
        """The names, the user's own first and last those that never change. The mass is left out unless it does."""

        def is_constant(name: str) -> bool:
            found, noise = observables[name], self.round_off(name, observables[name].mean)
            change = np.nanmax(found.mean) - np.nanmin(found.mean)
            return bool(change <= noise and np.nanmax(np.abs(found.variance)) <= noise**2)

        names = sorted(observables, key=lambda name: (is_constant(name), not self._is_own(name)))
        return [name for name in names if name != "mass" or np.nanmax(np.abs(observables[name].mean - 1)) > 1e-9]

    def _is_own(self, observable: str) -> bool:
        return observable in self._own or observable not in _MEANINGS


def symbol(axis: str) -> str:
    return "$" + re.sub(r"(\d)", r"_\1", axis) + "$"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def listed(names: Sequence[str], most: int) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def quoted(value: float, error: float, noise: float) -> str:
    """Format `value` to the digits that its total `error` supports, or if that is smaller, the round-off `noise`."""
    return number(value, noise, 12) if error <= noise else supported(value, error)


def number(value: float, noise: float, digits: int = 5) -> str:
    """Format `value` without the digits that may be round-off of the size `noise`."""
    if abs(value) <= noise:
        return "0"
    while digits > 1 and abs(value) < noise * 10 ** (digits - 1):
        digits -= 1
    return f"{value:.{digits}g}"
