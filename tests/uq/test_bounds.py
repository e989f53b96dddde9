"""What sampling adds to `total_error` holds an observable's mean and standard deviation; controls sharpen quantiles."""

import numpy as np
import pytest
import scipy.stats

from kinuq_hpc.uq.quantiles import LEVELS

from ..pinned import line
from ..support import ESTIMATED, method, observed, solve, solve_in_stages, uniform

SOBOL = {"points": "sobol"}
UNIT = {"a": uniform(0, 1)}
# Ornstein-Uhlenbeck: w_mean = a (1 - e^-t), of which a coarse grid keeps the linearity in a.
DRAWN = {"model": {"name": "custom", "drift": "w - a", "diffusion": 0.5, "initial": "exp(-w**2)"}}
SHORT = {"time": {"end": 1, "step": 0.25}, "grid.w": {"min": -5, "max": 5, "cells": 16}}
EVERY_SAMPLER = [
    method("mc", samples=32),
    method("m3c", samples=32),
    method("fm3c", samples=32),
    method("control-variate", samples=32),
    method("control-variate", samples=32, controls="coarse"),
    method("mlmc", tolerance=0.1),
]


def name_of(keys):
    return "-".join(map(str, keys["method"].values()))


def excess(found, mean, std):
    """The sampling's bound over the larger of the two true errors, at the end."""
    error = max(abs(found.mean[-1] - mean), abs(np.sqrt(max(found.variance[-1], 0)) - std))
    return (found.total_error[-1] - found.grid_error[-1] + 1e-12) / (error + 1e-13)


def seeds(count, expression, random, *changes):
    for seed in range(count):
        yield observed(expression, random, SHORT, ESTIMATED, *changes, {"method.seed": seed})


@pytest.mark.parametrize(
    ("keys", "count"),
    [
        (method("mc", samples=8), 15),
        (method("m3c", samples=16, equilibrium_samples=64), 15),
        *(
            pytest.param(keys, 200, marks=pytest.mark.exhaustive)
            for keys in (
                method("mc", samples=32),
                method("mc", samples=64, **SOBOL),
                method("m3c", samples=16, equilibrium_samples=64),
                method("fm3c", samples=32, equilibrium_samples=256, **SOBOL),
                method("control-variate", samples=24, equilibrium_samples=256),
                method("control-variate", samples=16, controls="coarse"),
                method("mlmc", tolerance=0.05),
            )
        ),
    ],
    ids=lambda value: name_of(value) if isinstance(value, dict) else None,
)
def test_the_bound_holds_the_mean_and_the_spread_and_not_by_far(keys, count):
    case = DRAWN, {"observables": {"y": "w", "square": "w**2", "skewed": "exp(w + a)"}}
    random = {"a": uniform()}
    exact = observed("w", random, SHORT, *case, method("collocation", nodes=16)).observables
    ratios = [
        excess(result.observables[name], exact[name].mean[-1], np.sqrt(exact[name].variance[-1]))
        for result in seeds(count, "w", random, *case, keys)
        for name in ("y", "square", "skewed")
    ]
    assert np.mean(np.array(ratios) >= 1) >= (0.95 if count > 100 else 0.9)
    assert np.median(ratios) < 4.5


def test_a_long_tail_that_the_samples_have_missed_is_allowed_for():
    law, exact = {"a": {"distribution": "lognormal", "log_mean": 0, "log_std": 1}}, scipy.stats.lognorm(1)
    results = seeds(10, "a", law, method("mc", samples=16))
    ratios = [excess(result.observables["y"], exact.mean(), exact.std()) for result in results]
    assert min(ratios) >= 1
    assert np.median(ratios) < 4


@pytest.mark.parametrize("keys", EVERY_SAMPLER, ids=name_of)
def test_so_is_an_event_that_no_sample_has_hit(keys):
    hit, result = seeds(2, "w", UNIT, DRAWN, {"model.drift": "w - (a > 0.999)"}, keys)  # seed 0 does hit it
    push = observed("w", {}, SHORT, DRAWN, {"model.drift": "w - 1"}).observables["y"].mean[-1]
    assert 1 <= excess(result.observables["y"], 1e-3 * push, np.sqrt(1e-3 * 0.999) * push) < 5
    assert excess(hit.observables["y"], 1e-3 * push, np.sqrt(1e-3 * 0.999) * push) >= 1
    assert any("'a > 0.999' in model.drift is the same in all" in text for text in result.warnings)


def test_an_event_without_effect_costs_nothing():
    (result,) = seeds(1, "w", UNIT, DRAWN, {"model.drift": "w - a + 1e-9*(a > 0.999)"}, method("mc", samples=32))
    (plain,) = seeds(1, "w", UNIT, DRAWN, method("mc", samples=32))
    np.testing.assert_allclose(result.observables["y"].total_error, plain.observables["y"].total_error, rtol=0.1)
    assert result.warnings == plain.warnings


def test_a_tolerance_goes_on_until_a_rare_event_is_hit():
    y = observed("a > 0.998", UNIT, method("mc", tolerance=1e-3, observable="y")).observables["y"]
    assert abs(y.mean[0] - 2e-3) < 3 * y.stderr[0] <= 3e-3


@pytest.mark.parametrize(
    "keys", [method("fm3c", samples=12), method("mc", tolerance=1e-3, max_samples=100)], ids=name_of
)
def test_the_solves_of_events_resume(keys, tmp_path):
    case = {"model.diffusion": "0.3 + 0.1*theta + (theta > 0.999)", "time": {"end": 0.2, "step": 0.1}}, keys
    whole, staged = solve(*case), solve_in_stages(*case, output=tmp_path / "out.h5")
    np.testing.assert_allclose(staged.stderr, whole.stderr, atol=1e-13)


@pytest.mark.parametrize("name", ["mc", "m3c", "control-variate", "mlmc"])
@pytest.mark.parametrize("count", [4, pytest.param(60, marks=pytest.mark.exhaustive)])
def test_no_sampler_is_fooled_by_scramblings_that_agree_across_a_jump(name, count):
    """The smooth part closes the gap in the values, and f_inf lacks the jump."""
    case = DRAWN, SHORT, {"model.drift": "w - a - (a > 0.374) * (t < 0.6) / 2", "time.outputs": [0.5]}
    pieces = [observed("w", {"a": uniform(*ends)}, *case).observables["y"].mean[1] for ends in ((0, 0.374), (0.374, 1))]
    keys = {"tolerance": 1e-12, "max_samples": 256} if name == "mlmc" else {"samples": 256}
    for seed in range(count):
        y = observed("w", UNIT, *case, method(name, seed=seed, **keys, **SOBOL)).observables["y"]
        assert abs(y.mean[1] - np.dot([0.374, 0.626], pieces)) < 4 * y.stderr[1]


@pytest.mark.parametrize(
    ("expression", "mean"),
    [("a > 0.3058", 0.6942), ("a > 0.9117", 0.0883), ("a + (abs(a - 0.5215) < 0.0004)", 0.5008)],
)
def test_nor_is_the_equilibriums_quadrature(expression, mean):
    y = observed(expression, UNIT, method("m3c", samples=64)).observables["y"]
    assert abs(y.mean[0] - mean) < 2 * y.stderr[0]


@pytest.mark.parametrize("name", ["m3c", "fm3c", "control-variate"])
def test_quantiles_near_equilibrium_are_as_good_as_the_mean(name):
    late = {"model.drift": "w", "model.diffusion": "0.2 + 0.1*a", "grid.w.cells": 64, "time": {"end": 12, "step": 0.5}}
    result = observed("w", {"a": uniform()}, DRAWN, late, method(name, samples=20))
    np.testing.assert_allclose(result.observables["w_variance"].quantiles[-1], 0.1 + 0.2 * LEVELS, atol=1e-6)


def test_a_control_sharpens_the_quantiles_of_any_monotone_function_of_it():
    share, keys = "w > 1", {"samples": 64, "seed": 1}
    exact = [observed(share, {}, DRAWN, SHORT, {"model.drift": f"w - {a}"}) for a in 1 - LEVELS]
    errors = [
        observed(share, UNIT, DRAWN, SHORT, {"model.drift": "w - 1 + a"}, method(name, **keys))
        .observables["y"]
        .quantiles[-1]
        - [result.observables["y"].mean[-1] for result in reversed(exact)]
        for name in ("mc", "m3c")
    ]
    assert np.abs(errors[1]).max() < 0.03 * np.abs(errors[0]).max()


@pytest.mark.parametrize("keys", EVERY_SAMPLER[1:], ids=name_of)
def test_quantiles_of_a_share_stay_within_its_range(keys):
    for seed in range(2):
        steep = {"model.drift": "w - 4*a", "model.diffusion": 0.1, "time.end": 3, "method.seed": seed}
        quantiles = observed("w > 0", {"a": uniform()}, DRAWN, SHORT, keys, steep).observables["y"].quantiles
        assert 0 <= np.nanmin(quantiles) <= np.nanmax(quantiles) <= 1 + 1e-14


def test_fm3c_leaves_out_the_quantiles_that_only_dropped_samples_reached():
    """So few samples of the equilibrium cannot stand in for them."""
    late = {"time": {"end": 12, "step": 0.5}}, method("fm3c", samples=24, equilibrium_samples=24)
    quantiles = observed("w", UNIT, DRAWN, SHORT, *late).observables["y"].quantiles
    assert np.isnan(quantiles[-1]).tolist() == [True, True, False, False, False, True, True]
    assert np.isfinite(quantiles[0]).all()


def test_the_equilibrium_takes_a_discrete_input_at_its_own_values():
    random = {"a": {"distribution": "discrete", "values": list(range(400))}}
    y = observed("a == 123", random, method("m3c", samples=4)).observables["y"]
    np.testing.assert_allclose([y.mean[0], y.variance[0], y.stderr[0]], [1 / 400, 399 / 400**2, 0], atol=1e-13)


@pytest.mark.parametrize(
    "keys",
    [
        {"diffusion": "0.3 + 0.1*theta", "interaction": 1, "boundary": "reflecting"},
        {"diffusion": "0.3 + 0.1*theta", "interaction": "exp(-r) * (2 + theta)", "boundary": "periodic"},
        {"diffusion": "0.05 + 0.03*theta", "interaction": "abs(w - ws) < 0.83", "boundary": "periodic"},
    ],
    ids=["walls", "distance", "camps"],
)
def test_round_off_does_not_choose_among_nearly_steady_states(keys):
    model = {key: value for key, value in keys.items() if key != "boundary"}
    case = line(**model), {"grid.x.boundary": keys["boundary"]}, method("m3c", samples=2, equilibrium_samples=200)
    one, other = (solve(*case, {"random.theta": uniform(-1, 1 + nudge)}) for nudge in (0, 2e-15))
    np.testing.assert_allclose(one.mean, other.mean, atol=1e-10)


def test_a_slope_that_is_fitted_far_from_a_rare_event_is_doubted():
    """The samples hardly reach w > 1, where f is a few percent short of its equilibrium."""
    model = {"name": "custom", "drift": "w - mu", "diffusion": 0.02, "initial": "exp(-w**2/0.04)"}
    case = {"model": model, "random": {"mu": {"distribution": "normal", "mean": 0, "std": 0.25}}, "time": {"end": 6}}
    case |= {"grid": {"w": {"min": -2.5, "max": 2.5, "cells": 200}}, "observables": {"y": "w > 1"}}
    found = solve(case, method("control-variate", samples=64), ESTIMATED).observables["y"]
    nodes, weights = np.polynomial.hermite_e.hermegauss(200)
    shares, weights = scipy.stats.norm.sf(1, 0.25 * nodes * (1 - np.exp(-6)), np.sqrt(0.02)), weights / weights.sum()
    mean = weights @ shares
    assert 1 < excess(found, mean, np.sqrt(weights @ (shares - mean) ** 2)) < 5
