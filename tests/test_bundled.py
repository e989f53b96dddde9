"""Each bundled case is a regression test, with its error pinned. A pin moves only for a reason that a commit states."""

import tomllib
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

from kinuq_hpc.case.text import bundled_cases

from . import exact
from .support import bundled


class Pin(NamedTuple):
    first_gap: float  # the mean's relative L1 distance from that on a coarser grid, at the first output
    last_gap: float
    spread: float  # the mean of w_variance at the end
    deviation: float  # its standard deviation


PINS = {
    "bounded-confidence": Pin(1.16209e-02, 1.99641e-02, 0.05125404269, 0.08824996014),
    "flocking": Pin(5.19375e-02, 5.83654e-03, 0.1031537508, 0.02310272066),
    "flocking-2d": Pin(3.35965e-02, 3.71069e-02, 0.2654445579, 0.06042880649),
    "granular": Pin(1.13235e-02, 1.51843e-03, 0.2771312027, 0.06941884611),
    "linear": Pin(2.43898e-02, 2.44624e-02, 0.1072270939, 0.002516784663),
    "opinion": Pin(4.26317e-03, 6.56992e-04, 0.1109029165, 0.01824462294),
    "swarming": Pin(2.50685e-02, 2.17799e-03, 0.1999999998, 0.005773502563),
    "wealth": Pin(5.84369e-03, 2.00458e-03, 0.2105358775, 0.006397192966),
}
LONG = "swarming", "flocking-2d"
# Only this one is shortened.
CHANGES = {"flocking-2d": {"time.end": 4, "method.nodes": 2}}
# The steady state at (w, theta), and bounds on the final errors of the mean and the variance, which are round-off.
STEADY_STATES = {
    "linear": (lambda w, theta: exact.maxwellian(w, 0, 0.11 + 0.005 * theta), (1e-14, 1e-12)),
    "opinion": (lambda w, theta: exact.opinion_steady_state(w, 0, 0.75 + theta / 4, 0.2), (5e-13, 2e-11)),
    "wealth": (lambda w, theta: exact.wealth_steady_state(w, 2, 0.1 + theta / 200), (6e-12, 2e-11)),
    "swarming": (lambda w, theta: exact.maxwellian(w, 0, 0.2 + 0.01 * theta), (1e-13, 1e-11)),
}


@cache
def result_of(name):
    return bundled(name, CHANGES.get(name, {}))


def distance(found, expected):
    return np.abs(found - expected).sum() / np.abs(expected).sum()


def measure(name):
    fine = result_of(name)
    grid = tomllib.loads(fine.case)["grid"]
    factor = 3 if name == "linear" else 2
    coarse = bundled(
        name,
        CHANGES.get(name, {}),
        {"accuracy.estimate": False},
        {f"grid.{k}.cells": axis["cells"] // factor for k, axis in grid.items()},
    )
    fine_mean, coarse_mean = ((result.density or result).mean for result in (fine, coarse))
    blocks = [length for cells in coarse_mean.shape[1:] for length in (cells, factor)]
    averaged = fine_mean.reshape(-1, *blocks).mean(axis=tuple(range(2, len(blocks) + 1, 2)))
    spread = fine.observables["w_variance"]
    return Pin(
        *(distance(coarse_mean[at], averaged[at]) for at in (1, -1)), spread.mean[-1], spread.variance[-1] ** 0.5
    )


def with_long_ones_marked(names):
    return [pytest.param(name, marks=[pytest.mark.exhaustive] * (name in LONG)) for name in names]


@pytest.mark.parametrize("name", with_long_ones_marked(bundled_cases()))
def test_its_errors_and_its_answer_are_as_pinned(name):
    found, pin, result = measure(name), PINS[name], result_of(name)
    assert found[:2] == pytest.approx(pin[:2], rel=1e-4)
    assert found[2:] == pytest.approx(pin[2:], rel=1e-8)
    assert result.mass_error.max() < 1e-12
    assert result.f_min.min() >= 0


@pytest.mark.parametrize("name", with_long_ones_marked(STEADY_STATES))
def test_it_ends_at_the_exact_steady_state(name):
    result, (profile, errors) = result_of(name), STEADY_STATES[name]
    mean, variance = exact.statistics(lambda theta: profile(result.w, theta), result.w)
    if result.x is not None:
        mean, variance = (np.tile(values, (len(result.x), 1)) for values in (mean / 10, variance / 100))
    assert distance(result.mean[-1], mean) < errors[0]
    assert distance(result.variance[-1], variance) < errors[1]
