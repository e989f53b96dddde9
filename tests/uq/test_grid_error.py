"""The estimate of the grid's error, against exact solutions and exact power laws."""

import numpy as np
import pytest
from scipy import stats

import kinuq_hpc
from kinuq_hpc.case.case import Case
from kinuq_hpc.grid.transfer import blended, restrictions
from kinuq_hpc.study.plan import Plan
from kinuq_hpc.uq.grid_error.richardson import Richardson
from kinuq_hpc.uq.grid_error.subset import Subset

from ..support import (
    ESTIMATED,
    EVERY_METHOD,
    HOMOGENEOUS,
    assert_same_statistics,
    custom,
    method,
    small,
    solve,
    solve_in_stages,
    uniform,
)

CERTAIN = {"random": {}, "method": {}}


def relaxing(*changes, cells=96, extent=4, diffusion="0.3 + 0.1*theta"):
    """An Ornstein-Uhlenbeck process from N(0.5, 0.25), whose mean is exp(-t) / 2."""
    keys = {"drift": "w", "diffusion": diffusion, "initial": "exp(-2*(w - 0.5)**2)"}
    return custom(ESTIMATED, *changes, w=(-extent, extent, cells), **keys)


def variance_at(t, diffusion):
    return diffusion + (0.25 - diffusion) * np.exp(-2 * t)


def assert_holds_tightly(stated, true, excess=5):
    assert np.all(np.abs(true) <= stated)
    assert np.median(stated / np.abs(true)) < excess


@pytest.mark.parametrize("order", [0.6, 1, 1.5, 2])
def test_a_power_law_is_bounded_by_twice_its_error(order):
    errors = np.random.default_rng(0).normal(size=20) * np.array([[1], [2], [4]]) ** order
    np.testing.assert_allclose(
        Richardson(2.0, 2.0, 2).bound(errors[0] - errors[1], errors[1] - errors[2]), 2 * np.abs(errors[0])
    )


def test_an_error_is_bounded_where_two_orders_cancel_in_the_first_change():
    errors = np.array([[-7 * h**2 + 3 * h**3] for h in (1.0, 2.0, 4.0)])
    assert errors[0] == errors[1]
    assert_holds_tightly(Richardson(2.0, 2.0, 2).bound(errors[0] - errors[1], errors[1] - errors[2]), errors[0])


@pytest.mark.parametrize(("fine", "coarse"), [(64, 32), (75, 38)])
def test_restriction_keeps_smooth_values_and_the_mass_of_a_spike(fine, coarse):
    def restricted(values):
        parts = (slice(0, 20), slice(20, fine))
        return blended(*sum(restrictions(values[None, part], (fine,), (coarse,), (part,)) for part in parts))[0]

    def smooth(cells):
        return 2 + np.sin(3 * (np.arange(cells) + 0.5) / cells)

    np.testing.assert_allclose(restricted(smooth(fine)), smooth(coarse), rtol=1e-9)
    np.testing.assert_allclose(restricted(np.eye(fine)[0] * fine), np.eye(coarse)[0] * coarse, atol=1e-12)


@pytest.mark.parametrize("cells", [48, 75, 200])
@pytest.mark.parametrize("time", [{"every": 0.25}, {"every": 0.02}, {"step": 0.1}], ids=["few", "dense", "long steps"])
def test_a_deterministic_run_states_its_error(cells, time):
    result = relaxing(CERTAIN, {"time": {"end": 1, **time}}, cells=cells, diffusion=0.4)
    t, found = result.t[1:], result.observables["w_variance"]
    assert result.warnings == ()
    assert_holds_tightly(found.total_error[1:], found.mean[1:] - variance_at(t, 0.4))
    f = stats.norm.pdf(result.w, np.exp(-t)[:, None] / 2, np.sqrt(variance_at(t, 0.4))[:, None])
    assert_holds_tightly(result.total_error[1:], np.abs(result.mean[1:] - f).sum(axis=1) / f.sum(axis=1))


@pytest.mark.parametrize("keys", EVERY_METHOD, ids=lambda keys: keys["method"]["name"])
@pytest.mark.slow_cases
def test_the_estimate_changes_no_other_number_and_survives_every_stop(keys, tmp_path):
    case = HOMOGENEOUS, {"time": {"end": 1, "step": 0.0625, "outputs": [0.5]}}, keys
    plain, estimated = solve(*case), solve(*case, ESTIMATED)
    assert plain.total_error is plain.observables["w_mean"].grid_error is None
    for name in ("mean", "variance", "samples", "f_min"):
        np.testing.assert_array_equal(getattr(estimated, name), getattr(plain, name))
    assert (estimated.total_error >= estimated.grid_error).all()
    staged = solve_in_stages(*case, ESTIMATED, output=tmp_path / "out.h5")
    assert_same_statistics(staged, estimated)
    assert_same_statistics(kinuq_hpc.load(tmp_path / "out.h5"), staged, tolerance=0)


def test_a_run_that_began_without_the_estimate_ends_with_the_same(tmp_path):
    with pytest.raises(kinuq_hpc.Stopped):
        solve(output=tmp_path / "out.h5", max_time=1e-9)
    assert_same_statistics(solve_in_stages(ESTIMATED, output=tmp_path / "out.h5"), solve(ESTIMATED))


@pytest.mark.parametrize("keys", [method("collocation", nodes=12), method("sparse-grid", level=4)])
def test_a_few_points_stand_for_a_large_rule(keys):
    result = relaxing({"random": {"theta": uniform(), "b": uniform(0, 0.2)}}, keys, diffusion="0.3 + 0.1*theta + b")
    found = result.observables["w_variance"]
    assert result.samples[0] > 32
    spread = (1 - np.exp(-2)) * np.sqrt(2 * 0.2**2 / 12)
    errors = found.mean[1] - variance_at(1, 0.4), np.sqrt(found.variance[1]) - spread
    assert_holds_tightly(found.total_error[1], np.abs(errors).max())


def test_a_subset_of_a_tensor_rule_follows_the_law_of_every_input():
    random = {name: {"distribution": "normal", "mean": 0, "std": 1} for name in ("theta", "b", "c")}
    design = Plan(Case.from_tables(small({"random": random}, method("collocation", nodes=8)))).estimator.design
    subset = Subset.of(design, design.size)
    assert subset.size <= 64
    for values in subset.take(range(subset.size)).values.values():
        assert subset.points.weights @ values == pytest.approx(0, abs=0.25)
        assert subset.points.weights @ values**2 == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize("time", [{"end": 8, "every": 1}, {"end": 8, "every": 2}, {"end": 1}, {"end": 3}], ids=str)
def test_a_long_step_shows_its_error_at_the_first_outputs(time):
    result = relaxing(CERTAIN, {"time": time | {"step": 1}}, diffusion=0.4)
    found = result.observables["w_mean"]
    assert_holds_tightly(found.total_error[1:3], (found.mean - np.exp(-result.t) / 2)[1:3])


@pytest.mark.parametrize("cells", [30, 40, 80])
def test_the_recurrence_of_free_streaming_is_seen(cells):
    """The wave has long been mixed away when the discrete velocities bring it back."""
    keys = {"diffusion": 0, "initial": "(1 + cos(2*pi*x)/2) * exp(-w**2/2)"}
    wave = {"observables.wave": "cos(2*pi*x)"}
    result = custom(ESTIMATED, CERTAIN, wave, w=(-5, 5, cells), x=(0, 1, 24), end=cells / 5, **keys)
    found = result.observables["wave"]
    assert 0.2 < found.mean[-1] < found.total_error[-1]
    assert any("too coarse" in warning for warning in result.warnings)


def test_the_one_scenario_that_makes_the_spread_is_compared():
    random = {"random": {"scenario": {"distribution": "discrete", "values": list(range(100))}}, "method": {}}
    keys = {"drift": "w - (scenario == 2)", "diffusion": 0.3, "initial": "exp(-2*w**2)"}
    found = custom(ESTIMATED, random, w=(-4, 4, 60), **keys).observables["w_mean"]
    assert_holds_tightly(found.total_error[-1], np.sqrt(found.variance[-1]) - (1 - np.exp(-1)) * np.sqrt(0.01 * 0.99))


def test_numerical_diffusion_is_stated_and_warned_of():
    keys = {"drift": -1, "diffusion": "D", "initial": "exp(-(w + 2)**2 / 0.08)"}
    result = custom(ESTIMATED, {"random": {"D": uniform(0.001, 0.019)}}, w=(-5, 5, 100), end=4, **keys)
    found = result.observables["w_variance"]
    assert_holds_tightly(found.total_error[-1], found.mean[-1] - 0.12)
    assert any("w_variance" in warning and "rivals the spread" in warning for warning in result.warnings)


def test_a_spread_that_is_only_the_grids_has_no_indices():
    """The mean of w does not depend on the noise, but its error does."""
    found = relaxing().observables
    assert 1e-8 < np.sqrt(found["w_mean"].variance[-1]) < found["w_mean"].grid_error[-1]
    assert np.isnan(found["w_mean"].sobol_total[-1, 0])
    assert found["w_variance"].sobol_total[-1, 0] == pytest.approx(1)


def test_a_tail_too_small_for_a_warning_is_in_the_error():
    result = relaxing(CERTAIN, {"time.end": 20}, cells=200, extent=4, diffusion=1)
    found = result.observables["w_variance"]
    assert result.warnings == ()
    assert result.attrs["grid_advice"] == "widen grid.w"
    assert_holds_tightly(found.total_error[-1], found.mean[-1] - 1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"grid.w.cells": 4}, "grid.w has 4 cells"),
        ({"grid.w.cells": 10, "observables.y": "1/w"}, "on a coarser grid, observables.y: is not finite"),
    ],
)
def test_an_error_that_cannot_be_estimated_is_infinite_and_costs_no_result(changes, cause):
    result = relaxing(changes)
    assert np.isinf(result.total_error).all()
    assert np.isinf(result.observables["w_mean"].total_error).all()
    assert any(cause in warning for warning in result.warnings)
    np.testing.assert_array_equal(result.mean, relaxing(changes, {"accuracy.estimate": False}).mean)


def test_the_switch_is_true_or_false():
    with pytest.raises(kinuq_hpc.InputError, match=r"accuracy\.estimate: expected true or false"):
        solve({"accuracy.estimate": "no"})
