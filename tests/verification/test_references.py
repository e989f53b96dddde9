"""The suite's answers are checked against each other and against known values, without kinuq."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from .. import exact
from .problem import Truth
from .references import binormal, langevin, steady
from .score import all_problems
from .spectral import FokkerPlanck, kramers

PROBLEMS = {problem.name: problem for problem in all_problems()}


def assert_alike(problem, other):
    one, two = Truth(problem), Truth(other)
    points = {axis: np.linspace(*bounds[:2], 83)[1::2] for axis, bounds in problem.axes.items()}
    for name in one.mean.keys() & two.mean.keys():
        known = np.isfinite(one.mean[name] + two.mean[name])
        tolerance = problem.accuracy * max(1, abs(one.mean[name][known]).max())
        for first, second in ((one.mean, two.mean), (one.std, two.std)):
            np.testing.assert_allclose(first[name][known], second[name][known], rtol=0, atol=tolerance, err_msg=name)
    if (f := one.f(**points)) is not None and (g := two.f(**points)) is not None:
        assert abs(f[-1] - g[-1]).sum() < problem.accuracy * f[-1].sum()


@pytest.mark.parametrize(
    ("name", "inputs", "observable", "value"),
    [
        ("desai-zwanzig", {"D": 0.4}, "w_mean", 0.4471064),
        ("flock-in-the-plane", {"D": 0.25}, "w_mean", 0.6562426),
        ("reflected-growth", {"B": 0.075}, "w_mean", 0.05 / 0.075),
        ("traffic", {"P": 0.6}, "w_mean", 0.6 / (0.6 + 0.4**2)),
        ("thresholds", {}, "above_096", special.erfc(0.96) / 2),
    ],
)
def test_a_reference_settles_on_the_known_value(name, inputs, observable, value):
    problem = replace(PROBLEMS[name], t=(300,))
    assert problem.reference(problem, **inputs).observables[observable] == pytest.approx(value, abs=1e-6)


def test_the_spectral_solver_follows_a_closed_form():
    problem = replace(PROBLEMS["scenarios"], axes={"w": (-5, 5)}, accuracy=1e-7)
    assert_alike(problem, replace(problem, reference=FokkerPlanck(problem.model["drift"], 0.3)))


def test_the_spectral_solver_reaches_the_steady_opinions():
    def settled(problem, sigma2):
        mean = PROBLEMS["opinions"].reference(problem, sigma2=sigma2).observables["w_mean"][0]
        return steady(problem, lambda w: exact.opinion_steady_state(w, mean, 1, sigma2))

    problem = replace(PROBLEMS["opinions"], rule=(1, 2))
    assert_alike(problem, replace(problem, reference=settled))


def test_the_moment_equations_give_the_kinetic_closed_form():
    problem, x, w = replace(PROBLEMS["pulse"], t=(1.5,)), np.linspace(-2, 3, 9), np.linspace(-1, 2, 7)
    moments = langevin(problem, (0.2, 0.5, 0.1, 0, 0.3), friction=1, diffusion=0.2, force=lambda t: 0.5)
    closed = exact.kinetic_solution([exact.Bump(1, 0.2, 0.5, 0.1, 0.3)], 0.2, 1.5, x, w, period=100)
    np.testing.assert_allclose(binormal(x, w, moments)[0], closed, rtol=0, atol=1e-10)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", [name for name, problem in PROBLEMS.items() if problem.random])
def test_more_nodes_leave_the_truth_alone(name):
    problem = PROBLEMS[name]
    assert_alike(problem, replace(problem, rule=(problem.rule[0], problem.rule[1] + 3)))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "name", [name for name, problem in PROBLEMS.items() if isinstance(problem.reference, FokkerPlanck)]
)
def test_a_higher_degree_leaves_the_truth_alone(name):
    problem = replace(PROBLEMS[name], rule=(1, 2))
    assert_alike(problem, replace(problem, reference=replace(problem.reference, size=problem.reference.size + 30)))


@pytest.mark.exhaustive
def test_the_escape_from_a_well_has_converged_on_its_known_rate():
    problem = replace(PROBLEMS["double-well"], t=(15, 50, 60))
    found = kramers(problem, 0.1, 0.1)
    np.testing.assert_allclose(found, kramers(problem, 0.1, 0.1, modes=(56, 120)), rtol=0, atol=problem.accuracy)
    assert np.log(found[1] / found[2]) / 10 == pytest.approx(0.01322, abs=2e-5)
