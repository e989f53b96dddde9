"""The paper's homogeneous models against their exact solutions."""

import tomllib

import numpy as np
import pytest

import kinuq_hpc

from ..exact import Bump, kinetic_solution, maxwellian, opinion_steady_state, statistics, wealth_steady_state
from ..support import BUNDLED, assert_same_statistics, bundled, fitted_order, method, scheme, solve

LONG = {"time": {"end": 100}, "method.nodes": 20}
LOPSIDED_OPINIONS = {"model.initial": "exp(-30*(w+0.5)**2) + 3*exp(-30*(w-0.5)**2)"}
# name: changes to the bundled case, and the steady state from w, the mean of those opinions and theta
STEADY = {
    "linear": ({}, lambda w, mean, theta: maxwellian(w, 0, 0.11 + 0.005 * theta)),
    "opinion": (LOPSIDED_OPINIONS, lambda w, mean, theta: opinion_steady_state(w, mean, 0.75 + theta / 4, 0.2)),
    "wealth": ({}, lambda w, mean, theta: wealth_steady_state(w, 2, 0.1 + theta / 200)),
}


def relative_errors(result, steady_state):
    """Of the last mean and variance, in L1."""
    opinions = np.exp(-30 * (result.w + 0.5) ** 2) + 3 * np.exp(-30 * (result.w - 0.5) ** 2)
    initial_mean = opinions @ result.w / (opinions.sum() or 1)
    exact = statistics(lambda theta: steady_state(result.w, initial_mean, theta), result.w)
    return [
        np.abs(ours[-1] - its).sum() / its.sum()
        for ours, its in zip((result.mean, result.variance), exact, strict=True)
    ]


@pytest.mark.parametrize("name", STEADY)
@pytest.mark.parametrize("quadrature", ["gauss", "exact"])
@pytest.mark.parametrize("flux", ["chang-cooper", "entropic"])
def test_the_long_time_statistics_are_exact(name, quadrature, flux):
    changes, steady_state = STEADY[name]
    result = bundled(name, changes, LONG, scheme(flux=flux, quadrature=quadrature))
    assert max(relative_errors(result, steady_state)) < 1e-11
    if name == "opinion":
        assert result.observables["w_mean"].mean[0] > 0.24


@pytest.mark.parametrize("stepper", ["semi-implicit", "euler", "ssprk2", "ssprk3"])
def test_every_stepper_reaches_the_same_steady_state(stepper):
    changes, steady_state = STEADY["opinion"]
    result = bundled("opinion", changes, LONG, scheme(stepper=stepper), {"grid.w.cells": 40})
    assert max(relative_errors(result, steady_state)) < 1e-11


@pytest.mark.parametrize("name", ["opinion", "wealth"])
def test_gauss_weights_are_exact_with_much_mass_beside_a_pole(name):
    case = name, STEADY[name][0], {"model.sigma2": 2, "grid.w.cells": 12, "time": {"end": 30}}
    gauss, exact = (bundled(*case, scheme(quadrature=rule)).mean[-1] for rule in ("gauss", "exact"))
    assert exact[0] > 0.01 * exact.max()
    np.testing.assert_allclose(gauss, exact, rtol=1e-11)


@pytest.mark.parametrize(("name", "cells"), [("opinion", (80, 160, 320)), ("wealth", (100, 150, 200))])
@pytest.mark.parametrize(("quadrature", "order"), [("midpoint", 2), ("newton-cotes-4", 4), ("newton-cotes-6", 6)])
@pytest.mark.parametrize("flux", ["chang-cooper", "entropic"])
@pytest.mark.slow_cases
def test_the_steady_state_has_the_order_of_the_rule(name, cells, quadrature, order, flux):
    changes, steady_state = STEADY[name]
    keys = scheme(flux=flux, quadrature=quadrature)
    runs = (bundled(name, changes, LONG, keys, {"grid.w.cells": count, "time.step": 0.25}) for count in cells)
    for errors in zip(*(relative_errors(run, steady_state) for run in runs), strict=True):
        assert fitted_order(cells, errors) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("name", STEADY)
def test_central_differences_miss_the_steady_state_at_second_order(name):
    changes, steady_state = STEADY[name]
    cells = (100, 200, 400)
    runs = (bundled(name, changes, LONG, scheme(flux="central"), {"grid.w.cells": count}) for count in cells)
    assert fitted_order(cells, [relative_errors(run, steady_state)[0] for run in runs]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("keys", [{}, {"flux": "entropic"}, {"flux": "central"}, {"stepper": "ssprk2"}])
def test_the_linear_model_follows_its_exact_transient(keys):
    def exact(w, theta):
        decay, temperature = np.exp(-0.7), 0.25 + (0.1 + 0.02 * theta)
        variance = (0.1 + 0.02 * theta) * decay**2 + temperature * (1 - decay**2)
        return sum(maxwellian(w, 0.3 + side * 0.5 * decay, variance) for side in (1, -1))

    initial = " + ".join(f"exp(-(w - {centre})**2 / (0.2 + 0.04*theta))" for centre in (0.8, -0.2))
    cells, errors = (100, 200, 400), []
    for count in cells:
        case = {"model": {"name": "linear", "initial": initial}, "grid.w": {"min": -4, "max": 4.5, "cells": count}}
        result = bundled("linear", case, {"time": {"end": 0.7}}, scheme(**keys))
        errors.append(relative_errors(result, lambda w, mean, theta: exact(w, theta)))
    for of_one_statistic in zip(*errors, strict=True):
        assert fitted_order(cells, of_one_statistic) == pytest.approx(2, abs=0.1)
        assert of_one_statistic[-1] < 1e-3


@pytest.mark.parametrize(
    "model",
    [
        {"name": "linear", "temperature": 0.2},
        {"name": "custom", "interaction": 1, "diffusion": 0.2},
        {"name": "custom", "interaction": 0.5, "kernel": "2 + 0*r", "diffusion": 0.2},
        {"name": "custom", "potential": "z**2/2", "diffusion": 0.2},
    ],
)
def test_models_in_space_meet_the_exact_kinetic_solution(model):
    bumps = [Bump(0.7, 4.0, 1.0, 0.25, 0.2), Bump(0.3, 4.0, -0.5, 0.25, 0.2)]
    cells, errors = (48, 96), []
    for count in cells:
        grid = {"x": {"min": 0, "max": 8, "cells": count}, "w": {"min": -3.5, "max": 4, "cells": count}}
        initial = " + ".join(bump.expression() for bump in bumps)
        result = solve({"model": {**model, "initial": initial}, "grid": grid, "random": {}, "time": {"end": 2}})
        exact = kinetic_solution(bumps, 0.2, 2, result.x, result.w, period=8)
        errors.append(np.abs(result.mean[-1] - exact).sum() / exact.sum())
    assert fitted_order(cells, errors) == pytest.approx(2, abs=0.15)
    assert errors[-1] < 0.01


def test_the_second_moment_of_wealth_obeys_its_equation():
    result = bundled("wealth", {"random": {}, "model.sigma2": 0.15, "grid.w.cells": 1000, "observables.second": "w**2"})
    second, limit = result.observables["second"].mean, 2 * 2**2 / (2 - 0.15)
    np.testing.assert_allclose(second, limit + (second[0] - limit) * np.exp((0.15 - 2) * result.t), rtol=5e-5)


@pytest.mark.parametrize("name", STEADY)
@pytest.mark.parametrize("estimator", ["m3c", "fm3c"])
def test_micro_macro_methods_end_at_the_exact_statistics(name, estimator):
    changes, steady_state = STEADY[name]
    result = bundled(name, changes, LONG, method(estimator, samples=30))
    assert max(relative_errors(result, steady_state)) < 1e-11
    assert result.samples[-1] == (8 if estimator == "fm3c" else 30)


@pytest.mark.parametrize(
    ("name", "warning"),
    [(name, "cuts f off" * (name == "linear")) for name in BUNDLED if name not in ("swarming", "flocking")],
)
def test_a_bundled_case_runs_and_runs_again_from_its_result(name, warning):
    result = bundled(name, {"method.samples": 5, "accuracy.estimate": False} if name == "bounded-confidence" else {})
    assert [warning in text for text in result.warnings] == [True] * bool(warning)
    assert result.mass_error.max() < 1e-12
    assert result.f_min.min() >= 0
    assert_same_statistics(kinuq_hpc.run(tomllib.loads(result.case)), result, tolerance=0)


@pytest.mark.parametrize(("tolerance", "camps"), [(0.25, 3), (0.42, 2), (0.8, 1)])
def test_bounded_confidence_forms_about_one_camp_for_each_tolerance_in_the_range(tolerance, camps):
    changes = {"random": {}, "model.interaction": f"abs(w - ws) <= {tolerance}", "model.sigma2": 0.002, "time.end": 100}
    f = bundled("bounded-confidence", changes).mean[-1]
    assert np.count_nonzero(np.diff(f > 0.2 * f.max())) == 2 * camps
