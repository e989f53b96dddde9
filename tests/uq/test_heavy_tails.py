"""Tails that hold little mass but much of an observable, against exact moments."""

import numpy as np
import pytest

from ..support import custom, method, solve, uniform

ONE_SOLVE = {"random": {}, "method": {}}
ESTIMATED = {"accuracy.estimate": True}


def cut_off(result):
    return [warning for warning in result.warnings if warning.startswith("the grid cuts")]


def assert_covered(result, name, exact, low, high):
    """The error bounds those of the mean and the spread, and by no more than twenty times."""
    nodes, weights = np.polynomial.legendre.leggauss(30)
    values, own = exact(low + (high - low) * (nodes + 1) / 2), result.observables[name]
    mean = values @ weights / 2
    spread = np.sqrt((values - mean) ** 2 @ weights / 2)
    error = max(abs(own.mean[-1] - mean), abs(np.sqrt(own.variance[-1]) - spread))
    assert error < own.total_error[-1] < 20 * error


CASES = {
    "variance": (
        ("w_variance", None, (0.6, 0.9), (-30, 30, 600)),
        {"drift": "w", "diffusion": "0.5 + a*w**2", "initial": "exp(-2*w**2)"},
        lambda a: 0.5 / (1 - a) + (0.25 - 0.5 / (1 - a)) * np.exp(-40 * (1 - a)),
    ),
    "fourth moment": (
        ("fourth", "w**4", (0.15, 0.28), (-15, 15, 300)),
        {"drift": "w", "diffusion": "0.5 + a*w**2", "initial": "exp(-2*w**2)"},
        lambda a: 0.75 / (1 - a) / (1 - 3 * a),
    ),
    "exponential": (
        ("utility", "exp(1.7*w)", (0.4, 0.5), (0, 12, 240)),
        {"drift": "w - 1", "diffusion": "a*w", "initial": "w**3*exp(-4*w)"},
        lambda a: (1 - 1.7 * a) ** (-1 / a),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_heavy_tail_is_in_the_error_and_is_warned_of(case):
    (name, expression, bounds, w), model, exact = CASES[case]
    keys = {"random": {"a": uniform(*bounds)}, "observables": {name: expression} if expression else {}}
    result = custom(keys, ESTIMATED, method("collocation", nodes=4), w=w, end=20, **model)
    assert_covered(result, name, exact, *bounds)
    (warning,) = cut_off(result)
    assert name in warning
    assert f"grid.w.max = {w[1]}" in warning


def test_a_lognormal_tail_is_not_taken_for_the_power_law_that_a_wall_makes_of_it():
    model = {"drift": "-0.05*w", "diffusion": "a**2/2*w**2", "initial": "exp(-log(w)**2/0.08)/w"}
    keys = {"random": {"a": uniform(0.2, 0.4)}}
    result = custom(keys, ESTIMATED, method("collocation", nodes=4), w=(0, 6, 120), end=2, **model)
    assert_covered(result, "w_variance", lambda a: np.exp(0.24) * np.expm1(0.04 + 2 * a**2), 0.2, 0.4)


def test_an_infinite_moment_is_called_so():
    model = {"drift": "w", "diffusion": "0.5 + 0.5*w**2", "initial": "exp(-2*w**2)"}
    result = custom({"observables": {"sixth": "w**6"}}, ESTIMATED, ONE_SOLVE, w=(-30, 30, 200), end=20, **model)
    assert "without bound" in cut_off(result)[0]
    assert result.observables["sixth"].total_error[-1] > result.observables["sixth"].mean[-1]


def test_a_heavy_tail_in_the_plane_is_found_along_its_own_velocity():
    model = {"name": "custom", "drift": ["w1", "w2"], "diffusion": "0.5 + 0.7*w2**2", "initial": "exp(-w1**2 - w2**2)"}
    grid = {"w1": {"min": -30, "max": 30, "cells": 30}, "w2": {"min": -30, "max": 30, "cells": 120}}
    result = solve({"model": model, "grid": grid, "time": {"end": 5, "step": 0.25}}, ONE_SOLVE)
    assert any("w_variance off" in warning and "grid.w2.max" in warning for warning in cut_off(result))


def test_gaussian_tails_raise_no_warning_for_seeded_coefficients():
    named = {"observables": {"fourth": "w**4", "growing": "exp(w)", "far": "w > 9", "root": "sqrt(w + 6)"}}
    for rate, centre, width in np.random.default_rng(3).uniform([0, -0.5, 0.7], [1, 0.5, 1.1], (6, 3)):
        noise = width**2 / 2 * max(2 * rate, 0.8)
        model = {"drift": f"{rate}*(w - {centre})", "diffusion": noise, "initial": "exp(-2*w**2)"}
        assert not cut_off(custom(named, ONE_SOLVE, w=(-6, 6, 80), end=1, **model))
