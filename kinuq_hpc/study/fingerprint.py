"""Tells a case's Python callables from others by their values, since a file cannot hold them.

The same function has the same values after it is typed again, or on another processor up to round-off. Its bytecode
would show neither that, nor a change in the data that it reads.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from ..arrays import Floats
from ..case.expression import Expression
from ..equation.forcing import scattered, scattered_places
from .plan import Plan, spread_points

# A stored fingerprint holds only for these places, and for the functions that scatter them.
_CALLS, _PLACES, _SUMS = 128, 64, 8
_TOLERANCE = 1e-10


def fingerprints(plan: Plan) -> str:
    """A few sums of each callable's values at fixed places, by its key, as JSON. It is empty without callables."""
    values = [*plan.case.model.values.values(), *plan.case.observables.values()]
    found = {value.key: _sums(np.concatenate([*_samples(value, plan)])) for value in values if value.is_callable}
    return json.dumps(found) if found else ""


def changed_callable(stored: str, given: str) -> str:
    """Names a callable whose fingerprints differ, if one does. Old files have none, and are taken on trust."""
    there, here = (json.loads(text or "{}") for text in (stored, given))
    for key in (key for key in here if key in there):
        if not np.allclose(there[key], here[key], _TOLERANCE, _TOLERANCE):
            return f"{key} is another Python callable there, which gives other values"
    return ""


def _samples(value: Expression, plan: Plan) -> Iterator[Floats]:
    grid, count = plan.case.grid, _CALLS * _PLACES
    places = scattered_places(grid, count, at_inflow=value.key == "model.inflow")
    places |= spread_points(plan.inputs, count).values if value.variables & plan.inputs.laws.keys() else {}
    end, calls = plan.case.time.outputs[-1], _CALLS if "t" in value.variables else 1
    # It may be written for the grid's own arrays, or differ at a single centre.
    typical = {name: column[:1].reshape(1, 1, 1) for name, column in places.items()}
    yield _values(value, {"t": end} | typical | grid.velocities)
    yield _values(value, {"t": 0.0} | typical | (grid.positions() if grid.is_planar else grid.coordinates))
    # A short pulse may fall between any fixed times, so it is looked at around each jump too.
    jumps = np.array([0.0, *plan.discretisation.rules.jumps_of(value), end])
    times = np.append(end * scattered(calls, 1)[0], ((jumps[:-1] + jumps[1:]) / 2)[: calls - 1])
    for number, time in enumerate(times.tolist()):
        own = {name: column[number % calls :: calls].reshape(1, -1, 1) for name, column in places.items()}
        yield _values(value, {"t": time} | own)
    yield jumps / end


def _values(value: Expression, variables: Mapping[str, Floats | float]) -> Floats:
    with suppress(Exception):  # it need not be defined where the run never asks
        return np.nan_to_num(value(variables).ravel(), posinf=1e300, neginf=-1e300)
    return np.zeros(1)


def _sums(values: Floats) -> list[float]:
    """Large values count by their logarithm, so that they do not hide a change of the others."""
    sizes = np.abs(values)
    scale = max(float(np.median(sizes)), 1e-6 * float(np.quantile(sizes, 0.99)), 1e-12 * sizes.max(), 1e-300)
    weights = np.cos(np.outer(np.arange(_SUMS), np.arange(len(values))))
    return [float(np.log(scale)), *(weights @ np.arcsinh(values / scale) / len(values)).tolist()]
