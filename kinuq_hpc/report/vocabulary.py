"""What a result's axes and observables are called in words."""

import re
import tomllib

import numpy as np

from ..arrays import Floats
from ..storage.result import VELOCITY_AXES, Result, grid_of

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
# Of an observable's size. Anything smaller may be round-off.
_ROUND_OFF = 1e-11


class Vocabulary:
    def __init__(self, case: str) -> None:
        self.tables = tomllib.loads(case)
        self.model, self.method = str(self.tables["model"]["name"]), str(self.tables["method"]["name"])
        self._own = self.tables.get("observables", {})
        self._is_planar = "w2" in self.tables["grid"]
        self._state = _STATES.get(self.model, "state")

    def axis(self, name: str) -> str:
        return f"{self._state if name in VELOCITY_AXES else 'position'} {symbol(name)}"

    def meaning(self, observable: str) -> str:
        if observable in self._own:
            return f"the integral of f times {self._own[observable]}"
        if observable == "w_mean" and self._is_planar:
            return f"the size of the mean {self._state}"
        return _MEANINGS.get(observable, observable).format(state=self._state)

    def subject(self, observable: str) -> str:
        """To open a sentence with."""
        meaning = self.meaning(observable)
        if observable in self._own:
            return f"{observable}, {meaning},"
        return f"{meaning[0].upper()}{meaning[1:]} ({observable})"

    def ranked(self, observables: dict[str, Floats]) -> list[str]:
        """Given their means: the user's own first, and the mass only if it changes."""
        names = sorted(observables, key=lambda name: name not in self._own)
        return [name for name in names if name != "mass" or np.nanmax(np.abs(observables[name] - 1)) > 1e-9]


def symbol(axis: str) -> str:
    return "$" + re.sub(r"(\d)", r"_\1", axis) + "$"


def leading_observables(result: Result) -> list[str]:
    """Those that never change come last."""
    names = Vocabulary(result.case).ranked({name: observable.mean for name, observable in result.observables.items()})

    def is_constant(name: str) -> bool:
        found, noise = result.observables[name], round_off(result, name)
        return bool(np.ptp(found.mean) <= noise and np.abs(found.variance).max() <= noise**2)

    return sorted(names, key=is_constant)


def round_off(result: Result, observable: str) -> float:
    """A mean velocity that cancels to zero has the round-off of the speeds themselves."""
    size = np.abs(result.observables[observable].mean).max()
    if observable in ("w_mean", "w1_mean", "w2_mean"):
        size = max(np.abs(axis).max() for name, axis in grid_of(result).items() if name in VELOCITY_AXES)
    return _ROUND_OFF * float(size)
