"""Stochastic Galerkin, plain and micro-macro."""

import numpy as np
import pytest
from scipy.linalg import expm

from kinuq_hpc import InputError, RunError
from kinuq_hpc.solver.steppers import STEPPERS

from ..exact import Bump, kinetic_solution, maxwellian, statistics
from ..models.test_models import STEADY, relative_errors
from ..support import (
    HOMOGENEOUS,
    LOPSIDED,
    assert_same_statistics,
    bundled,
    custom,
    fitted_order,
    method,
    scheme,
    solve,
)

METHODS = ["galerkin", "mm-galerkin"]
LONG = {"time": {"end": 100, "step": 0.1}}
CENTRAL = scheme(flux="central")


def steady_errors(name, estimator, degree, *more):
    changes, steady_state = STEADY[name]
    return relative_errors(bundled(name, changes, LONG, method(estimator, degree=degree), *more), steady_state)


@pytest.mark.parametrize("name", STEADY)
def test_plain_galerkin_stalls_at_the_grids_error_and_micro_macro_does_not(name):
    changes, steady_state = STEADY[name]
    of_the_grid = relative_errors(bundled(name, changes, LONG, CENTRAL), steady_state)[0]
    assert of_the_grid > 1e-4
    for degree in (6, 12):
        assert steady_errors(name, "galerkin", degree)[0] == pytest.approx(of_the_grid, rel=1e-4)
    means, variances = zip(*(steady_errors(name, "mm-galerkin", degree) for degree in (1, 12)), strict=True)
    assert max(means[1], variances[1]) < 1e-11 < min(means[0], variances[0])


@pytest.mark.parametrize(
    ("name", "wider"),
    [
        ("linear", {"model.temperature": "0.11 + 0.05*theta"}),
        ("opinion", STEADY["opinion"][0]),
        ("wealth", {"model.sigma2": "0.1 + 0.05*theta", "grid.w.cells": 100}),
    ],
)
@pytest.mark.parametrize("estimator", METHODS)
def test_convergence_in_the_degree_is_spectral(name, wider, estimator):
    def final(degree):
        return bundled(name, wider, {"time": {"end": 2}}, method(estimator, degree=degree)).evaluate(theta=[-0.8, 0.9])

    converged = final(24)
    errors = [np.abs(final(degree) - converged).max() for degree in (2, 4, 6, 8, 10, 12)]
    assert (errors <= errors[0] * 0.2 ** np.arange(6)).all()
    assert errors[-1] < 1e-6


@pytest.mark.parametrize("name", STEADY)
def test_transients_agree_with_collocation_on_the_same_flux(name):
    case = name, STEADY[name][0], {"time": {"end": 1, "every": 0.25}, "grid.w.cells": 40}
    explicit = scheme(flux="central", stepper="ssprk3"), {"time.step": 5e-4}
    collocation, galerkin = (
        bundled(*case, *explicit, keys) for keys in ({"method.nodes": 16}, method("galerkin", degree=10))
    )
    for result in (galerkin, collocation):  # they have kinks in theta, so they depend on the nodes
        for top in (1, 10):
            result.observables.pop(f"top_{top}_percent_share", None)
    assert_same_statistics(galerkin, collocation, tolerance=1e-10, solves=False, insights=False)
    implicit = bundled(*case, {"time.step": 2e-3}, method("galerkin", degree=10))
    np.testing.assert_allclose(implicit.mean, collocation.mean, atol=1e-5 * collocation.mean.max())


TWO_INPUTS = {"random.b": {"distribution": "normal", "mean": 1, "std": 0.05}}


@pytest.mark.parametrize(
    "model",
    [
        {"drift": "b*w**3/4", "diffusion": "1 + theta*sin(w + t)/3"},
        {"interaction": "b + w**2/4", "diffusion": "1 + theta/3"},
        {"interaction": "exp(-b*(w - ws)**2)", "potential": "theta*cos(z)/3", "diffusion": 1},
        {"interaction": "b", "kernel": "exp(-(2 + theta/2)*r)", "diffusion": "1 + theta*sin(x)/3"},
        {"interaction": "b / (1 + (w - ws)**2)", "kernel": "local", "diffusion": "1 + theta/3"},
        pytest.param({"interaction": "cos(theta*sin(x)/4 + ws)", "diffusion": "b"}, marks=pytest.mark.exhaustive),
        pytest.param(
            {"interaction": "b * cos(x - xs + w - ws)", "diffusion": "1 + theta/3"}, marks=pytest.mark.exhaustive
        ),
        {"name": "swarming", "alpha": "b/4", "kernel": "exp(-(2 + theta/2)*r)", "diffusion": "1 + theta/3"},
    ],
)
def test_every_kind_of_term_agrees_with_collocation(model):
    """In space the two differ by their transport, which is made small here."""
    x = (0, 2 * np.pi, 96) if any(word in str(model) for word in ("kernel", "(x)", "xs")) else None
    initial = "exp(-(w - theta/5)**2)" + " * (5 + sin(x))" * bool(x)
    common = TWO_INPUTS, scheme(flux="central", stepper="ssprk2"), {"time.step": 0.005}
    collocation, galerkin = (
        custom(*common, keys, w=(-3, 3, 16), x=x, end=0.3, initial=initial, **model)
        for keys in (method("collocation", nodes=6), method("galerkin", degree=5))
    )
    assert_same_statistics(galerkin, collocation, tolerance=2e-6 if x else 1e-8, solves=False, insights=False)


def test_it_is_the_coupled_system_and_not_collocation_in_disguise():
    """At degree 2, against that system written out, for D = 0.5 + 0.4 theta^2."""
    result = custom(
        method("galerkin", degree=2),
        scheme(stepper="ssprk3"),
        {"time.step": 2e-4},
        drift="w",
        diffusion="0.5 + 0.4*theta**2",
    )
    squared = np.array([[1 / 3, 0, 2 / 45**0.5], [0, 3 / 5, 0], [2 / 45**0.5, 0, 11 / 21]])  # E[theta^2 Phi Phi]
    w, dw = result.w, result.w[1] - result.w[0]
    difference = np.diff(np.eye(len(w)), axis=0) / dw
    drift, diffusion = (w[1:] - dw / 2)[:, None] * np.abs(difference) * dw / 2, difference
    operator = np.kron(np.eye(3), -difference.T @ drift) + np.kron(
        0.5 * np.eye(3) + 0.4 * squared, -difference.T @ diffusion
    )
    expected = expm(operator) @ result.coefficients[0].ravel()
    np.testing.assert_allclose(result.coefficients[-1].ravel(), expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("estimator", METHODS)
@pytest.mark.parametrize("model", [{"name": "swarming", "alpha": 0, "kernel": 1}, {"name": "linear"}])
def test_the_exact_kinetic_solution_is_met_at_second_order(estimator, model):
    bumps = [Bump(0.7, 4.0, 1.0, 0.25, 0.2), Bump(0.3, 4.0, -0.5, 0.25, 0.2)]
    noise = {"temperature" if model["name"] == "linear" else "diffusion": "0.25 + 0.1*theta"}
    case = {"model": {**model, **noise, "initial": " + ".join(bump.expression() for bump in bumps)}, "time": {"end": 2}}
    nodes, weights = np.polynomial.legendre.leggauss(12)
    cells, errors = (48, 96), []
    for count in cells:
        grid = {"x": {"min": 0, "max": 8, "cells": count}, "w": {"min": -3.5, "max": 4, "cells": count}}
        result = solve(case, {"grid": grid}, method(estimator, degree=4))
        exact = np.array(
            [kinetic_solution(bumps, 0.25 + 0.1 * theta, 2, result.x, result.w, period=8) for theta in nodes]
        )
        mean = np.average(exact, axis=0, weights=weights)
        pairs = (result.mean[-1], mean), (result.variance[-1], np.average((exact - mean) ** 2, axis=0, weights=weights))
        errors.append([np.abs(ours - its).sum() / its.sum() for ours, its in pairs])
    for of_one_statistic in zip(*errors, strict=True):
        assert fitted_order(cells, of_one_statistic) == pytest.approx(2, abs=0.15)
    assert errors[-1][0] < 0.01


@pytest.mark.parametrize("stepper", STEPPERS)
@pytest.mark.parametrize(
    ("estimator", "changes"),
    [
        ("galerkin", {"model.diffusion": "0.4 + 0.1*theta*cos(3*t)"}),
        ("mm-galerkin", {"model.alpha": "0.2 + 0.1*theta"}),
        ("galerkin", {"model.name": "linear", "model.mean": "theta/2"}),
    ],
)
def test_each_stepper_has_its_declared_order(stepper, estimator, changes):
    counts = (120, 240, 480)
    case = (
        HOMOGENEOUS,
        changes,
        {"grid.w": {"min": -3, "max": 3.5, "cells": 20}},
        method(estimator, degree=2),
        scheme(stepper=stepper),
    )
    finals = [solve(*case, {"time": {"end": 1, "step": 1 / steps}}).coefficients[-1] for steps in counts]
    errors = np.abs(np.diff(finals, axis=0)).sum(axis=(1, 2))
    assert fitted_order(counts[:2], errors) == pytest.approx(STEPPERS[stepper].order, abs=0.1)


@pytest.mark.parametrize("seed", range(24))
def test_each_mode_keeps_its_mass(seed):
    rng = np.random.default_rng(seed)
    name = ["linear", "opinion", "wealth", "flocking"][seed % 4]
    stepper = str(rng.choice(list(STEPPERS)))
    time = {"end": 0.5} if STEPPERS[stepper].is_explicit else {"end": 20, "step": 10 ** rng.uniform(-1.5, 0)}
    grid = {"grid.w.cells": int(rng.integers(40, 60))} | ({"grid.x.cells": 20} if name == "flocking" else {})
    keys = method(METHODS[seed // 4 % 2], degree=int(rng.integers(1, 6)))
    result = bundled(name, grid, {"time": time}, scheme(stepper=stepper), keys)
    cell = np.prod([axis[1] - axis[0] for axis in (result.x, result.w) if axis is not None])
    masses = result.coefficients.reshape(*result.coefficients.shape[:2], -1).sum(axis=2) * cell
    masses[:, 0] -= 1
    assert np.abs(masses).max() < 1e-12
    np.testing.assert_allclose(result.mass_error, np.abs(masses).max(axis=1), atol=1e-13)


@pytest.mark.parametrize("name", ["linear", "opinion"])
@pytest.mark.parametrize("stepper", ["patankar2", "ssprk2"])
def test_uncertain_data_alone_decouples_the_modes_under_chang_cooper(name, stepper, caplog):
    certain = {"linear": {"model.temperature": 0.11}, "opinion": {"model.interaction": 1, "grid.w.cells": 30}}[name]
    case = name, certain, {"model.initial": "exp(-(8 + 2*theta)*w**2)"}, scheme(stepper=stepper)
    caplog.set_level("INFO", "kinuq_hpc")
    galerkin, collocation = bundled(*case, method("galerkin", degree=9)), bundled(*case)
    assert "10 decoupled mode(s)" in caplog.text
    np.testing.assert_allclose(galerkin.mean[-1], collocation.mean[-1], rtol=0, atol=1e-11)
    if stepper == "ssprk2":
        np.testing.assert_allclose(galerkin.variance, collocation.variance, rtol=0, atol=1e-11)


def test_decoupled_modes_take_coefficients_in_x_and_t():
    model = {"x": (0, 4, 32), "drift": "w + sin(pi*x/2 + t)/4", "diffusion": 1, "end": 0.3}
    initial = "exp(-(w - theta/5)**2) * (5 + sin(pi*x/2))"
    collocation, galerkin = (
        custom(scheme(stepper="ssprk2"), keys, initial=initial, **model) for keys in ({}, method("galerkin", degree=2))
    )
    np.testing.assert_allclose(galerkin.mean, collocation.mean, rtol=0, atol=2e-6)


def test_data_that_sets_the_drift_couples_the_modes(caplog):
    caplog.set_level("INFO", "kinuq_hpc")
    case = {"model": {"name": "linear", "temperature": 0.3, "initial": "exp(-2*(w - theta/2)**2)"}, "time": {"end": 40}}
    result = solve(HOMOGENEOUS, case, method("mm-galerkin", degree=14))
    assert "15 coupled mode(s)" in caplog.text
    mean, variance = statistics(lambda theta: maxwellian(result.w, theta / 2, 0.3), result.w)
    np.testing.assert_allclose([result.mean[-1], result.variance[-1]], [mean, variance], rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("changes", "tolerance"),
    [
        (HOMOGENEOUS | {"model.alpha": 1, "model.diffusion": "0.2 + 0.02*theta"}, 1e-11),
        (HOMOGENEOUS | {"model.name": "custom", "model.potential": "abs(z)**3/3", "model.drift": "w - 0.3"}, 1e-11),
        ({"time.end": 400, "time.step": 0.2, "model.diffusion": "0.3 + 0.03*theta"}, 1e-11),
    ],
)
def test_micro_macro_ends_at_the_equilibrium_of_a_nonlinear_equation(changes, tolerance):
    case = {"time": {"end": 100}}, changes
    galerkin, collocation = (
        solve(*case, method("mm-galerkin", degree=10)),
        solve(*case, method("collocation", nodes=12)),
    )
    np.testing.assert_allclose(galerkin.mean[-1], collocation.mean[-1], rtol=0, atol=tolerance)
    np.testing.assert_allclose(galerkin.variance[-1], collocation.variance[-1], rtol=0, atol=tolerance)


@pytest.mark.parametrize("stepper", ["patankar2", "euler"])
def test_the_projected_equilibrium_is_steady_at_any_degree(stepper):
    at_rest = {"model.initial": "exp(-w**2 / (2*(0.3 + 0.1*theta)))"}
    plain, micro_macro = (
        solve(at_rest, method(name, degree=1), scheme(stepper=stepper)).coefficients for name in METHODS
    )
    assert np.abs(plain[-1] - plain[0]).max() > 1e-4
    assert np.abs(micro_macro[-1] - micro_macro[0]).max() < 1e-15


@pytest.mark.parametrize("options", ["-pc_type lu", "-ksp_type gmres -pc_type ilu", "-ksp_type gmres"])
@pytest.mark.parametrize("case", [LOPSIDED, HOMOGENEOUS | {"model.name": "linear"}])
def test_other_petsc_solvers_agree_with_the_default(options, case):
    keys = method("galerkin", degree=3)
    assert_same_statistics(solve(case, keys, petsc=options), solve(case, keys), tolerance=1e-11)


def test_negative_values_are_recorded_and_warned_of_when_they_matter():
    coarse, fine = (bundled("wealth", {"grid.w.cells": cells}, method("galerkin")) for cells in (30, 200))
    nodes = np.polynomial.legendre.leggauss(11)[0]
    np.testing.assert_allclose(coarse.f_min, coarse.evaluate(theta=nodes).min(axis=(0, 2)), rtol=0, atol=1e-13)
    assert coarse.f_min.min() < -1e-3 < fine.f_min.min() < 0
    assert "does not keep f positive" in coarse.warnings[0]
    assert not fine.warnings


@pytest.mark.parametrize(
    ("noise", "too_low", "enough"),
    [("0.3 + 0.2*theta", 2, 8), ("0.1 + 0.4*theta**2", 1, 16), ("0.1 + 0.4*theta**2 + theta/1e4", 3, 16)],
)
def test_last_coefficients_that_are_not_small_are_warned_of(noise, too_low, enough):
    for degree in (too_low, enough):
        result = solve(HOMOGENEOUS, {"model.diffusion": noise}, method("galerkin", degree=degree))
        assert any("converged" in warning for warning in result.warnings) == (degree == too_low)


@pytest.mark.parametrize("jump", [1.5, 9])
@pytest.mark.parametrize("keys", [method("galerkin", degree=3), method("mm-galerkin", degree=3), CENTRAL])
def test_central_differences_hold_across_a_jump_in_the_diffusion(keys, jump):
    model = {"drift": "w", "diffusion": f"(0.3 + 0.1*theta) * (1 + {jump}*(w > 0))", "initial": "exp(-w**2)"}
    result = custom(keys, w=(-12, 12, 240), end=5, **model)
    assert abs(result.observables["w_mean"].mean[-1]) < 0.01


@pytest.mark.parametrize(("frequency", "time"), [(40, {}), (3, {"time.step": 0.25})])
def test_a_quickly_changing_diffusion_leaves_the_implicit_step_stable(frequency, time):
    model = {
        "w": (-4, 4, 200),
        "end": 10,
        "drift": "w",
        "diffusion": f"(0.5 + 0.45*sin({frequency}*t)) * (1 + 0.2*theta)",
    }
    galerkin, collocation = (custom(time, keys, **model).mean[-1] for keys in (method("galerkin", degree=3), {}))
    assert np.abs(galerkin - collocation).sum() < 0.03 * collocation.sum()


def test_micro_macro_says_when_f_ends_at_another_equilibrium():
    turning = {"model.alpha": 1, "model.initial": "0.8*exp(-20*(w + 0.4)**2) + 0.2*exp(-20*(w - 2)**2)"}
    changes = HOMOGENEOUS, turning, {"model.diffusion": "0.2 + 0.02*theta", "time": {"end": 30}, "grid.w.cells": 120}
    assert any("another steady state" in warning for warning in solve(*changes, method("mm-galerkin")).warnings)
    assert not bundled("opinion", method("mm-galerkin")).warnings


def inputs(count):
    return {f"random.a{k}": {"distribution": "uniform", "low": 0, "high": 1} for k in range(count)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method.degree": 0}, "method.degree: must be from 1 to 100"),
        ({"method.quadrature_nodes": 6}, "method.quadrature_nodes: must be from 7"),
        (inputs(29), r"method.degree: with 30 inputs the basis has 1.95e\+6 modes"),
        (inputs(29) | {"method.degree": 1}, r"method.degree: .* 31 modes takes 2\^30 nodes"),
        (inputs(2) | {"method.degree": 30, "grid.w.cells": 5000}, "does not fit in memory.*5,456 modes.*method.degree"),
        ({"scheme.flux": "entropic"}, "scheme.flux: entropic is not linear in f.*central"),
        ({"scheme.transport": "weno"}, "scheme.transport: weno is not linear in f.*semi-lagrangian"),
        ({"scheme.stepper": "euler", "time.step": 0.5}, "time.step: .*above the bound"),
        ({"observables.mode": "w"}, "observables.mode: .*name of an axis"),
        ({"model.diffusion": "0.9 + theta"}, "model.diffusion: is negative.* quadrature node 0"),
        ({"model.diffusion": "1 + t"}, "mm-galerkin needs a steady state.*depends on t. Use galerkin"),
        ({"model.diffusion": "2 + sin(x)"}, "mm-galerkin needs a steady state.*depends on x. Use galerkin"),
        ({"model.diffusion": "max(0, theta)"}, "mm-galerkin needs a smooth steady state.* node 0 .*Use galerkin"),
    ],
)
def test_what_galerkin_cannot_do_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        solve(method("mm-galerkin"), changes)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"model.diffusion": "0.5 - (0.3 < t < 0.35)*theta", "time.step": 0.02}, None, "model.diffusion: is negative"),
        ({"model.diffusion": 1e308, "time.end": 1e7}, None, "coefficients have blown up"),
        ({"model.diffusion": 1e-3, "scheme.stepper": "euler", "time.end": 1e3}, None, "blown up.*other than euler"),
        ({"time.end": 1e7}, "-pc_type none -ksp_max_it 2", "did not converge"),
    ],
)
def test_a_failure_during_the_run_stops_it_soon(changes, options, message):
    with pytest.raises(RunError, match=message):
        solve(method("galerkin", degree=2), changes, petsc=options)
