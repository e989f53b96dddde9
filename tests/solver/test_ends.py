"""Ends of w where the noise vanishes, against exact fixation probabilities, moments and steady states."""

import numpy as np
import pytest
import scipy.stats
from scipy.integrate import quad

from ..support import custom, fitted_order, method, scheme, solve, uniform

GENETIC = {"diffusion": "w*(1 - w)/2", "initial": "exp(-(w - 0.1)**2/(2*0.02**2))"}
POLARISED = {"diffusion": "2*(1 - w**2)", "initial": "exp(-50*(w - 0.3)**2)"}
UPPER = {"observables": {"upper": "w > 0.5"}}
ONE_SOLVE = {"random": {}, "method": {}}


def last(result, name="w_mean"):
    return result.observables[name].mean[-1]


def fixation(s):
    """Kimura's probability, for the normal start of `GENETIC`."""
    return (1 - np.exp(-0.2 * s + 2 * (0.02 * s) ** 2)) / (1 - np.exp(-2 * s))


def assert_sound(result):
    assert result.f_min.min() >= 0
    assert result.mass_error.max() < 1e-12


def test_fixation_under_selection_converges():
    cells = [50, 100, 200]
    results = [custom(UPPER, ONE_SOLVE, w=(0, 1, n), end=20, drift="-2*w*(1 - w)", **GENETIC) for n in cells]
    errors = [abs(last(result, "upper") - fixation(2)) for result in results]
    assert errors[-1] < 2e-4
    assert fitted_order(cells, errors) > 1.6
    assert_sound(results[-1])
    assert "relative_entropy" not in results[-1].observables


@pytest.mark.parametrize(
    "keys",
    [
        method("collocation", nodes=4),
        method("galerkin", degree=3),
        method("mm-galerkin", degree=3),
        method("m3c", samples=4),
    ],
    ids=lambda keys: keys["method"]["name"],
)
def test_fixation_under_uncertain_selection(keys):
    result = custom(UPPER, keys, w=(0, 1, 100), end=20, drift="-(2 + theta/2)*w*(1 - w)", **GENETIC)
    assert last(result, "upper") == pytest.approx(quad(fixation, 1.5, 2.5)[0], abs=7e-4)


def test_agents_on_an_end_count_with_the_value_there():
    named = {"observables": {"lost": "w <= 0", "fixed": "w == 1", "mixed": "(w > 0) * (w < 1)", "log": "log(w)"}}
    result = custom(named, ONE_SOLVE, w=(0, 1, 50), end=30, **GENETIC)
    values = [last(result, name) for name in named["observables"]]
    mean = result.observables["w_mean"].mean
    np.testing.assert_allclose(mean, 0.1, atol=1e-5)
    np.testing.assert_allclose(values, [1 - mean[0], mean[0], 0, (1 - mean[0]) * np.log(0.01)], atol=1e-8)


@pytest.mark.parametrize(
    ("keys", "lost"),
    [
        ({"drift": "0.1*(w - 0.1)", "diffusion": "0.08*w"}, 0),
        ({"diffusion": "w**2"}, 0),
        ({"diffusion": "0.1*sqrt(w)"}, 0),
        ({"drift": 1, "diffusion": "w**2/9"}, 1),
    ],
    ids=["returning", "never arriving", "reflected", "carried"],
)
def test_only_a_trap_that_is_reached_has_agents_on_it(keys, lost):
    result = custom({"observables": {"lost": "w <= 0"}}, ONE_SOLVE, w=(0, 4, 40), end=9, initial="exp(-9*w)", **keys)
    assert last(result, "lost") == pytest.approx(lost, abs=1e-6)


def test_the_chance_of_extinction_by_some_time_is_fellers():
    keys = {"diffusion": "w/2", "initial": {"values": [1.05]}}
    cells, extinct = [200, 400], {"observables": {"extinct": "w == 0"}}
    results = [custom(extinct, ONE_SOLVE, w=(0, 20, n), end=2, **keys) for n in cells]
    errors = [abs(last(result, "extinct") - np.exp(-1.05)) for result in results]
    assert errors[1] < 4e-4
    assert fitted_order(cells, errors) > 1.8


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"stepper": "semi-implicit"},
        {"flux": "entropic"},
        {"flux": "central", "quadrature": "midpoint"},
        pytest.param({"stepper": "ssprk3"}, marks=pytest.mark.exhaustive),
        pytest.param({"stepper": "euler", "flux": "entropic"}, marks=pytest.mark.exhaustive),
    ],
    ids=str,
)
def test_polarised_opinions_reach_their_beta_law(keys):
    positive = {"observables": {"positive": "w > 0"}}
    result = custom(positive, scheme(**keys), ONE_SOLVE, w=(-1, 1, 80), end=4, interaction=1, **POLARISED)
    law = scipy.stats.beta(1.3 / 4, 0.7 / 4, loc=-1, scale=2)
    assert last(result) == pytest.approx(0.3, abs=1e-5)
    assert last(result, "w_variance") == pytest.approx(law.var(), abs=1.5e-3)
    assert last(result, "positive") == pytest.approx(law.sf(0), abs=5e-4)
    assert_sound(result)


@pytest.mark.parametrize(
    "pairs", [{"interaction": "1 + 0*ws"}, {"potential": "z**2/2"}, {"interaction": "1 + 0*w"}], ids=str
)
@pytest.mark.parametrize("keys", [method("m3c", samples=2), method("mm-galerkin", degree=3)], ids=["m3c", "galerkin"])
@pytest.mark.slow_cases
def test_any_form_of_a_non_local_drift_keeps_the_mean_and_has_the_equilibrium(pairs, keys):
    model = POLARISED | pairs | {"diffusion": "(2 + theta)*(1 - w**2)"}
    result = custom(keys, w=(-1, 1, 40), end=5, **model)
    assert last(result) == pytest.approx(0.3, abs=1e-4)
    assert last(result, "w_variance") == pytest.approx(0.91 * quad(lambda d: d / (1 + d), 1, 3)[0] / 2, abs=4e-3)


def test_weak_compromise_keeps_the_mean_opinion():
    model = {"name": "opinion", "interaction": "P", "sigma2": 0.5, "initial": POLARISED["initial"]}
    result = custom({"random": {"P": uniform(0.01, 0.1)}}, w=(-1, 1, 80), end=100, **model)
    assert last(result) == pytest.approx(0.3, abs=1e-5)
    assert result.observables["w_mean"].variance[-1] < 1e-10


def test_wealth_under_weak_trade_keeps_its_mean_and_has_the_lognormal_gini():
    model = {"name": "wealth", "interaction": 0, "sigma2": 0.2, "initial": "exp(-2*log(w)**2)/w"}
    result = custom(ONE_SOLVE, w=(0, 60, 600), end=2, **model)
    assert last(result) == pytest.approx(np.exp(0.125), abs=1e-3)
    assert last(result, "gini") == pytest.approx(2 * scipy.stats.norm.cdf((0.65 / 2) ** 0.5) - 1, abs=1e-3)


@pytest.mark.parametrize("power", [0.25, 0.6, 0.95, 1, 1.4, 2])
def test_any_power_of_the_distance_has_its_steady_state(power):
    """With B = D V' - k D / w, the steady state is w^k exp(-V) / D."""
    k = max(power - 0.6, 0)
    keys = {"diffusion": f"w**{power}", "drift": f"w**{power} * (3*w - {k}/w)", "initial": "exp(-w)"}
    mass, moment = (quad(lambda w: np.exp(-1.5 * w**2), 0, 4, weight="alg", wvar=(k - power + n, 0))[0] for n in (0, 1))
    long_steps = {"time.step": 20}, scheme(stepper="semi-implicit"), ONE_SOLVE
    errors = [abs(last(custom(*long_steps, w=(0, 4, n), end=4000, **keys)) - moment / mass) for n in (200, 800)]
    assert errors[0] < 3e-3
    assert errors[1] < errors[0] / 3


@pytest.mark.parametrize("growth", [0.5, 1.3, 2.5])
def test_logistic_growth_dies_out_or_has_its_gamma_law(growth):
    keys = {"drift": f"w*(w - {growth})", "diffusion": "w**2", "initial": "exp(-9*(w - 1)**2)"}
    result = custom({"time.step": 2}, scheme(stepper="semi-implicit"), ONE_SOLVE, w=(0, 16, 200), end=400, **keys)
    assert last(result) == pytest.approx(max(growth - 1, 0), abs=1e-4)
    assert last(result, "w_variance") == pytest.approx(max(growth - 1, 0), abs=1e-2)


GROWING = {"drift": "-w*(1 - w)", "diffusion": "0.01*w", "initial": "exp(-(w - 0.05)**2/(2*0.0125**2))"}
EXTINCT = {"observables": {"extinct": "w < 0.1"}, "accuracy.estimate": True}


def extinction(slope, start):
    """The chance of reaching 0 before 1, where the scale function has this slope, from a normal start."""
    w = np.linspace(0, 1, 20001)
    beyond, weights = np.cumsum(slope(w)[::-1])[::-1] - slope(w) / 2, scipy.stats.norm.pdf(w, start, start / 4)
    return weights @ beyond / weights.sum() / beyond[0]


@pytest.mark.parametrize(
    ("keys", "slope", "tolerance"),
    [
        ({}, lambda w: np.exp(-100 * (w - w**2 / 2)), 0.06),
        ({"drift": "-w*(1 - w) - 1e-9"}, lambda w: np.exp(-100 * (w - w**2 / 2)), 0.06),
        ({"diffusion": "0.1*w**1.5"}, lambda w: np.exp(-20 * (w**0.5 - w**1.5 / 3)), 0.3),
    ],
    ids=["plain", "immigration", "power 1.5"],
)
def test_growth_does_not_hide_a_trap(keys, slope, tolerance):
    result = custom(EXTINCT, ONE_SOLVE, w=(0, 2, 100), end=12, **GROWING | keys)
    exact = extinction(slope, 0.05)
    assert last(result, "extinct") == pytest.approx(exact, rel=tolerance)
    assert abs(last(result, "extinct") - exact) < result.observables["extinct"].total_error[-1]
    assert not any("inputs" in warning for warning in result.warnings)


def test_a_trace_of_noise_on_the_end_frees_agents_only_slowly():
    keys = GROWING | {"diffusion": "0.01*w + 1e-11"}
    coarse, fine = (custom(EXTINCT, ONE_SOLVE, w=(0, 2, cells), end=12, **keys) for cells in (100, 800))
    assert 0.5 < last(coarse, "extinct") / last(fine, "extinct") < 2


def test_a_trap_that_nobody_nears_keeps_the_fluxes_at_the_faces():
    result = custom(ONE_SOLVE, w=(0, 2, 100), end=30, **GROWING | {"initial": "exp(-50*(w - 1)**2)"})
    exact = np.exp(-50 * (result.w - 1) ** 2) / result.w
    np.testing.assert_allclose(result.mean[-1], exact / exact.mean() / 2, atol=1e-9)


@pytest.mark.parametrize(("cells", "is_thin"), [(40, True), (800, False)])
def test_a_start_within_a_layer_thinner_than_a_cell_is_warned_of(cells, is_thin):
    result = custom(ONE_SOLVE, w=(0, 2, cells), end=1, **GROWING | {"initial": {"values": [0.002]}})
    assert any("start so near grid.w.min = 0" in warning for warning in result.warnings) == is_thin


def test_a_drift_that_vanishes_at_the_end_may_come_from_other_agents():
    """With B = w (w + m - 2.3) and the mean m, the steady state is a Gamma law with the mean 1.3 - m."""
    keys = {
        "drift": "w*(w - 2.3)",
        "interaction": "w*ws/(w - ws)",
        "diffusion": "w**2",
        "initial": "exp(-9*(w - 1)**2)",
    }
    result = custom({"time.step": 0.2}, scheme(stepper="semi-implicit"), ONE_SOLVE, w=(0, 16, 200), end=60, **keys)
    assert last(result) == pytest.approx(0.65, abs=2e-3)


def test_square_root_noise_has_the_exact_moments_for_seeded_coefficients():
    for rate, level, noise, swing in np.random.default_rng(1).uniform([0.1, 0, 0.05, 0], [1, 0.1, 0.2, 1], (4, 4)):
        keys = {"drift": f"{rate}*(w - {level})", "diffusion": f"{noise}*w*(1 + {swing}*sin(3*t))"}
        result = custom(ONE_SOLVE, w=(0, 6, 200), end=2, initial="exp(-50*(w - 0.5)**2)", **keys)

        def mean(t, rate=rate, level=level):
            return level + (0.5 - level) * np.exp(-rate * t)

        def added(t, rate=rate, noise=noise, swing=swing):
            return 2 * noise * (1 + swing * np.sin(3 * t)) * mean(t) * np.exp(2 * rate * (t - 2))

        assert last(result) == pytest.approx(mean(2), abs=2e-4)
        assert last(result, "w_variance") == pytest.approx(0.01 * np.exp(-4 * rate) + quad(added, 0, 2)[0], abs=1e-3)
        assert_sound(result)


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ({"drift": "w - 0.6", "diffusion": "0.05*w*(1 - w)"}, scipy.stats.beta(12, 8)),
        ({"drift": "2*w - 1", "diffusion": "w*(1 - w)"}, scipy.stats.uniform()),
    ],
    ids=["vanishing", "smooth"],
)
def test_an_f_that_vanishes_or_is_smooth_at_the_ends_keeps_its_exact_steady_state(keys, law):
    result = custom(ONE_SOLVE, w=(0, 1, 40), end=40, **keys)
    exact = law.pdf(result.w)
    np.testing.assert_allclose(result.mean[-1], exact / exact.mean(), atol=1e-11)


@pytest.mark.parametrize("keys", [ONE_SOLVE, method("galerkin", degree=1)], ids=["collocation", "galerkin"])
def test_a_martingale_stays_one_with_x_and_carries_the_agents_along(keys):
    model = {"diffusion": "w*(1 - w)*(2 + sin(x/2))", "initial": f"{GENETIC['initial']} * exp(-2*x**2)"}
    result = custom({"observables": {"place": "x"}}, keys, w=(0, 1, 50), x=(-4, 8, 60), end=4, **model)
    assert last(result) == pytest.approx(0.1, abs=1e-5)
    assert last(result, "place") == pytest.approx(0.4, abs=1e-3)


def test_mirrors_keep_the_mass_if_agents_gather_at_one_end():
    model = {"diffusion": "(1 + w)", "initial": "exp(-9*w**2 - x)"}
    assert_sound(custom({"grid.x.boundary": "reflecting"}, ONE_SOLVE, w=(-1, 1, 20), x=(0, 1, 10), **model))


def test_agents_in_the_plane_stop_on_the_edges_with_their_mean_kept():
    side = {"min": 0, "max": 1, "cells": 24}
    model = {"name": "custom", "diffusion": "40*w1*(1 - w1)*w2*(1 - w2)"}
    model["initial"] = "exp(-200*((w1 - 0.3)**2 + (w2 - 0.6)**2))"
    edges = {"stopped": "w1*(1 - w1)*w2*(1 - w2) == 0", "product": "w1*w2"}
    case = {"model": model, "grid": {"w1": side, "w2": side}, "time": {"end": 2}, "observables": edges}
    result = solve(case, ONE_SOLVE)
    values = [last(result, name) for name in ("w1_mean", "w2_mean", "stopped", "product")]
    np.testing.assert_allclose(values, [0.3, 0.6, 1, 0.18], atol=1e-6)
    assert_sound(result)
    assert not result.warnings


SQUARE = {name: {"min": -1, "max": 1, "cells": 10} for name in ("w1", "w2")}
SETTLING = {
    "two traps": ({"w": SQUARE["w1"]}, {"drift": "theta*(1 - w**2)", "diffusion": "1 - w**2"}),
    "stretched": ({"w": SQUARE["w1"]}, {"drift": "(7 + theta)*w*(1 - w**2)", "diffusion": "2*(1 - w**2)**2"}),
    "aligning": ({"w": SQUARE["w1"]}, {"drift": "w - theta/3", "interaction": 1, "diffusion": "2*(1 - w**2)"}),
    "plane": (SQUARE, {"drift": ["(2 + theta)*w1", 0], "diffusion": "4*(1 - w1**2)"}),
}


@pytest.mark.parametrize("name", SETTLING)
def test_the_equilibrium_is_the_state_that_the_scheme_settles_in(name):
    grid, keys = SETTLING[name]
    model = {"name": "custom", "initial": "2 + w1" if name == "plane" else "2 + w", **keys}
    steps = {"time": {"end": 100, "step": 0.5}}, scheme(stepper="semi-implicit")
    result = solve({"model": model, "grid": grid}, *steps, method("m3c", samples=4))
    assert result.stderr[-1].max() < 1e-8


def test_a_heap_that_only_extreme_inputs_make_is_warned_of():
    keys = {"drift": "w - 1", "diffusion": "w*(0.1 + 4*(theta > 0.7))", "initial": "exp(-9*(w - 1)**2)"}
    result = custom(method("collocation", nodes=6), w=(0, 40, 400), end=3, **keys)
    assert any("agents gather at grid.w.min = 0" in warning for warning in result.warnings)
