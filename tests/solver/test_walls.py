"""The warning of a wall that takes the mean of w."""

import re

import pytest

from ..support import custom, method, solve

ONE_SOLVE = {"random": {}, "method": {}}
WEALTH = {"interaction": 1, "diffusion": "w**2/2", "initial": "exp(-20*(w - 1)**2)"}
FLOCK = {"interaction": 1, "diffusion": 1, "initial": "exp(-w**2/2)"}


def stated_shift(result):
    """The shift of the mean that the warnings give, or None."""
    found = re.search(r"the wall at \S+ = \S+ has (\w+) the mean of w\d? by roughly (\S+)\.", " ".join(result.warnings))
    return found and float(found[2]) * {"raised": 1, "lowered": -1}[found[1]]


def true_shift(result, name="w_mean"):
    mean = result.observables[name].mean
    return mean[-1] - mean[0]


@pytest.mark.parametrize(
    "keys",
    [
        {"w": (0, 20, 200), "end": 100, **WEALTH},
        {"w": (-4, 8, 120), "end": 300, **FLOCK},
        {"w": (-8, 4, 120), "end": 300, "potential": "z**2/2", "diffusion": 1, "initial": FLOCK["initial"]},
        {"w": (0, 30, 150), "end": 2000, "diffusion": "w**2/2", "initial": WEALTH["initial"]},
    ],
    ids=["heavy tail", "slowly", "potential", "before the first look"],
)
def test_a_wall_that_takes_a_conserved_mean_is_warned_of(keys):
    result = custom(ONE_SOLVE, {"time.step": keys["end"] / 2000}, **keys)
    assert stated_shift(result) == pytest.approx(true_shift(result), rel=0.4)


def test_galerkin_warns_too():
    result = custom(method("galerkin", degree=1), {"time.step": 0.5}, w=(0, 20, 200), end=100, **WEALTH)
    assert stated_shift(result) == pytest.approx(true_shift(result), rel=0.5)


def test_the_plane_warns_too():
    grid = {"w1": {"min": -6, "max": 6, "cells": 24}, "w2": {"min": -4, "max": 7, "cells": 44}}
    model = {"name": "custom", **FLOCK, "initial": "exp(-(w1**2 + w2**2)/2)"}
    result = solve({"model": model, "grid": grid, "time": {"end": 300, "step": 0.5}}, ONE_SOLVE)
    assert stated_shift(result) == pytest.approx(true_shift(result, "w2_mean"), rel=0.4)


@pytest.mark.parametrize(
    "keys",
    [
        {"w": (-4, 8, 120), "drift": "w", "diffusion": 1, "initial": FLOCK["initial"]},
        {"w": (-4, 4, 80), **FLOCK},
        {"w": (0, 1, 50), "diffusion": "sqrt(w*(1 - w))"},
    ],
    ids=["restored", "both walls alike", "natural ends"],
)
def test_there_is_no_false_alarm(keys):
    assert not custom(ONE_SOLVE, {"time.step": 0.5}, end=1000, **keys).warnings
