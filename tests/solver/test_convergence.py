"""The solver against exact solutions, and against the plain version of its own scheme."""

import numpy as np
import pytest
from scipy.integrate import quad

from kinuq_hpc.solver.steppers import STEPPERS

from ..exact import Bump, kinetic_solution
from ..reference import PlainSolver
from ..support import HOMOGENEOUS, LOPSIDED, custom, fitted_order, scheme, solve

ONE_SOLVE = {"method.nodes": 1}
DETERMINISTIC = {"random": {}, "model.diffusion": 0.3}


@pytest.mark.parametrize("transport", ["semi-lagrangian", "weno"])
def test_mean_and_variance_converge_to_the_exact_kinetic_solution(transport):
    bumps = [Bump(0.7, 5, 1.5, 0.25, 0.25), Bump(0.3, 5, -1.0, 0.25, 0.25)]  # mean velocity 0.75
    thetas, weights = np.polynomial.legendre.leggauss(20)
    sizes, mean_errors, variance_errors = (64, 128, 256), [], []
    for cells in sizes:
        result = solve(
            {
                "model.diffusion": "0.2 + 0.05*theta",
                "model.kernel": 1,
                "model.initial": " + ".join(bump.expression() for bump in bumps),
                "grid": {"x": {"min": 0, "max": 10, "cells": cells}, "w": {"min": -4, "max": 5, "cells": cells}},
                "time": {"end": 3},  # the default step follows the grid; the flock crosses the periodic edge
                "method.nodes": 5,
                "scheme.transport": transport,
            }
        )
        exact = np.array([kinetic_solution(bumps, 0.2 + 0.05 * theta, 3, result.x, result.w, 10) for theta in thetas])
        mean = np.average(exact, axis=0, weights=weights)
        variance = np.average((exact - mean) ** 2, axis=0, weights=weights)
        mean_errors.append(np.abs(result.mean[-1] - mean).sum() / mean.sum())
        variance_errors.append(np.abs(result.variance[-1] - variance).sum() / variance.sum())
    for errors in (mean_errors, variance_errors):
        assert np.log2(np.divide(errors[:-1], errors[1:])).min() >= 1.8
        assert errors[-1] < 5e-3


SWARM = {"name": "swarming", "alpha": 0.2, "diffusion": 0.3}
PAIRS = {"name": "custom", "interaction": "(1 + t) * exp(-(w - ws)**2)", "potential": "t*cos(z)", "diffusion": 0.3}


@pytest.mark.parametrize("stepper", STEPPERS)
@pytest.mark.parametrize(
    ("model", "flux"),
    [
        (SWARM, "chang-cooper"),
        (SWARM | {"diffusion": "0.3 + 0.2*sin(3*t)"}, "chang-cooper"),
        ({"name": "linear", "mean": 0, "temperature": 0.3}, "chang-cooper"),
        ({"name": "linear", "mean": 0, "temperature": 0.7}, "central"),
        (SWARM | {"alpha": 0, "diffusion": 1}, "entropic"),
        pytest.param(PAIRS, "chang-cooper", marks=pytest.mark.exhaustive),
    ],
)
def test_each_stepper_has_its_declared_order(stepper, model, flux):
    def final(steps):
        changes = {
            "time": {"end": 1, "step": 1 / steps},
            "scheme": {"stepper": stepper, "flux": flux},
            "grid.w.cells": 24,
        }
        return solve(DETERMINISTIC, {"model": model}, HOMOGENEOUS, changes).mean[-1]

    counts = (150, 300, 600)
    finals = [final(steps) for steps in (*counts, 1200)]
    errors = np.abs(np.diff(finals, axis=0)).sum(axis=1)
    assert fitted_order(counts, errors) == pytest.approx(STEPPERS[stepper].order, abs=0.1)


def test_a_diffusion_that_changes_in_time_gives_the_exact_temperature():
    changes = {"model.diffusion": "0.1 + 0.2*t", "grid.w.cells": 400, "time": {"end": 2}}
    result = solve(HOMOGENEOUS, DETERMINISTIC, changes)
    exact = 0.25 * np.exp(-4) + quad(lambda s: 2 * (0.1 + 0.2 * s) * np.exp(-2 * (2 - s)), 0, 2)[0]
    assert result.observables["w_variance"].mean[-1] == pytest.approx(exact, abs=1e-4)


def test_a_diffusion_that_depends_on_w_reaches_its_exact_steady_state():
    changes = {"model.diffusion": "0.2*(1 + w**2)", "model.initial": "abs(w) < 1", "time": {"end": 30}}
    result = solve(HOMOGENEOUS, DETERMINISTIC, changes)
    exact = (1 + result.w**2) ** (-1 - 1 / 0.4)  # from w f + (D f)' = 0
    np.testing.assert_allclose(result.mean[-1], exact / (8 * exact.mean()), atol=1e-13)


def test_coefficients_that_depend_on_x_reach_the_right_cells():
    # In one very short step nothing travels, so each cell relaxes as a homogeneous problem would.
    common = {"model.initial": "exp(-2*(w-0.5)**2)", "model.kernel": "local", "time": {"end": 0.05}}
    far_apart = {"model.diffusion": "where(x < 2e9, 0.1, 0.7)", "model.alpha": "x > 3e9", "grid.x.max": 4e9}
    result = solve(DETERMINISTIC, common, far_apart)
    for cell, alpha, diffusion in ((1, 0, 0.1), (7, 0, 0.7), (10, 1, 0.7)):
        alone = solve(DETERMINISTIC, common, {"model.diffusion": diffusion, "model.alpha": alpha})
        np.testing.assert_allclose(result.mean[-1, cell] * 1e9, alone.mean[-1, 0], atol=1e-9)


@pytest.mark.parametrize("stepper", ["patankar2", "semi-implicit"])
@pytest.mark.parametrize(
    ("alpha", "diffusion", "kernel", "cells", "step"),
    [
        (0.0, 0.2, "exp(-r**2/2)", (20, 20), 0.05),
        (1.0, 0.3, "1/(1 + r)", (13, 18), 0.9),  # odd sizes, and shifts of many cells
        (1.0, 0.3, "local", (10, 23), 0.1),
        (0.5, 0.3, "r < 0.9", (10, 17), 0.1),
        (1.0, 0.015, "exp(-r**2/2)", (2, 21), 0.1),  # too steep for the factored exponentials
    ],
)
def test_kernels_agree_with_plain_numpy_and_lapack(stepper, alpha, diffusion, kernel, cells, step):
    model = {"model.alpha": alpha, "model.diffusion": diffusion, "model.kernel": kernel}
    grid = {"grid.x.cells": cells[0], "grid.w.cells": cells[1], "time": {"end": 10 * step, "step": step}}
    initial = {"model.initial": "(0.1 + (x < 1.5)) * exp(-2*(w-0.5)**2)", "scheme.stepper": stepper}
    result = solve(DETERMINISTIC, model, grid, initial)
    function = None if kernel == "local" else lambda r: 1.0 * eval(kernel, {"exp": np.exp, "r": r})
    expected = PlainSolver(result.x, result.w, alpha, diffusion, function).advance(result.mean[0], step, 10, stepper)
    np.testing.assert_allclose(result.mean[-1], expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("quadrature", ["gauss", "midpoint", "newton-cotes-4", "newton-cotes-6"])
@pytest.mark.parametrize(
    "diffusion", ["0.1*w**2", "0.1*w**2 + 1e-12", "0.1*w**2 + 1e-6", "0.1*abs(w)", "0.1*sqrt(abs(w))"]
)
def test_a_zero_of_the_diffusion_is_no_wall_wherever_it_falls(diffusion, quadrature):
    model = {"diffusion": diffusion, "initial": "exp(-20*(w + 1)**2)", "end": 3}
    grids = [(-2, 3, cells) for cells in range(97, 108)] + [(-3, 3, 121), (-2.99, 3.01, 100)]
    for w in grids:
        result = custom(ONE_SOLVE, scheme(quadrature=quadrature), w=w, drift="w - 1", **model)
        assert result.observables["w_mean"].mean[-1] == pytest.approx(1 - 2 * np.exp(-3), abs=0.03), w
    pairs = custom(ONE_SOLVE, scheme(quadrature=quadrature), w=grids[3], drift=-0.6, potential="z**2/2", **model)
    assert pairs.observables["w_mean"].mean[-1] == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize("jump", [2, 10, 1e4])
def test_across_a_jump_in_the_diffusion_d_f_levels_out(jump):
    result = custom(ONE_SOLVE, {"time.step": 0.1}, w=(-1, 1, 21), end=100, diffusion=f"where(w > 0.01, {jump}, 1)")
    assert result.mean[-1, 0] / result.mean[-1, -1] == pytest.approx(jump, rel=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        {
            "x": (0, 50, 100),
            "interaction": 50,
            "kernel": "local",
            "initial": "exp(-2*(x - 25)**2 - 20*(abs(w) - 2)**2)",
        },
        {"drift": "theta*sin(pi*w)", "end": 30},  # nothing moves at the mean of theta
        {"drift": "sin(2*pi*t)", "end": 40},  # nor at any whole time
    ],
)
def test_the_default_step_sees_what_is_fast(model):
    model = {"w": (-3, 3, 60), "diffusion": 0.05, **model}
    default = custom(**model)
    finer = custom({"time.step": default.attrs["step"] / 4}, **model)
    assert np.abs(default.mean - finer.mean).sum() < 0.03 * finer.mean[-1].sum()


def test_outputs_are_hit_exactly_and_only_shorten_steps():
    few = solve(LOPSIDED, {"time": {"end": 1, "step": 0.01}})
    many = solve(LOPSIDED, {"time": {"end": 1, "step": 0.01, "outputs": [0.777, 1e-9, 0.1234, 0.777]}})
    assert many.t.tolist() == [0, 1e-9, 0.1234, 0.777, 1]
    np.testing.assert_allclose(many.mean[1], many.mean[0], atol=1e-7)
    np.testing.assert_allclose(many.mean[-1], few.mean[-1], atol=1e-5)
