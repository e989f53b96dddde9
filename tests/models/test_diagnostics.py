"""Entropy, free energy, inequality, and the warning about a grid that cuts f off."""

import re

import numpy as np
import pytest
from scipy import special, stats

from ..support import HOMOGENEOUS, bundled, custom, fitted_order, method, scheme, solve

ONE_SOLVE = method("collocation", nodes=1)
ENTROPY = {"relative_entropy", "entropy_dissipation"}
INEQUALITY = {"gini", "top_10_percent_share", "top_1_percent_share"}
GAUSSIAN = {"w": (-7, 7, 700), "initial": "exp(-(w - 1)**2 / (2*0.2))"}


def series(result, name):
    return result.observables[name].mean


@pytest.mark.parametrize("flux", ["chang-cooper", "entropic"])
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("linear", {"grid.w.cells": 11}),
        ("linear", {"grid.w.cells": 11, "scheme.stepper": "ssprk3"}),
        ("linear", {"model.initial": "w > 0.7", "scheme.stepper": "euler"}),
        ("opinion", {"model.initial": "w > 0.2"}),
        ("opinion", {"scheme.stepper": "semi-implicit", "time": {"end": 100, "step": 5, "every": 5}}),
        ("wealth", {}),
    ],
)
@pytest.mark.slow_cases
def test_relative_entropy_never_rises(name, changes, flux):
    result = bundled(name, ONE_SOLVE, {"time": {"end": 12, "every": 0.02}, "scheme.flux": flux}, changes)
    entropy = series(result, "relative_entropy")
    assert np.diff(entropy).max() < 1e-14
    assert abs(entropy[-1]) < 1e-8 * entropy[0]
    assert series(result, "entropy_dissipation").min() >= 0


@pytest.mark.parametrize("flux", ["chang-cooper", "entropic"])
@pytest.mark.parametrize("name", ["linear", "opinion"])
def test_the_dissipation_is_the_rate_at_which_entropy_falls(name, flux):
    times = {"time": {"end": 0.2002, "outputs": [0.2, 0.2001], "step": 1e-4}, "grid.w.cells": 16}
    result = bundled(name, ONE_SOLVE, times, scheme(flux=flux))
    entropy = series(result, "relative_entropy")
    assert (entropy[1] - entropy[3]) / 2e-4 == pytest.approx(series(result, "entropy_dissipation")[2], rel=1e-5)


def test_a_gaussian_has_its_known_entropy_dissipation_and_free_energy():
    result = custom(ONE_SOLVE, drift="w", diffusion=0.5, **GAUSSIAN)
    mean, variance = np.exp(-result.t), 0.5 - 0.3 * np.exp(-2 * result.t)
    entropy = ((variance + mean**2) / 0.5 - 1 - np.log(variance / 0.5)) / 2
    np.testing.assert_allclose(series(result, "relative_entropy"), entropy, rtol=3e-4)
    dissipation = mean**2 / 0.5 + (variance - 0.5) ** 2 / (0.5 * variance)
    np.testing.assert_allclose(series(result, "entropy_dissipation"), dissipation, rtol=1e-3)
    np.testing.assert_allclose(series(result, "free_energy"), 0.5 * (entropy - np.log(np.pi) / 2), atol=1e-4)


@pytest.mark.parametrize(
    ("model", "pair_energy"),
    [
        ({"interaction": 3}, 3 * 0.2 / 2),
        ({"potential": "3 * z**2/2"}, 3 * 0.2 / 2),
        ({"potential": "cos(z)", "interaction": 1}, np.exp(-0.2) / 2 + 0.2 / 2),
        ({"drift": "w**3", "interaction": 1}, (1 + 6 * 0.2 + 3 * 0.2**2) / 4 + 0.2 / 2),
    ],
)
def test_the_free_energy_of_a_gaussian_is_exact(model, pair_energy):
    result = custom(ONE_SOLVE, end=1e-3, diffusion=0.5, **GAUSSIAN, **model)
    assert series(result, "free_energy")[0] == pytest.approx(
        pair_energy - 0.5 * stats.norm(0, 0.2**0.5).entropy(), abs=1e-12
    )


@pytest.mark.parametrize("stepper", ["patankar2", "semi-implicit", "ssprk2"])
@pytest.mark.parametrize(
    "model",
    [
        {"potential": "abs(z)**3 / 3"},
        {"potential": "abs(z)"},
        {"potential": "z**2/2 + 2*exp(-2*z**2)"},
        {"drift": "w**3 - w", "interaction": 1},
    ],
)
@pytest.mark.slow_cases
def test_free_energy_never_rises_under_the_entropic_flux(model, stepper):
    changes = ONE_SOLVE, scheme(flux="entropic", stepper=stepper), {"time.every": 0.02}
    energy = series(custom(*changes, w=(-2, 2, 50), end=8, diffusion=0.3, **model), "free_energy")
    assert np.diff(energy).max() < 1e-14
    assert energy[-1] < energy[0] - 1e-3


@pytest.mark.parametrize(
    ("run", "expected"),
    [
        (lambda: bundled("linear"), ENTROPY | {"free_energy"}),
        (lambda: bundled("linear", scheme(flux="central")), set()),
        (lambda: bundled("linear", {"model.temperature": "1 + t", "time.end": 1}), set()),
        (lambda: bundled("opinion"), ENTROPY),
        (lambda: bundled("opinion", {"model.sigma2": 0}), set()),
        (lambda: bundled("wealth"), ENTROPY | INEQUALITY),
        (lambda: bundled("wealth", {"model.interaction": "1 / (1 + w + ws)", "time.end": 1}), INEQUALITY),
        (lambda: solve(), set()),
        (lambda: solve(HOMOGENEOUS), {"free_energy"}),
        (lambda: solve({"model.name": "linear"}), ENTROPY),
        (lambda: solve({"model.name": "linear", "model.mean": "sin(x)"}), set()),
        (lambda: custom(potential="z**2 + z**3/9", diffusion=1), set()),
        (lambda: custom(potential="z**2", diffusion="1 + w**2"), set()),
    ],
)
def test_a_diagnostic_appears_where_it_is_defined(run, expected):
    assert set(run().observables) - {"mass", "w_mean", "w_variance"} == expected


def test_a_users_observable_replaces_a_diagnostic_of_its_name():
    result = bundled("wealth", {"observables.gini": "w", "time.end": 1})
    np.testing.assert_allclose(series(result, "gini"), series(result, "w_mean"), rtol=1e-13)


def test_inequality_is_that_of_the_inverse_gamma_law():
    mu, cells = 1 + 2 / 0.2, (250, 500, 1000)
    gini = special.gamma(mu - 0.5) / (np.sqrt(np.pi) * special.gamma(mu))
    tops = {f"top_{top}_percent_share": special.gammainc(mu - 1, special.gammaincinv(mu, top / 100)) for top in (10, 1)}
    steady = {"model.sigma2": 0.2, "model.initial": "w**-12 * exp(-20/w)", "grid.w.max": 50, "time": {"end": 1}}
    runs = [bundled("wealth", ONE_SOLVE, steady, {"grid.w.cells": count}) for count in cells]
    errors = [abs(series(run, "gini")[-1] - gini) for run in runs]
    assert fitted_order(cells, errors) == pytest.approx(4, abs=0.1)
    assert errors[-1] < 1e-7
    for name, share in tops.items():
        assert series(runs[-1], name)[-1] == pytest.approx(share, rel=2e-4)


def cut_off(result):
    """The percentage, if any, and the stake and ends that a warning names."""
    for warning in result.warnings:
        if found := re.search(r"cuts f off.*, (?:roughly (\S+)% of )?the (\w+) (belongs|hardly)", warning):
            return found[1] and float(found[1]), found[2], re.findall(r"grid.w.(min|max)", warning)
    return None


def test_a_cut_off_tail_is_reported_with_its_size():
    percent, stake, ends = cut_off(bundled("linear", {"model.temperature": 0.16, "grid.w.cells": 100}))
    assert (stake, ends) == ("mass", ["min", "max"])
    assert percent == pytest.approx(200 * stats.norm.sf(2.5), rel=0.2)
    percent, stake, ends = cut_off(bundled("wealth", {"model.sigma2": 0.5}))
    assert (stake, ends) == ("wealth", ["max"])
    assert percent == pytest.approx(100 * special.gammainc(4, 0.8), rel=0.3)


def test_a_flat_end_is_given_no_size():
    assert cut_off(custom(w=(0, 50, 50), drift="w - 15", diffusion=9, initial="w < 10")) == (None, "mass", ["min"])


def test_only_an_end_that_the_equation_lacks_cuts_f_off():
    extremists = {"model.sigma2": 3, "time.end": 5}
    assert cut_off(bundled("opinion", extremists)) is None
    assert cut_off(bundled("opinion", extremists, {"grid.w.min": -0.7}))[2] == ["min"]
    assert cut_off(bundled("wealth", {"model.initial": "exp(-5*w)", "time.end": 1})) is None
    assert cut_off(custom(w=(0, 20, 50), drift=1, diffusion="w", initial="exp(-w)")) is None
    assert cut_off(custom(w=(0, 20, 50), drift=1, diffusion=1, initial="exp(-w)"))[2] == ["min"]


def test_an_end_is_judged_by_how_d_falls_towards_it():
    assert cut_off(custom(w=(0, 1, 50), interaction=1, diffusion="0.5*sin(pi*w)")) is None
    assert cut_off(custom(end=9, drift=-1, diffusion=0))[2] == ["max"]


@pytest.mark.parametrize("keys", [ONE_SOLVE, method("fm3c", samples=2)])
def test_a_tail_is_noticed_between_outputs(keys):
    swing = {"w": (-3, 3, 100), "drift": "-3*cos(pi*t/4)", "diffusion": 0.01, "initial": "exp(-10*w**2)"}
    assert cut_off(custom(keys, end=3.2, **swing))[2] == ["max"]


def test_an_infinite_entropy_is_warned_of():
    result = bundled("linear", {"model.temperature": "max(theta + 0.5, 0) / 20"})
    assert "relative_entropy and entropy_dissipation are infinite" in result.warnings[0]


def test_a_tail_is_noticed_even_if_it_has_passed_by_the_end():
    result = solve({"model.initial": "exp(-2*(abs(w) - 2.5)**2)", "time": {"end": 10}})
    assert "at t = 0," in result.warnings[0]
