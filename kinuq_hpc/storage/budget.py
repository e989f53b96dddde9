"""The parts of a result's total error: which is the largest, how to lower it, and whether a spread stands out."""

import math
import tomllib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from .result import Observable, Result

GRID, MORE_CELLS = "grid", "use more cells"
# With this many nodes a smooth answer has converged.
_MANY_NODES = 16


class Budget(NamedTuple):
    """A total error, the grid's part of it, and the name of the rest."""

    total: float
    grid: float
    method: str

    @property
    def rest(self) -> float:
        """The part of the sampling or the expansion. It is NaN if an unknown error of the grid hides it."""
        return max(self.total - self.grid, 0.0)

    @property
    def largest(self) -> str:
        return self.method if self.rest > self.grid else GRID


@lru_cache(maxsize=1)
def tables_of(case: str) -> Mapping[str, Any]:
    """Parse a stored case, once: every figure asks for it, and it may hold megabytes of data."""
    return tomllib.loads(case)


def method_part(result: Result) -> str:
    """The name of the part of the error that is not the grid's."""
    return "expansion" if result.observables["mass"].stderr is None else "sampling"


def budget_of(result: Result, name: str | None = None, output: int = -1) -> Budget | None:
    """The error of the observable `name`, or else of f. None if the result does not state it."""
    owner = result if name is None else result.observables[name]
    if owner.total_error is None or owner.grid_error is None:
        return None
    return Budget(float(owner.total_error[output]), float(owner.grid_error[output]), method_part(result))


def is_within(variance: Floats, error: Floats | float | None) -> Flags:
    """Where a standard deviation is not above the `error`, and so is no finding. Nowhere if that is None or NaN."""
    return np.asarray(np.sqrt(np.maximum(variance, 0.0)) <= (math.nan if error is None else error))


def index_error(observable: Observable) -> Floats:
    """Roughly how far the errors that their own `stderr` leaves out can move the Sobol indices, at each output."""
    error = observable.total_error if observable.sobol_total_stderr is None else observable.grid_error
    if error is None:
        return np.zeros_like(observable.mean)
    # An index is a ratio of squares. The cap leaves it one decimal.
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.fmin(2 * error / np.sqrt(observable.variance), 0.5))


def remedy(result: Result, part: str) -> str:
    """What lowers that `part` of the error, as an order."""
    if "request" in result.attrs:  # its sizes were chosen, and the case's own would be replaced
        return "lower accuracy.tolerance, or raise its budget if it was not met"
    if part == GRID:
        return str(result.attrs.get("grid_advice") or MORE_CELLS)
    keys, solves = tables_of(result.case)["method"], int(result.samples[0])
    if "nodes" in keys:
        if isinstance(nodes := keys["nodes"], dict):
            return "raise method.nodes by half"
        hint = ", or sample if the answer jumps with the inputs" if nodes >= _MANY_NODES else ""
        return f"raise method.nodes to about {max(nodes + nodes // 2, nodes + 2, 4)}{hint}"
    if "level" in keys:
        return f"raise method.level to {keys['level'] + 1}"
    if "degree" in keys:
        return f"raise method.degree to about {keys['degree'] + max(keys['degree'] // 2, 2)}"
    if "tolerance" in keys:
        if (int(result.levels.samples.max()) if result.levels else solves) * 2 > keys["max_samples"]:
            return f"raise method.max_samples to about {4 * keys['max_samples']} and halve method.tolerance"
        return f"lower method.tolerance until it takes about {4 * solves} samples, which halves it"
    if result.samples[-1] < solves:
        return f"raise method.samples to about {4 * solves} and min_samples to {4 * int(result.samples[-1])}"
    return f"raise method.samples to about {4 * solves}, which halves it"
