"""Adaptive steps: what they resolve, and that a stored case or a checkpoint takes the same ones."""

import tomllib

import numpy as np
import pytest

import kinuq_hpc
from kinuq_hpc import InputError, RunError, Stopped
from kinuq_hpc.case.case import Case
from kinuq_hpc.forward_map.pilot import Pilot
from kinuq_hpc.solver.kernels.jit import is_cached, sole_compiler
from kinuq_hpc.study.plan import Plan

from ..plane import PLANE
from ..support import (
    EVERY_METHOD,
    HOMOGENEOUS,
    LOPSIDED,
    assert_same_statistics,
    custom,
    fitted_order,
    method,
    scheme,
    small,
    solve,
    solve_in_stages,
    sweep_of,
)

ADAPTIVE, FOURTH = {"time.step": "adaptive"}, {"scheme.order": 4}
ORDERS = pytest.mark.parametrize("order", [{}, FOURTH], ids=["second", "fourth"])


def relaxing(drift="w", cells=48, **time):
    """A normal law, whose variance is 1/2 - exp(-2 t) / 4 under the default drift."""
    model = {"name": "custom", "drift": drift, "diffusion": 0.5, "initial": "exp(-2*(w - 1)**2)"}
    return {"model": model, "random": {}, "grid": {"w": {"min": -5, "max": 5, "cells": cells}}, "time": time}


def schedule_of(result):
    return tomllib.loads(result.case)["time"]["step"]


def distances(one, other):
    return np.abs(one.mean - other.mean).sum(axis=-1) / other.mean.sum(axis=-1)


def error_of_relaxation(result):
    t, variance = result.t[:, None], 0.5 - np.exp(-2 * result.t[:, None]) / 4
    exact = np.exp(-((result.w - np.exp(-t)) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    return (np.abs(result.mean - exact).sum(axis=1) / exact.sum(axis=1)).max()


@ORDERS
def test_steps_lengthen_towards_equilibrium_and_add_less_error_than_the_cells(order):
    case = relaxing(end=1000, outputs=[0.5, 2])
    result, cells_alone = solve(case, order, ADAPTIVE), solve(relaxing(end=2, outputs=[0.5], step=0.005), order)
    schedule = schedule_of(result)
    assert schedule[-1][1] > 100 * schedule[0][1]
    assert error_of_relaxation(result) < 2 * error_of_relaxation(cells_alone)


@pytest.mark.parametrize("step", [{}, ADAPTIVE], ids=["default", "adaptive"])
def test_steps_shrink_with_the_cells_to_keep_the_fourth_order(step):
    sizes = 40, 80, 160
    errors = [error_of_relaxation(solve(relaxing(cells=cells, end=1), FOURTH, step)) for cells in sizes]
    assert fitted_order(sizes, errors) > 3.6


@ORDERS
@pytest.mark.parametrize("seed", range(3))
def test_a_pilot_gives_steps_for_the_error_that_is_asked(order, seed):
    rate, bend, tolerance = 10 ** np.random.default_rng(seed).uniform([-0.5, -2, -5], [1, -1, -3])
    case = relaxing(f"{rate}*w + {bend}*w**3 + sin(t)", end=8, outputs=[0.3, 2]), order
    plan = Plan(Case.from_tables(small(*case)))
    timeline = plan.timeline.following(Pilot(plan.discretisation).schedule(tolerance))
    found, fine = (solve(*case, {"time.step": own.schedule}) for own in (timeline, timeline.scaled(0.2)))
    assert tolerance / 30 < distances(found, fine).max() < 3 * tolerance


@ORDERS
@pytest.mark.parametrize("pulse", ["exp(-((t - 97.3)/0.02)**2) / sqrt(pi)", "(97.29 < t < 97.31)"])
def test_a_late_pulse_is_not_stepped_over(order, pulse):
    result = solve(relaxing(f"w - 50*{pulse}", end=98), order, ADAPTIVE)
    assert result.observables["w_mean"].mean[-1] == pytest.approx(np.exp(-0.7), rel=0.02)
    assert max(step for _, step in schedule_of(result)) > 1
    assert not kinuq_hpc.run(tomllib.loads(result.case)).warnings


def test_a_pulse_whose_time_is_random_is_resolved_for_every_point():
    case = small(relaxing("w - 10*exp(-((t - 5 - 4*theta)/0.1)**2) / sqrt(pi)", end=10), FOURTH, ADAPTIVE)
    case["random"] = small()["random"]
    theta = np.linspace(-1, 1, 23)
    with kinuq_hpc.forward(case) as model:
        found = model(theta=theta).observables["w_mean"][:, -1]
    np.testing.assert_allclose(found, np.exp(-10) + np.exp(4 * theta - 5 + 0.1**2 / 4), rtol=0.01)


def test_a_metastable_state_is_left_at_the_right_time():
    model = {"name": "swarming", "alpha": 1, "diffusion": 0.3, "initial": "exp(-w**2) * (1 + 1e-8*w)"}
    case = relaxing(cells=32, end=500, outputs=[100]) | {"model": model, "grid.w.min": -3, "grid.w.max": 3}
    found, fine = solve(case, FOURTH, ADAPTIVE), solve(case, FOURTH, {"time.step": 0.2})
    means = fine.observables["w_mean"].mean
    assert 0.2 * means[2] < means[1] < 0.8 * means[2]  # it is just leaving
    assert distances(found, fine).max() < 5e-3


def test_a_slow_error_is_not_lost_beneath_those_that_decay():
    """In a well under weak friction long steps heat the agents, whose temperature is really 0.1 for ever."""
    model = {"name": "custom", "drift": "0.1*w + x**3 - x", "diffusion": 0.01}
    model["initial"] = "exp(-(w**2/2 + x**4/4 - x**2/2) / 0.1)"
    grid = {"x": {"min": -2, "max": 2, "cells": 56}, "w": {"min": -1.6, "max": 1.6, "cells": 56}}
    result = solve(relaxing(end=30) | {"model": model, "grid": grid}, FOURTH, ADAPTIVE)
    assert result.observables["w_variance"].mean[-1] == pytest.approx(0.1, rel=0.01)


def test_a_mean_field_follows_its_own_ordinary_equation():
    """With the drift w - u - sin(t) and no self-propulsion, the mean obeys du/dt = sin(t)."""
    model = {"name": "custom", "interaction": 1, "drift": "-sin(t)", "diffusion": 0.5, "initial": "exp(-2*(w + 1)**2)"}
    result = solve(relaxing(end=20, every=2.5) | {"model": model}, FOURTH, ADAPTIVE)
    np.testing.assert_allclose(result.observables["w_mean"].mean, -np.cos(result.t), atol=2e-3)


@pytest.mark.parametrize(
    "case",
    [
        [LOPSIDED],
        [LOPSIDED, FOURTH],
        [HOMOGENEOUS, scheme(stepper="ssprk2")],
        [HOMOGENEOUS, {"model.diffusion": "0.3 + (t > 2 + theta)"}],
        pytest.param([PLANE], marks=pytest.mark.exhaustive),
        *(pytest.param([HOMOGENEOUS, own], marks=pytest.mark.exhaustive) for own in EVERY_METHOD),
    ],
)
def test_the_stored_case_gives_the_same_numbers(case):
    result = solve(*case, {"time.end": 12}, ADAPTIVE)
    again = kinuq_hpc.run(tomllib.loads(result.case))
    assert again.case == result.case
    assert_same_statistics(again, result, tolerance=0)


@pytest.mark.parametrize("name", ["galerkin", "mm-galerkin"])
def test_galerkin_takes_long_steps_too(name):
    case = HOMOGENEOUS, method(name, degree=3), {"model.alpha": 2, "time": {"end": 200, "outputs": [1, 10]}}
    found = solve(*case, ADAPTIVE)
    assert schedule_of(found)[-1][1] > 1
    assert distances(found, solve(*case, {"time.step": [[0, 0.01], [1, 0.1], [10, 1]]})).max() < 5e-3


def test_neither_the_method_nor_forward_changes_the_schedule():
    results = [solve(HOMOGENEOUS, ADAPTIVE, own) for own in (method("mc", samples=5), method("collocation", nodes=1))]
    assert schedule_of(results[0]) == schedule_of(results[1])
    with kinuq_hpc.forward(small(HOMOGENEOUS, ADAPTIVE)) as model:
        found = model(theta=0).observables["w_variance"][0]
    np.testing.assert_allclose(found, results[1].observables["w_variance"].mean, rtol=1e-13)


@pytest.mark.parametrize(
    "case", [[FOURTH], [scheme(stepper="euler")], [method("mlmc", tolerance=1e-9, max_samples=4, levels=2)]]
)
def test_a_run_resumes_and_is_then_known_as_finished(case, tmp_path):
    case, output = (HOMOGENEOUS, *case, ADAPTIVE), tmp_path / "out.h5"
    result, whole = solve_in_stages(*case, output=output), solve(*case)
    assert result.case == whole.case
    assert_same_statistics(result, whole)
    written = output.stat().st_mtime_ns
    solve(*case, output=output, resume=True)
    kinuq_hpc.run(tomllib.loads(result.case), output=output, resume=True)
    assert output.stat().st_mtime_ns == written
    with pytest.raises(InputError, match=r"another case: time\.step"):
        solve(*case[:-1], output=output, resume=True)


def test_given_steps_are_not_taken_for_adaptive_ones(tmp_path):
    with pytest.raises(Stopped):
        solve(HOMOGENEOUS, {"time.step": [[0, 0.1], [0.3, 0.2]]}, output=tmp_path / "out.h5", max_time=1e-9)
    with pytest.raises(InputError, match=r"another case: time\.step"):
        solve(HOMOGENEOUS, ADAPTIVE, output=tmp_path / "out.h5", resume=True)


def test_a_sweep_gives_each_point_its_own_steps(tmp_path):
    folder = sweep_of(tmp_path, {"model.diffusion": [0.1, 3]}, HOMOGENEOUS, ADAPTIVE)
    first, second = (schedule_of(kinuq_hpc.load(path)) for path in folder.glob("points/*.h5"))
    assert first != second


def test_a_fault_in_the_pilot_is_left_for_the_run_to_name():
    with pytest.raises((InputError, RunError), match=r"model\.diffusion.* node \d"):
        solve(HOMOGENEOUS, ADAPTIVE, {"model.diffusion": "0.3 + theta - 9*(0.61 < t < 0.62)"})


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("auto", 'expected a number, "adaptive", or pairs'),
        ([], "or pairs"),
        ([0, 0.1], "or pairs"),
        ([[0, "0.1"]], "expected a number"),
        ([[0.1, 0.1]], "must begin at 0 and rise"),
        ([[0, 0.1], [0, 0.2]], "must begin at 0 and rise"),
        ([[0, 0.1], [0.5, 0]], "must be positive"),
        ([[0, 0.1], [0.5, 1e-320]], "more than 1,000,000,000 steps"),
    ],
)
def test_a_bad_schedule_is_refused(step, message):
    with pytest.raises(InputError, match=f"time.step: .*{message}"):
        solve({"time.step": step})


def test_a_given_schedule_must_keep_an_explicit_steppers_bound():
    with pytest.raises(InputError, match=r"time\.step: 0\.2 is above the bound"):
        solve(HOMOGENEOUS, scheme(stepper="euler"), {"time.step": [[0, 1e-4], [0.1, 0.2]]})


@pytest.mark.timeout(120)
def test_a_point_mass_whose_first_step_is_never_good_enough_gets_a_schedule():
    model = {"diffusion": "w*(1 - w)/2", "initial": {"values": [0.2]}}
    result = custom({"random": {}, "time": {"end": 10, "outputs": [1], "step": "adaptive"}}, w=(0, 1, 100), **model)
    assert result.observables["w_mean"].mean[-1] == pytest.approx(0.2, abs=1e-6)


@pytest.mark.timeout(120)
def test_a_pilot_may_compile_a_further_kernel_while_it_holds_the_cache():
    with sole_compiler("a pilot"), sole_compiler("its kernel"):
        pass
    assert is_cached("its kernel")
