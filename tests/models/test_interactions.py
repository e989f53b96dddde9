"""Every form that an interaction takes inside the solver, against the plain double integral."""

import numpy as np
import pytest
from scipy.integrate import quad

from kinuq_hpc.case.case import Case
from kinuq_hpc.case.overrides import with_overrides
from kinuq_hpc.case.text import read_tables
from kinuq_hpc.solver.tables import Tables
from kinuq_hpc.study.plan import Plan

from ..literal import euler_step
from ..reference import PlainSolver
from ..support import assert_same_statistics, bundled, custom, fitted_order, method, scheme, small

NODES = np.polynomial.legendre.leggauss(3)
FUNCTIONS = {"exp": np.exp, "cos": np.cos, "sin": np.sin, "abs": np.abs}
LOPSIDED = {"model.initial": "exp(-30*(w+0.5)**2) + 3*exp(-30*(w-0.5)**2)"}


def as_function(text, *names, **constants):
    return lambda *values: eval(text, {**FUNCTIONS, **constants, **dict(zip(names, values, strict=True))})


@pytest.mark.parametrize("diffusion", ["0.5", "(1 + theta/2) * (0.4 + w**2/9)", "0.5 + (theta + x)**2 * w**2/50"])
@pytest.mark.parametrize("kernel", ["1 + theta/2", "exp(-(2 + theta)*r)", "exp(-50*r**2)", "local"])
@pytest.mark.parametrize(
    "interaction",
    [
        "1 + theta/2",
        "cos(x + w)",
        "(1 + theta/2) * (2 + sin(x)) / (1 + (w - 2*ws)**2)",
        "abs(w - ws) < 1.1 + theta/2",
        "exp(-(w - ws*x/4)**2)",
        "(2 + theta) * cos(x - 2*xs + w)",
        "exp(-r*(w - ws)**2) * cos(theta*xs)",
    ],
)
def test_an_interaction_in_space_is_the_double_integral(interaction, kernel, diffusion):
    if kernel == "local" and "xs" in interaction:
        kernel = "2"
    model = {"interaction": interaction, "kernel": kernel, "diffusion": diffusion, "drift": "sin(w + theta*x)"}
    changes = scheme(stepper="euler", quadrature="midpoint"), {"time.step": 2**-8}
    result = custom(*changes, w=(-2, 2.5, 9), x=(0, 4, 6), end=3 * 2**-8, initial="2 + sin(3*x + w)", **model)
    x, w, dx = result.x, result.w, 4 / 6

    def final(theta):
        weight_at = as_function(kernel, "r", theta=theta)
        if kernel != "local":  # the weights sum to the kernel's integral
            scale = (
                2
                * quad(weight_at, 0, 2, epsabs=1e-14)[0]
                / sum(weight_at(cells * dx) * dx for cells in (0, 1, 2, 3, 2, 1))
            )

        def whole_interaction(x, xs, w, ws):
            r = np.minimum(abs(x - xs), 4 - abs(x - xs))
            weight = (r == 0) / dx if kernel == "local" else scale * weight_at(r)
            return weight * as_function(interaction, "x", "xs", "r", "w", "ws", theta=theta)(x, xs, r, w, ws)

        drift, noise = (as_function(model[key], "x", "w", theta=theta) for key in ("drift", "diffusion"))
        transport, f = PlainSolver(x, w, 0, 1, None).transport, result.mean[0]
        for share in (0.5, 1, 1):
            f = euler_step(transport(f, share * 2**-8), 2**-8, x, w, drift, whole_interaction, noise)
        return transport(f, 2**-9)

    expected = np.average([final(theta) for theta in NODES[0]], axis=0, weights=NODES[1])
    np.testing.assert_allclose(result.mean[-1], expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("flux", ["chang-cooper", "entropic", "central"])
@pytest.mark.parametrize("interaction", ["2", "1 + w**2", "exp(-(w - 2*ws)**2)"])
def test_each_flux_is_the_one_that_the_paper_prints(flux, interaction):
    model = {"interaction": interaction, "diffusion": "1 + sin(w)/2", "drift": "w**3/4"}
    changes = scheme(stepper="euler", quadrature="midpoint", flux=flux), {"time.step": 1e-3, "random": {}}
    result = custom(*changes, w=(-2, 2, 17), end=0.01, **model)
    drift, diffusion = (as_function(model[key], "x", "w") for key in ("drift", "diffusion"))
    f, pairs = result.mean[:1], as_function(interaction, "x", "xs", "w", "ws")
    for _ in range(10):
        f = euler_step(f, 1e-3, np.zeros(1), result.w, drift, pairs, diffusion, flux)
    np.testing.assert_allclose(result.mean[-1], f[0], rtol=0, atol=1e-13)


@pytest.mark.parametrize("name", ["opinion", "wealth"])
@pytest.mark.parametrize(
    "interaction", ["(0.75 + theta/4) * (1 + 0*ws)", "0.75 + theta/4 + 0*w*ws", "0.75 + theta/4 + 0*w"]
)
def test_a_constant_interaction_in_disguise_gives_the_same(name, interaction):
    case = name, LOPSIDED if name == "opinion" else {}, {"grid.w.cells": 30, "time": {"end": 3, "step": 0.05}}
    plain, disguised = (bundled(*case, {"model.interaction": text}) for text in ("0.75 + theta/4", interaction))
    np.testing.assert_allclose(disguised.mean, plain.mean, rtol=0, atol=1e-13)


@pytest.mark.parametrize("interaction", ["0.75 + theta/4", "exp(-(2 + theta)*(w - ws)**2)"])
def test_custom_restates_opinion(interaction):
    case = "opinion", LOPSIDED, {"model.interaction": interaction, "time": {"end": 3, "step": 0.05}}
    restated = bundled(*case, {"model.name": "custom", "model.diffusion": "0.1*(1 - w**2)**2"})
    np.testing.assert_allclose(restated.mean, bundled(*case).mean, rtol=0, atol=1e-13)


def test_without_a_potential_an_input_may_be_called_z():
    def with_input(name):
        law = {"random": {name: {"distribution": "uniform", "low": 1, "high": 2}}}
        return bundled("opinion", law, {"model.interaction": f"exp(-{name}*(w - ws)**2)", "time.end": 1})

    assert_same_statistics(with_input("z"), with_input("theta"), tolerance=0)


@pytest.mark.parametrize("x", [None, (0, 4, 6)])
@pytest.mark.parametrize("diffusion", ["0.3", "0.3 + (1 + theta)*w**2/9"])
def test_a_potential_is_the_interaction_with_its_slope(x, diffusion):
    common = {"x": x, "diffusion": diffusion, "kernel": "exp(-r)"}
    step = {"time.step": 0.05}
    expected = custom(step, interaction="(2 + theta)*exp(-(w - ws)**2/2) + 1", **common).mean
    for terms in (
        {"potential": "z**2/2 - (2 + theta)*exp(-z**2/2)"},
        {"potential": "-(2 + theta)*exp(-z**2/2)", "interaction": 1},
    ):
        np.testing.assert_allclose(custom(step, **terms, **common).mean, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize(("quadrature", "order"), [("midpoint", 2), ("newton-cotes-4", 4), ("newton-cotes-6", 6)])
def test_a_potential_keeps_the_order_of_the_rule(quadrature, order):
    def error(cells):
        """Of the pull that a partner in the cell above has at the middle face, which is w = 0."""
        model = {"name": "custom", "potential": "exp(2*z)", "diffusion": "exp(w)", "initial": 1}
        grid = {"w": {"min": -2, "max": 2, "cells": cells}}
        plan = Plan(Case.from_tables(small({"model": model, "grid": grid}, scheme(quadrature=quadrature))))
        matrix = (
            Tables(plan.discretisation.model.equation(plan.discretisation.model.typical), plan.case.scheme)
            .at(0)
            .coupling.matrix
        )
        half, partner = 2 / cells, plan.case.grid.w.centres[cells // 2]
        exact = quad(lambda w: 2 * np.exp(2 * (w - partner) - w), -half, half)[0] / (2 * half)
        return abs(matrix[0, 0, cells // 2 - 1, cells // 2, 0] / exact - 1)

    assert fitted_order((16, 32), [error(16), error(32)]) == pytest.approx(order, abs=0.15)


def test_a_python_function_of_both_positions_is_a_kernel_times_an_interaction():
    def whole(x, xs, w, ws, theta):
        return (1.5 + np.cos(np.pi * (x - xs) / 2)) / (2 + theta + (w - ws) ** 2)

    common = {"x": (0, 4, 10), "drift": "w/2", "diffusion": 0.3, "initial": "(2 + sin(pi*x/2)) * exp(-(w - 0.5)**2)"}
    changes = method("m3c", samples=3, equilibrium_samples=6), {"time.step": 0.1}
    apart = custom(*changes, interaction="1 / (2 + theta + (w - ws)**2)", kernel="1.5 + cos(pi*r/2)", **common)
    assert_same_statistics(custom(*changes, interaction=whole, **common), apart, tolerance=1e-13)


@pytest.mark.parametrize(
    ("interaction", "diffusion", "shape"),
    [
        ("1 + theta", "1", None),
        ("w**2 * (2 + theta + t)", "1 + w**2 * theta**2", None),
        ("(2 + theta) * (abs(w - ws) < 1) / (1 + t)", "(2 + theta) * (1 + w**2)", (1, 1, 17, 18, 1)),
        ("(2 + sin(x)) * ws", "2 + theta + sin(x)", (1, 1, 17, 18, 1)),
        ("abs(w - ws) < 1 + theta", "1", (3, 1, 17, 18, 1)),
        ("ws", "1 + w**2 * theta**2", (3, 1, 17, 18, 1)),
        ("theta * xs", "1", (1, 12, 17, 2, 12)),
    ],
)
def test_a_matrix_is_no_larger_than_it_must_be_and_is_built_once(interaction, diffusion, shape):
    model = {"name": "custom", "interaction": interaction, "diffusion": diffusion, "initial": 1}
    plan = Plan(Case.from_tables(small({"model": model})))
    first, second = (
        Tables(plan.discretisation.model.equation(plan.estimator.design.take(range(3))), plan.case.scheme)
        .at(time)
        .coupling
        for time in (0.0, 1.0)
    )
    assert (first and first.matrix.shape) == shape
    assert shape is None or (first.matrix is second.matrix) == (shape[0] == 1)


@pytest.mark.parametrize("interaction", ["abs(w - ws) < 0.9", "exp(-(w - ws)**2) * (1 + w*ws)"])
def test_a_symmetric_interaction_keeps_the_mean_opinion(interaction):
    """The rule's error at a jump in P leaves an offset, but no drift."""
    mean = (
        bundled("opinion", LOPSIDED, {"model.interaction": interaction, "time": {"end": 1000, "outputs": [1, 5, 500]}})
        .observables["w_mean"]
        .mean
    )
    assert np.abs(mean - mean[0]).max() < 1e-3
    assert mean[-1] == pytest.approx(mean[-2], abs=1e-12)


@pytest.mark.parametrize(
    ("interaction", "width", "step"), [("(w - ws)**2", 50, 0.02), ("w*ws", 30, 0.02), ("w + ws", 100, 2)]
)
def test_holding_the_mean_is_stable_however_large_p_is_in_the_tail(interaction, width, step):
    grid = {"grid.w": {"min": 0, "max": width, "cells": 10 * width}, "time": {"end": 100 * step, "step": step}}
    result = bundled("wealth", {"model.interaction": interaction, "method.nodes": 1}, grid)
    assert result.observables["w_mean"].mean[-1] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("diffusion", ["0.5*sqrt(1 - w**2)", "0.5*(abs(w) < 1)"])
def test_an_end_still_pushes_if_d_vanishes_too_abruptly(diffusion):
    common = {"w": (-1, 1, 50), "end": 5, "interaction": 1, "initial": "exp(-40*(w - 0.5)**2)"}
    result, walled = (custom(diffusion=diffusion + more, **common) for more in ("", " + 1e-300"))
    assert_same_statistics(result, walled)


@pytest.mark.parametrize("estimator", ["mc", "m3c"])
def test_an_interaction_may_be_singular_where_agents_agree(estimator):
    changes = {"model.interaction": "(2 + theta) / sqrt(abs(w - ws))", "grid.w.cells": 30}
    result = bundled("opinion", LOPSIDED, changes, method(estimator, samples=3))
    assert result.observables["w_mean"].mean[-1] == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize("width", [0.1, 0.01, 1e-5])
def test_a_kernel_narrower_than_a_cell_becomes_the_local_one(width):
    common = {"x": (0, 10, 10), "interaction": 5, "diffusion": 0.1, "initial": "(2 + sin(x)) * exp(-w**2)"}
    narrow = custom({"time.step": 0.1}, kernel=f"exp(-(r/{width})**2) / ({width}*sqrt(pi))", **common)
    assert_same_statistics(narrow, custom({"time.step": 0.1}, kernel="local", **common), tolerance=1e-10)


def test_a_kernel_that_falls_between_the_cells_keeps_its_weight():
    common = {"x": (0, 6, 10), "interaction": 1, "diffusion": 0.1}
    between = custom({"time.step": 0.1}, kernel="(0.075 < r < 0.15) / 0.15", **common)
    assert_same_statistics(between, custom({"time.step": 0.1}, kernel="local", **common))


def test_a_mean_that_the_equation_does_not_conserve_is_not_held():
    followers = bundled("opinion", {"model.interaction": "1 + (ws > w)", "time.end": 3})
    assert followers.observables["w_mean"].mean[-1] > 0.2
    walled = custom(w=(0, 1, 20), end=30, interaction=1, diffusion=0.2, initial="w < 0.3")
    assert walled.observables["w_mean"].mean[-1] == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize(
    ("w", "model"),
    [
        ((-3, 3, 40), {"potential": "abs(z)**3 / 3", "diffusion": "0.3 + 0.1*theta", "initial": "exp(-w**2)"}),
        ((-3, 3, 40), {"potential": "z**2/4", "drift": "w**3 - w", "diffusion": "0.1 + 0.02*theta"}),  # flocks
        ((-3, 3, 40), {"potential": "3*exp(-z**2)", "drift": "(2 + theta)*w", "diffusion": 0.2}),  # repels
        ((-3, 3, 40), {"interaction": "1 + w**2", "drift": "w - theta", "diffusion": 0.5}),
        ((-1, 1, 40), {"interaction": "exp(-(2 + theta)*(w - ws)**2 / 4)", "diffusion": "0.05*(1 - w**2)**2"}),
    ],
)
@pytest.mark.parametrize("flux", ["chang-cooper", "entropic"])
@pytest.mark.slow_cases
def test_m3c_finds_an_equilibrium_that_has_no_closed_form(w, model, flux):
    result = custom(method("m3c", samples=4), scheme(flux=flux), {"time.step": 0.05}, w=w, end=150, **model)
    assert result.variance[-1].max() > 1e-5
    assert result.stderr[-1].max() < 1e-11
    solved = custom(method("collocation", nodes=24), scheme(flux=flux), {"time.step": 0.05}, w=w, end=150, **model)
    np.testing.assert_allclose(result.mean[-1], solved.mean[-1], rtol=0, atol=1e-10)


@pytest.mark.parametrize(("tolerance", "moderates"), [(0.42, 0), (0.8, 1)])
def test_the_equilibrium_has_the_camps_that_the_data_leads_to(tolerance, moderates):
    """With little noise, one camp and two are both steady."""
    changes = {"random": {}, "model.interaction": f"abs(w - ws) <= {tolerance}", "model.sigma2": 0.002}
    model = Plan(Case.from_tables(with_overrides(read_tables("bounded-confidence"), changes))).discretisation.model
    f, w = model.equilibrium(model.typical).ravel(), model.grid.w.centres
    assert np.average(np.abs(w) < 0.2, weights=f) == pytest.approx(moderates, abs=1e-3)


def test_where_any_mean_is_steady_the_equilibrium_has_the_initial_one():
    model = {"w": (-3, 3, 100), "end": 30, "potential": "abs(z)**3", "diffusion": "0.3 + 0.1*theta"}
    plain, controlled = (custom(method(name, samples=4), **model) for name in ("mc", "m3c"))
    assert plain.observables["w_mean"].mean[0] > 0.1
    assert controlled.stderr[-1].max() < 0.01 * plain.stderr[-1].max()
