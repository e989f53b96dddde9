"""A tolerance is met or warned of, judged by the exact solution of Ornstein and Uhlenbeck's equation."""

import tomllib

import numpy as np
import pytest
from scipy.special import ndtr

import kinuq_hpc
from kinuq_hpc import InputError
from kinuq_hpc.case.overrides import with_overrides
from kinuq_hpc.cli.main import main
from kinuq_hpc.parallel.communicator import connect
from kinuq_hpc.report.certainty import advice
from kinuq_hpc.study.plan import Plan
from kinuq_hpc.study.preflight import check_size, read_case, require_memory
from kinuq_hpc.study.start_up import start_solvers
from kinuq_hpc.study.tolerance.curves import Curve, cheapest, error_of, round_sizes
from kinuq_hpc.study.tolerance.planning import first_choice, fitted, warn_if_out_of_reach

from ..support import SMALL, assert_same_statistics, method, solve, solve_in_stages, sweep_of, uniform

RELAXING = {
    "model": {"name": "linear", "mean": 0, "temperature": "0.3 + 0.1*theta", "initial": "exp(-4*(w-1)**2)"},
    "grid": {"w": {"min": -4.5, "max": 4.5, "cells": 40}},
    "time": {"end": 2, "outputs": [0.5]},
    "method": {},
}
WITH_SPACE = {"grid.w": {"min": -4.5, "max": 4.5, "cells": 30}}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


def asking(tolerance, **keys):
    return {"accuracy": {"tolerance": tolerance, **keys}}


def variances(t, theta):
    return 0.3 + 0.1 * theta + (0.125 - 0.3 - 0.1 * theta) * np.exp(-2 * t)


def narrow(width):
    return {"model.initial": f"exp(-((w-1)/{width})**2/2)", "observables.tail": "w > 1"}


def tails(t, theta, width):
    variance = (0.3 + 0.1 * theta) * -np.expm1(-2 * t) + width**2 * np.exp(-2 * t)
    return ndtr(np.expm1(-t) / np.sqrt(variance))


def true_error(result):
    t, w = result.t[:, None, None], result.w[:, None]
    each = np.exp(-((w - np.exp(-t)) ** 2) / (2 * variances(t, NODES))) / np.sqrt(2 * np.pi * variances(t, NODES))
    return (np.abs(result.mean - each @ WEIGHTS / 2).sum(axis=1) / result.mean.sum(axis=1)).max()


def stored(result):
    return tomllib.loads(result.case)


def misses(result):
    return " ".join(warning for warning in result.warnings if warning.startswith("accuracy.tolerance"))


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
def test_the_true_error_is_within_the_tolerance_and_not_far_below(tolerance):
    result = solve(RELAXING, asking(tolerance))
    assert result.warnings == ()
    assert tolerance / 30 < true_error(result) < tolerance
    assert result.total_error.max() <= tolerance


@pytest.mark.parametrize(
    "keys",
    [
        method("sparse-grid"),
        method("galerkin"),
        method("mc"),
        method("mc", points="sobol"),
        method("mlmc"),
        *(
            pytest.param(keys, marks=pytest.mark.exhaustive)
            for keys in (method("m3c"), method("fm3c"), method("mm-galerkin"), method("control-variate"))
        ),
    ],
    ids=str,
)
def test_every_method_meets_it_and_its_stored_case_runs_again_alike(keys):
    result = solve(RELAXING, keys, asking(1e-2))
    assert not misses(result)
    assert true_error(result) < 1e-2
    assert "accuracy" not in stored(result)
    assert_same_statistics(result, kinuq_hpc.run(stored(result)), tolerance=0)


def test_an_observable_is_bounded_in_its_mean_and_its_spread():
    result = solve(RELAXING, asking(1e-6, observable="w_variance"))
    found = result.observables["w_variance"]
    assert result.warnings == ()
    np.testing.assert_allclose(found.mean, variances(result.t, 0), rtol=0, atol=1e-6)
    np.testing.assert_allclose(found.variance**0.5, 0.1 * (1 - np.exp(-2 * result.t)) / 3**0.5, rtol=0, atol=1e-6)


def test_each_axis_and_each_input_gets_what_it_needs_whatever_the_guess():
    changes = {
        "model.initial": "exp(-4*(w-1)**2) * (9 + cos(pi*x/2))",
        "model.diffusion": "0.3 + 0.2*theta + 1e-4*eta",
        "random.eta": uniform(),
        "grid.x.cells": 300,
        "grid.w.cells": 8,
    }
    result = solve(WITH_SPACE, changes, asking(1e-4))
    assert result.total_error.max() <= 1e-4
    assert len(result.x) < 30 < len(result.w)
    assert stored(result)["method"]["nodes"]["eta"] < stored(result)["method"]["nodes"]["theta"]


@pytest.mark.parametrize(
    "stated",
    [{"scheme.order": 2}, {"scheme.flux": "central"}, {"scheme.stepper": "ssprk2"}, {"time.step": 0.01}],
    ids=str,
)
def test_what_the_case_states_is_kept(stated):
    result = solve(RELAXING, stated, asking(3e-3))
    (((section, key), value),) = ((key.split("."), value) for key, value in stated.items())
    assert stored(result)[section].get(key, 2) == value
    assert stored(result)["scheme"].get("order", 2) == (4 if key == "step" else 2)
    assert not misses(result)
    assert true_error(result) < 3e-3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (method("mc") | asking(1e-5, budget=0.05), "held back by the samples: it would take"),
        (asking(1e-9, budget=0.01), "accuracy.budget is 0.01"),
        ({"grid.w.min": -2.3} | asking(1e-6), "The grid cuts f off: widen grid.w"),
        ({"grid.w.max": 1.5} | asking(1e-2), "may not be met: the grid cuts f off"),
        ({"time.step": 0.25, "scheme.order": 2} | asking(1e-5), "time.step holds it back"),
        (asking(1e-16, observable="mass"), "Round-off"),
        ({"model.initial": "abs(w - 1) < 0.53"} | asking(1e-4), "met at all later outputs"),
    ],
    ids=["samples", "cells", "tail", "wall", "step", "round-off", "jump"],
)
def test_a_miss_names_what_holds_it_back(changes, cause):
    assert cause in misses(solve(RELAXING, changes))


@pytest.mark.parametrize(
    ("width", "cells", "keys"),
    [(0.05, 150, {"observable": "tail"}), (0.01, 900, {"observable": "tail"}), (0.01, 150, {})],
)
def test_narrow_data_get_the_cells_that_they_need_and_no_more(width, cells, keys):
    result = solve(RELAXING, narrow(width), {"grid.w.cells": cells}, asking(1e-3, **keys))
    assert not misses(result)
    assert len(result.w) < 10 * 9 / width
    exact = tails(result.t, NODES[:, None], width).T @ WEIGHTS / 2
    np.testing.assert_allclose(result.observables["tail"].mean, exact, rtol=0, atol=1e-3)


def test_a_run_too_large_for_memory_is_made_smaller():
    changes = method("fm3c") | asking(1e-6, budget=1e9) | {"scheme.order": 4}
    with connect() as comm:
        case = read_case(with_overrides(SMALL, RELAXING), changes, comm)
        first = first_choice(case, start_solvers("", comm), comm)

        def admit(case):
            check_size(case, 1, comm)
            plan = Plan(case)
            require_memory(plan.memory(1), "", comm)
            return plan

        choice, _ = fitted(case, first, admit)
    assert choice.seconds < first.seconds
    assert "fits in memory" in warn_if_out_of_reach(case, choice)[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (asking(1e-3, estimate=False), "accuracy.estimate: a tolerance is a bound on the estimated error"),
        (asking(1e-3, observable="w_varaince"), "accuracy.observable: .* did you mean 'w_variance'"),
        (asking(0), "accuracy.tolerance: must be positive"),
        ({"accuracy": {"budget": 5}}, "accuracy.budget: it goes with `tolerance`"),
    ],
)
def test_a_senseless_request_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        solve(RELAXING, changes)


def test_a_run_that_is_stopped_again_and_again_makes_the_same_choices(tmp_path):
    case, output = (RELAXING, {"grid.w.min": -2.9}, asking(1e-5)), tmp_path / "out.h5"
    result, whole = solve_in_stages(*case, output=output), solve(*case)
    assert result.attrs["restarts"] >= 1
    assert result.case == whole.case
    assert_same_statistics(result, whole)
    assert solve(*case, output=output, resume=True).attrs["wall_time"] == result.attrs["wall_time"]
    with pytest.raises(InputError, match=r"another case: accuracy\.tolerance is 1e-05 there and 0\.01 here"):
        solve(*case, asking(1e-2), output=output, resume=True)
    assert len(solve(*case, asking(1e-2), output=output, resume=True, force=True).w) < len(result.w)


def test_check_shows_what_a_run_chooses(capsys):
    changes = {"accuracy.tolerance": 1e-3, "time.end": 1}
    assert main(["check", "opinion", *(f"--set={key}={value}" for key, value in changes.items())]) == 0
    shown, chosen = " ".join(capsys.readouterr().out.split()), stored(kinuq_hpc.run("opinion", overrides=changes))
    assert f"order 4 method collocation, nodes = {{ theta = {chosen['method']['nodes']['theta']} }}" in shown
    assert f"grid {chosen['grid']['w']['cells']} cells" in shown


def test_single_solves_meet_it():
    theta = np.linspace(-1, 1, 5)
    with kinuq_hpc.forward(with_overrides(SMALL, RELAXING), overrides=asking(1e-6, observable="w_variance")) as model:
        found = model(theta=theta)
    assert "accuracy" not in tomllib.loads(model.case)
    np.testing.assert_allclose(found.observables["w_variance"], variances(found.t, theta[:, None]), rtol=0, atol=1e-6)


@pytest.mark.parametrize(("width", "spread"), [(0.1, 1), (0.01, 1), (0.3, 2.9)], ids=["chance", "narrow", "ends"])
def test_single_solves_meet_it_from_the_start_and_to_the_ends_of_the_laws(width, spread):
    theta, changes = np.linspace(-spread, spread, 9), narrow(width) | {"random.theta": uniform(-spread, spread)}
    changes |= {"grid.w.min": -6, "grid.w.max": 6} | asking(1e-4, observable="tail")
    with kinuq_hpc.forward(with_overrides(SMALL, RELAXING), overrides=changes) as model:
        found = model(theta=theta)
    assert model.warnings == ()
    np.testing.assert_allclose(found.observables["tail"], tails(found.t, theta[:, None], width), rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"model.initial": "abs(w - 1) < 0.53"}, "not met at t = 0"), ({"grid.w.min": -2}, "the grid cuts f off")],
    ids=["jump", "tail"],
)
def test_single_solves_warn_of_a_miss(changes, cause):
    with kinuq_hpc.forward(with_overrides(SMALL, RELAXING), overrides=changes | asking(1e-5, budget=0.5)) as model:
        assert cause in model.warnings[0]


def test_the_points_of_a_sweep_choose_for_themselves(tmp_path):
    folder = sweep_of(tmp_path, {"accuracy.tolerance": [1e-2, 1e-4]}, RELAXING, asking(1))
    assert len({len(kinuq_hpc.load(path).w) for path in folder.glob("*/*.h5")}) == 2
    assert (folder / "observables.csv").exists()


@pytest.mark.parametrize("seed", range(5))
def test_the_sizes_cost_little_more_than_the_best_of_all(seed):
    random, sizes = np.random.default_rng(seed), round_sizes(8, 512)
    curves = {name: Curve(sizes, random.uniform(1, 30) * (10 / sizes) ** random.uniform(2, 6)) for name in "ab"}
    found = cheapest(curves, 1.0, lambda sizes: True)
    errors = curves["a"].errors[:, None] + curves["b"].errors
    assert error_of(curves, found) <= 1
    assert found["a"] * found["b"] <= 1.15 * np.outer(sizes, sizes)[errors <= 1].min()


def test_a_figure_gives_the_verdict_in_place_of_advice_on_the_cells():
    assert advice(solve(RELAXING, asking(1e-3))) == ["the tolerance is 0.001 in f, at order 4: met at every output"]


def test_without_noise_an_observable_meets_its_tolerance():
    model = {"name": "custom", "drift": "w", "diffusion": 0, "initial": "exp(-(w - 0.407)**2/0.098)"}
    case = {"model": model, "random": {}, "grid.w.min": -2, "grid.w.max": 2, "time": {"end": 0.149}}
    result = solve(RELAXING, case, asking(1e-5, observable="w_mean"))
    assert result.observables["w_mean"].mean[-1] == pytest.approx(0.407 * np.exp(-0.149), abs=1e-5)


def test_a_tolerance_far_below_round_off_keeps_to_its_budget_or_is_refused():
    result = solve(RELAXING, asking(1e-30, budget=0.1))
    assert len(result.w) < 10_000
    assert any("Round-off holds it back" in warning for warning in result.warnings)
    with pytest.raises(InputError, match=r"accuracy\.tolerance: must be at least 1e-30"):
        solve(RELAXING, asking(1e-300))
