"""Standard errors mean what they say; control variates, levels and tolerances do what they promise."""

from functools import cache

import numpy as np
import pytest

from kinuq_hpc import InputError
from kinuq_hpc.grid.transfer import refine

from ..support import bundled, fitted_order, method, observed, solve, uniform

CASES = {
    "compromise": {"model.interaction": "0.75 + a/4", "model.sigma2": "0.2 + 0.05*b"},
    # In most cells f_inf is all but zero for most samples.
    "moving peak": {"model.interaction": 1, "model.sigma2": "0.04 + 0.01*b", "model.initial": "exp(-6*(w - 0.7*a)**2)"},
}


def opinion(name, *changes):
    small = {"random": {"a": uniform(), "b": uniform()}, "grid.w.cells": 24, "observables": {"left": "w < -0.3"}}
    small["accuracy.estimate"] = False
    return bundled("opinion", small, CASES[name], {"time": {"end": 4, "step": 0.25, "outputs": [0.5]}}, *changes)


@cache
def exact(name):
    return opinion(name, method("collocation", nodes=40))


@pytest.mark.parametrize(
    "keys",
    [
        method("mc", samples=64),
        method("mc", samples=64, points="sobol"),
        method("m3c", samples=64, equilibrium_samples=256),
        method("control-variate", samples=64, equilibrium_samples=512),
        method("control-variate", samples=48, controls="coarse"),
        method("mlmc", tolerance=1.2e-2),
    ],
    ids=lambda keys: "-".join(map(str, keys["method"].values())),
)
@pytest.mark.slow_cases
def test_intervals_hold_the_truth_90_to_99_times_in_100(keys):
    truth, on_grid, of_observables = exact("compromise"), [], []
    for seed in range(100):
        result = opinion("compromise", keys, {"method.seed": seed})
        on_grid.append((np.abs(result.mean - truth.mean) < 1.96 * result.stderr)[1:, 4:-4])
        for name in ("w_variance", "left"):
            found = result.observables[name]
            of_observables.append((np.abs(found.mean - truth.observables[name].mean) < 1.96 * found.stderr)[1:])
    assert 0.90 <= np.mean(on_grid) <= 0.99
    assert 0.90 <= np.mean(of_observables) <= 0.99


@pytest.mark.parametrize("name", ["compromise", pytest.param("moving peak", marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("keys", [{"samples": 32}, {"samples": 256, "points": "sobol"}], ids=["random", "sobol"])
@pytest.mark.slow_cases
def test_a_control_variate_is_at_no_time_a_tenth_worse_than_the_better_of_mc_and_m3c(name, keys):
    late = {"time.end": 40, "time.outputs": [0.25, 0.5, 1, 2, 3, 8], "time.step": 0.5}
    truth = opinion(name, late, method("collocation", nodes=60)).mean

    def error(kind):
        means = [opinion(name, late, method(kind, **keys, seed=seed)).mean for seed in range(8)]
        return np.sqrt(((means - truth) ** 2).sum(axis=2).mean(axis=0))

    plain, micro_macro, fitted = map(error, ("mc", "m3c", "control-variate"))
    assert (fitted < 1.1 * np.minimum(plain, micro_macro) + 1e-13).all()
    assert fitted[-1] < 1e-6 * plain[-1]


def test_a_coarse_control_helps_where_the_equilibrium_is_useless():
    stirred = {
        "model.diffusion": "0.3 + 0.2*theta*sin(2*t)*(t < 0.9)",
        "grid.w.cells": 32,
        "time": {"end": 1, "step": 0.1},
    }
    plain, with_equilibrium, with_both = (
        solve(stirred, keys).stderr[-1].sum()
        for keys in (
            method("mc", samples=12),
            method("control-variate", samples=12),
            method("control-variate", samples=12, controls=["equilibrium", "coarse"], coarse_ratio=9),
        )
    )
    assert with_equilibrium == pytest.approx(plain, rel=0.1)
    assert with_both < 0.6 * plain


@pytest.mark.parametrize("keys", [method("control-variate", samples=256), method("mlmc", tolerance=2e-3)], ids=str)
def test_the_variance_is_that_of_the_cases_own_grid(keys):
    result, truth = opinion("compromise", keys), exact("compromise")
    assert (np.abs(result.variance - truth.variance).sum(axis=1) <= 0.12 * truth.variance.sum(axis=1) + 1e-15).all()


@pytest.mark.parametrize("name", ["mc", "m3c", "control-variate", "mlmc"])
@pytest.mark.parametrize("points", ["random", "sobol"])
def test_a_tolerance_is_met_and_not_by_far(name, points):
    tolerance = {"random": 1.5e-3, "sobol": 3e-4}[points]
    result = opinion("compromise", method(name, tolerance=tolerance, points=points))
    assert 0.3 * tolerance < result.stderr.mean(axis=1).max() * 2 <= tolerance
    assert np.abs(result.mean - exact("compromise").mean).mean(axis=1).max() * 2 < 3 * tolerance
    assert not any("tolerance" in warning for warning in result.warnings)
    if name != "mlmc":
        at_once = opinion("compromise", method(name, samples=int(result.samples[0]), points=points))
        np.testing.assert_allclose(result.mean, at_once.mean, atol=1e-12)


def test_scramblings_that_agree_across_a_jump_do_not_claim_to_be_exact():
    keys = method("mc", points="sobol", tolerance=4e-3, observable="y")
    for seed in range(6):
        y = observed("a > -0.04", {"a": uniform()}, keys, {"method.seed": seed}).observables["y"]
        assert abs(y.mean[0] - 0.52) < 3 * y.stderr[0]


@pytest.mark.parametrize("keys", [{"samples": 256}, {"tolerance": 1e-3, "observable": "y"}], ids=str)
def test_nor_does_a_smooth_part_hide_that_jump(keys):
    for seed in range(12):
        case = dict.fromkeys("ab", uniform(0, 1)), method("mc", points="sobol", seed=seed, **keys)
        y = observed("(b > 0.37) + a/10", *case).observables["y"]
        assert abs(y.mean[0] - 0.68) < 3.5 * y.stderr[0]


def test_levels_put_their_samples_on_the_coarse_grids():
    result = opinion("compromise", {"grid.w.cells": 64}, method("mlmc", tolerance=1e-3))
    assert result.levels.cells.tolist() == [64, 32, 16]
    assert 30 * result.levels.samples[0] < result.levels.samples[-1]
    assert np.abs(result.mean.mean(axis=1) * 2 - 1).max() < 1e-13


def test_a_budget_ends_the_sampling_with_a_warning():
    result = observed("a", {"a": uniform()}, method("mc", tolerance=1e-300, observable="y", max_samples=1000))
    assert result.samples[0] == 1000
    assert any("not met: the stderr of y reaches 0.018. Raise method.max_samples" in text for text in result.warnings)


def test_a_later_sample_that_the_model_rejects_loses_nothing():
    law = {"a": {"distribution": "normal", "mean": 3.3, "std": 1}}
    result = observed("a", law, {"model.temperature": "a"}, method("mc", tolerance=1e-3, observable="y"))
    assert result.samples[0] >= 64
    assert any("in the next round model.temperature: is negative" in warning for warning in result.warnings)


def test_a_round_with_such_a_sample_is_shortened():
    law, keys = {"a": uniform(-1e-3, 1)}, method("mc", points="sobol", tolerance=1e-9, observable="y")
    result = observed("a", law, {"model.temperature": "a"}, keys)
    assert 64 <= result.samples[0] < 16 * 1024
    assert any("in the next round model.temperature: is negative" in warning for warning in result.warnings)
    with pytest.raises(InputError, match="is negative"):
        observed("a", law, {"model.temperature": "a"}, method("mc", points="sobol", samples=2 * int(result.samples[0])))


def test_a_coarse_grid_is_not_blamed_for_a_sample_that_no_grid_accepts():
    keys = method("control-variate", samples=4, controls="coarse", coarse_ratio=500)
    with pytest.raises(InputError, match=r"is negative .* for coarse sample \d+ \(a = [-.\de]+\)$"):
        observed("a", {"a": uniform(-0.01, 1)}, {"model.temperature": "a"}, keys)


def test_an_explicit_step_suits_every_grid_and_every_sample_of_the_budget():
    keys = {"scheme.stepper": "ssprk2", "time": {"end": 1}}, method("mlmc", tolerance=2e-3, max_samples=2000)
    assert opinion("compromise", *keys).f_min.min() >= 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (method("mc"), "required, or `tolerance`"),
        (method("mc", samples=9, tolerance=0.1), "not both"),
        (method("mc", samples=9, max_samples=10), "goes with `tolerance`"),
        (method("mc", samples=9, points="sobol"), "each of the 16 scramblings"),
        (method("mc", samples=9, scramblings=4), "goes with points"),
        (method("m3c", tolerance=0.1, observable="energy"), "no 'energy'; choose from mass"),
        (method("fm3c", tolerance=0.1), "unknown key for fm3c"),
        (method("control-variate", samples=9, controls=["course"]), "did you mean 'coarse'"),
        (method("control-variate", samples=9, coarsening=2), 'goes with "coarse" among the `controls`'),
        (method("mlmc", tolerance=0.1, levels=9), "from 2 to 3"),
        (
            method("mlmc", tolerance=0.1) | {"model.diffusion": "0.3 - (x == 1)"},
            "6 x 9 cells: lower method.levels",
        ),
    ],
)
def test_keys_that_make_no_sense_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        solve(changes)


def test_refining_keeps_the_mass_and_is_of_third_order():
    def averages(*shape):
        x, w = (np.diff(np.sin(3 * np.linspace(0, 1, cells + 1))) * cells for cells in shape)
        return np.outer(x, w)[None]

    sizes, errors = [80, 160, 320], []
    for cells in sizes:
        coarse, fine = (cells, cells + 3), (2 * cells - 1, 3 * cells)
        refined = refine(averages(*coarse), fine)
        assert refined.mean() == pytest.approx(averages(*coarse).mean(), abs=1e-14)
        errors.append(np.abs(refined - averages(*fine)).mean())
    assert fitted_order(sizes, errors) > 2.9
