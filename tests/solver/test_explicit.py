"""The bound on an explicit step, and the fluxes that need more than it to stay positive."""

import re

import numpy as np
import pytest

from kinuq_hpc import InputError, RunError

from ..support import bundled, custom, method, scheme, solve

STEPPERS = ["euler", "ssprk2", "ssprk3"]


def step_of(result):
    return result.attrs["step"]


@pytest.mark.parametrize("stepper", STEPPERS)
def test_the_bound_is_the_papers_over_all_nodes(stepper):
    dw, hottest = 2 / 21, 0.11 + 0.005 * np.polynomial.legendre.leggauss(10)[0].max()
    bound = dw**2 / (2 * ((1 - dw) * dw + hottest))
    case = "linear", scheme(stepper=stepper), {"time.end": 1}
    assert 0.99 * bound < step_of(bundled(*case)) <= bound
    assert step_of(bundled(*case, {"time.step": bound})) == bound
    with pytest.raises(InputError, match=r"time.step: .*above the bound") as refusal:
        bundled(*case, {"time.step": 1.001 * bound})
    assert float(re.search(r"bound of (\S+),", str(refusal.value))[1]) == step_of(bundled(*case))


@pytest.mark.parametrize("seed", range(40))
def test_the_automatic_step_keeps_mass_and_sign(seed):
    rng = np.random.default_rng(seed)
    terms = {
        "drift": ["w", "-sign(w)", "0", "5*sin(9*w + theta)"],
        "interaction": ["1", "-1", "3*theta", "w > ws", "9*(abs(w - ws) < 1 + theta/2)", "0"],
        "kernel": ["local", "1", "30*exp(-5*r)"],
        "diffusion": ["0", "1", "1e-3", "w**2", "(w > theta)/2"],
        "initial": ["abs(w) < 0.4", "(w > 2) + (w < -2)", "floor(3*w) % 2"],
    }
    model = {key: str(rng.choice(choices)) for key, choices in terms.items()}
    x = (0, 2, 5) if seed % 2 else None
    model["initial"] = f"({model['initial']})" + " * (x < 0.4)" * bool(x)
    result = custom(method("mc", samples=3), scheme(stepper=STEPPERS[seed % 3]), {"time.every": 0.1}, x=x, **model)
    assert result.f_min.min() >= 0
    assert result.mass_error.max() < 1e-12


def test_a_cell_may_empty_exactly_at_the_bound():
    bound = {"time.step": (6 / 25) ** 2 / (2 * 0.3)}
    result = custom(
        scheme(stepper="euler"), bound, w=(-3, 3, 25), end=10 * bound["time.step"], diffusion=0.3, initial="w == 0"
    )
    assert result.f_min.min() == 0
    assert np.count_nonzero(result.mean[-1] > 1e-14) == 11  # a random walk, on every other cell


def test_a_pulse_bounds_the_default_step_and_stops_a_run_whose_step_it_outgrows():
    case = scheme(stepper="euler"), {"model.diffusion": "0.3 + 100*(0.28 < t < 0.35)"}
    assert step_of(solve(*case)) < (1 / 3) ** 2 / (2 * 100.3)
    with pytest.raises(RunError, match=r"f turned negative by t = 0\.[23].*shorter time.step.* node 0"):
        solve(*case, {"time.step": 0.01})


@pytest.mark.parametrize("stepper", STEPPERS)
def test_an_explicit_entropic_flux_stops_on_a_coarse_grid_and_names_the_remedy(stepper):
    with pytest.raises(RunError, match=r"f turned negative.*entropic.*patankar2, more grid.w.cells, or .*chang-cooper"):
        bundled("opinion", scheme(flux="entropic", stepper=stepper))


@pytest.mark.parametrize("stepper", ["patankar2", "semi-implicit", *STEPPERS])
def test_the_entropic_flux_fills_empty_cells(stepper):
    case = "linear", {"model.initial": "abs(w - 0.2) < 0.3", "grid.w.cells": 160, "time": {"end": 1, "step": 2e-4}}
    entropic, default = (bundled(*case, scheme(flux=flux, stepper=stepper)) for flux in ("entropic", "chang-cooper"))
    assert entropic.f_min[0] == 0 < entropic.f_min[1]
    np.testing.assert_allclose(entropic.mean[-1], default.mean[-1], atol=1e-3)


@pytest.mark.parametrize("stepper", ["patankar2", "semi-implicit", "ssprk3"])
def test_central_differences_say_when_they_lose_the_sign(stepper):
    coarse = bundled("wealth", scheme(flux="central", stepper=stepper), {"grid.w.cells": 30})
    assert coarse.f_min.min() < -1e-3
    assert coarse.mass_error.max() < 1e-12
    assert any("central differences take a solve's f down" in warning for warning in coarse.warnings)
    assert not any(
        "central" in warning for warning in bundled("linear", scheme(flux="central", stepper=stepper)).warnings
    )


def test_m3c_subtracts_the_steady_state_of_central_differences():
    result = bundled("linear", scheme(flux="central"), method("m3c", samples=4), {"time.end": 40})
    assert result.stderr[-1].max() < 1e-13
