"""Mass, positivity and steady states."""

import numpy as np
import pytest
from scipy.special import gamma

import kinuq_hpc
from kinuq_hpc.case.case import Case
from kinuq_hpc.study.plan import Plan

from ..support import HOMOGENEOUS, custom, method, scheme, small, solve

ROUGH_DATA = [
    "(abs(x - 2) < 0.7) * (abs(w - 1) < 0.6)",
    "(x < 0.4) * (w > 2.5) + 1e-200 * (x > 3)",
    "exp(-300*(x - 1 - theta/2)**2 - 300*(w + 1)**2)",
    "(floor(7*x) % 2) * (floor(5*w) % 2) * (1 + theta/2)",
]


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("seed", range(60))
def test_every_sample_keeps_its_mass_and_sign(seed, order):
    rng = np.random.default_rng(seed)
    step = 10 ** rng.uniform(-4, 2)
    diffusion = rng.choice(["0", "1", "1 + theta/2", "(w > 0)", "w**2", "1 + sin(x)", "max(0, theta)"])
    result = solve(
        method("mc", samples=4, seed=seed),
        {
            "model.alpha": float(rng.choice([0, 10 ** rng.uniform(-2, 3)])),
            "model.diffusion": f"{10 ** rng.uniform(-12, 6)} * ({diffusion})",
            "model.kernel": str(rng.choice(["local", "1", "r < 0.5", "r > 1", "1e300 * exp(-50*r)"])),
            "model.initial": str(rng.choice(ROUGH_DATA)),
            "grid.x.cells": int(rng.integers(8, 30)),
            "grid.w.cells": int(rng.integers(8, 30)),
            "time": {"end": 30 * step, "step": step, "every": 3 * step},
            "scheme.stepper": str(rng.choice(["patankar2", "semi-implicit"])),
            "scheme.transport": str(rng.choice(["semi-lagrangian", "weno"])),
        },
        scheme(order=4) if order == 4 else {},
    )
    assert result.mass_error.max() < 1e-12
    assert result.f_min.min() >= 0
    assert np.isfinite(result.variance).all()


def power_of_ten(rng, least, most):
    return float(10 ** rng.uniform(least, most))


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("seed", range(150))
def test_any_equation_keeps_its_mass_and_sign(seed, order):
    """Drifts over 16 orders of magnitude, lambda from 1e-16 to 1e4 or infinite, steps up to 1e12 cell crossings."""
    rng = np.random.default_rng(seed)
    cells, speed = int(rng.integers(2, 40)), power_of_ten(rng, -8, 8)
    dw = 6 / cells
    size = speed * dw / 10 ** np.linspace(-16, 4, 150)[seed] if seed % 7 else 0
    terms = {
        "drift": rng.choice(["w", "-w", "sin(9*w + theta)", "sign(w)", "exp(3*w)", "1 + theta"]),
        "interaction": rng.choice(["1", "theta", "w**2", "abs(w - ws) < 1 + theta/2", "w > ws", "-exp(-ws**2)"]),
        "potential": rng.choice(["abs(z)", "z**4 - z**2", "theta * cos(5*z)", "z**3"]),
    }
    model = {key: f"{speed} * ({text})" for key, text in terms.items() if rng.random() < 0.5}
    shape = rng.choice(["1", "1 + theta/2", "w > 0", "w**2", "(9 - w**2)**2", "exp(5*w)"])
    initial = rng.choice(
        ["w > 3 - 6.001/CELLS", "(floor(5*w) % 2) + (w < 0)*1e-200", "exp(-200*(w - theta)**2) + 1e-300"]
    )
    step = dw / speed * power_of_ten(rng, -3, 12)
    result = custom(
        method("mc", samples=3, seed=seed),
        {"time": {"end": 20 * step, "step": step, "every": 4 * step}},
        scheme(flux="entropic", stepper="semi-implicit") if seed % 10 == 3 else {},
        scheme(flux="entropic") if seed % 10 == 6 else {},
        scheme(order=4) if order == 4 else {},
        w=(-3, 3, cells),
        diffusion=f"{size} * ({shape})",
        initial=initial.replace("CELLS", str(cells)),
        **model,
    )
    assert result.mass_error.max() < 1e-12
    assert result.f_min.min() >= 0
    assert np.isfinite(result.variance).all()


def test_the_recorded_checks_are_those_of_the_field():
    result = solve({"random": {}, "model.diffusion": 0.3})
    np.testing.assert_array_equal(result.f_min, result.mean.min(axis=(1, 2)))
    np.testing.assert_array_equal(result.mass_error, np.abs(result.observables["mass"].mean - 1))
    np.testing.assert_allclose(result.mean.mean(axis=(1, 2)) * 24, result.observables["mass"].mean, rtol=1e-14)


def equilibrium_speed(diffusion, side=1):
    changes = {"random": {}, "model.alpha": 1, "model.diffusion": diffusion, "grid.w.cells": 200}
    plan = Plan(Case.from_tables(small(HOMOGENEOUS, changes, {"model.initial": f"exp(-(w - {side}*0.01)**2)"})))
    f = plan.discretisation.model.equilibrium(plan.estimator.design.take(range(1))).ravel()
    return np.average(plan.case.grid.w.centres, weights=f)


@pytest.mark.parametrize(("diffusion", "speed"), [(0.1, 0.941091), (0.2, 0.851479), (0.3, 0.705495), (0.4, 0.447106)])
@pytest.mark.parametrize("side", [1, -1])
def test_the_flock_has_the_known_speed_on_the_side_of_its_momentum(diffusion, speed, side):
    assert equilibrium_speed(diffusion, side) == pytest.approx(side * speed, abs=1e-6)


@pytest.mark.parametrize(("diffusion", "speed"), [(0.1, 0.941091), (0.4, 0.447106), (0.5, 0)])
@pytest.mark.parametrize("keys", [{}, {"quadrature": "exact"}, {"flux": "entropic"}])
def test_a_homogeneous_run_ends_at_the_known_speed(diffusion, speed, keys):
    flock = {"random": {}, "model.alpha": 1, "model.diffusion": diffusion, "grid.w.cells": 100, "time": {"end": 400}}
    result = solve(HOMOGENEOUS, flock, scheme(**keys))
    assert result.observables["w_mean"].mean[-1] == pytest.approx(speed, abs=1e-6)


def test_flocking_ends_at_the_known_threshold():
    threshold = (2 * gamma(3 / 4) / gamma(1 / 4)) ** 2
    assert equilibrium_speed(threshold - 1e-5) > 1e-3
    assert abs(equilibrium_speed(threshold + 1e-5)) < 1e-7


def test_the_solution_reaches_the_equilibrium_that_m3c_subtracts():
    flock = {"model.alpha": "1 + 0.3*theta", "model.diffusion": "0.15 + 0.03*theta", "time": {"end": 60}}
    result = solve(HOMOGENEOUS, flock, method("m3c", samples=5))
    assert result.variance[-1].max() > 1e-4
    assert result.stderr[-1].max() < 1e-13


def test_an_unstable_symmetric_start_gets_a_warning():
    assert "unstable" in solve({"model.alpha": 1}).warnings[0]
    assert not solve({"model.alpha": 1, "model.diffusion": 0.6}).warnings
    assert not solve().warnings


def test_the_bundled_flock_forms_at_the_equilibrium_speed():
    result = kinuq_hpc.run("flocking", overrides={"method.nodes": 1, "grid.x.cells": 30, "accuracy.estimate": False})
    assert result.observables["w_mean"].mean[-1] == pytest.approx(0.851479, abs=1e-5)
    assert [warning.startswith("one node") for warning in result.warnings] == [True]
