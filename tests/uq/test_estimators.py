import numpy as np
import pytest
import scipy.stats

import kinuq_hpc
from kinuq_hpc.uq.accumulators import Moments
from kinuq_hpc.uq.designs.quadrature import GaussRule
from kinuq_hpc.uq.designs.samples import Samples
from kinuq_hpc.uq.inputs import Inputs
from kinuq_hpc.uq.laws import Normal, Uniform

from ..support import HOMOGENEOUS, assert_same_statistics, fitted_order, method, solve

LAWS = {"a": Uniform(1, 3), "b": Normal(0.5, 2)}
TWO_INPUTS = {
    "random.z": {"distribution": "normal", "mean": 0.5, "std": 0.1},
    "model.alpha": "0.1 + 0.05*theta",
    "model.kernel": "exp(-z*r**2)",
    "model.initial": "(1.5 + cos(pi*x/2)) * exp(-2*(w-z)**2)",
}


def distance(result, reference, name="mean"):
    return np.abs(getattr(result, name)[-1] - getattr(reference, name)[-1]).mean()


def test_gauss_rules_integrate_polynomials_exactly():
    points = GaussRule(Inputs(LAWS), {"a": 3, "b": 4}).take(range(12))
    moment = (points.weights * points.values["a"] ** 5 * points.values["b"] ** 7).sum()
    assert moment == pytest.approx(scipy.stats.uniform(1, 2).moment(5) * scipy.stats.norm(0.5, 2).moment(7), rel=1e-13)


def test_samples_follow_their_laws_independently():
    values = Samples(Inputs(LAWS), 20_000, seed=0).take(range(20_000)).values
    assert scipy.stats.kstest(values["a"], scipy.stats.uniform(1, 2).cdf).pvalue > 0.01
    assert scipy.stats.kstest(values["b"], scipy.stats.norm(0.5, 2).cdf).pvalue > 0.01
    assert scipy.stats.spearmanr(values["a"], values["b"]).pvalue > 0.01


def test_a_sample_depends_only_on_the_seed_and_its_index():
    everything = Samples(Inputs(LAWS), 100, seed=3).take(range(100)).values["b"]
    dealt = Samples(Inputs({"b": LAWS["b"]}), 70, seed=3).take(range(5, 70, 7)).values["b"]
    np.testing.assert_array_equal(dealt, everything[5:70:7])


@pytest.mark.parametrize("seed", [0, 1, 41, 2**32 - 1])
def test_neighbouring_seeds_share_no_samples(seed):
    first, second = (Samples(Inputs(LAWS), 10**5, s).take(range(10**5)).values["a"] for s in (seed, seed + 1))
    assert np.intersect1d(first, second).size == 0


def test_streamed_moments_keep_a_tiny_variance_beside_a_large_mean():
    rng = np.random.default_rng(0)
    offsets, weights, moments = rng.normal(size=(50, 3)), rng.random(50), Moments(1, 3)
    for part in np.split(np.arange(50), [1, 2, 20, 49]):
        moments.add(0, 1e9 + offsets[part], weights[part])
    expected = np.diag(np.cov(offsets.T, aweights=weights, ddof=0))
    np.testing.assert_allclose(moments.variance()[0], expected, rtol=1e-6)


def test_collocation_converges_spectrally():
    resolved = {"grid.x.cells": 32, "grid.w.cells": 32, "model.diffusion": "0.4 + 0.2*theta"}
    reference = solve(resolved, {"method.nodes": 24})
    results = [solve(resolved, {"method.nodes": nodes}) for nodes in (2, 4, 6, 8, 10)]
    for name in ("mean", "variance"):
        errors = np.array([distance(result, reference, name) for result in results])
        assert (errors[1:] < errors[:-1] / 30).all()  # a fixed factor for each two nodes: no algebraic rate does that
        assert errors[-1] < 1e-13


def test_monte_carlo_converges_as_one_over_root_m_and_knows_its_error():
    reference, counts = solve(HOMOGENEOUS, {"method.nodes": 12}), (8, 32, 128, 512)
    errors, ratios = [], []
    for count in counts:
        runs = [solve(HOMOGENEOUS, method("mc", samples=count, seed=1000 * count + seed)) for seed in range(60)]
        errors.append(np.sqrt(np.mean([(run.mean[-1] - reference.mean[-1]) ** 2 for run in runs])))
        ratios.append(errors[-1] / np.sqrt(np.mean([run.stderr[-1] ** 2 for run in runs])))
    assert fitted_order(counts, errors) == pytest.approx(0.5, abs=0.07)
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)


def test_monte_carlo_gives_the_statistics_of_separate_solves():
    step = {"time.step": 0.1, "observables.lean": "theta * w**2"}
    result = solve(step, method("mc", samples=5, seed=2))
    thetas = Samples(Inputs({"theta": Uniform(-1, 1)}), 5, seed=2).take(range(5)).values["theta"]
    alone = [
        solve(step, {"random": {}, "model.diffusion": 0.3 + 0.1 * theta, "observables.lean": f"{theta} * w**2"})
        for theta in thetas
    ]
    for estimate, values in (
        (result, [one.mean for one in alone]),
        (result.observables["lean"], [one.observables["lean"].mean for one in alone]),
    ):
        np.testing.assert_allclose(estimate.mean, np.mean(values, axis=0), atol=1e-14)
        np.testing.assert_allclose(estimate.variance, np.var(values, axis=0, ddof=1), atol=1e-14)
        np.testing.assert_allclose(estimate.stderr, scipy.stats.sem(values, axis=0), atol=1e-14)


def test_m3c_beats_monte_carlo_a_million_times_on_the_bundled_case():
    def run(**keys):
        return kinuq_hpc.run("swarming", overrides={"grid.x.cells": 32, "grid.w.cells": 32, **keys})

    reference, plain, controlled = run(**method("collocation", nodes=10)), run(**{"method.name": "mc"}), run()
    assert controlled.t[-1] == 250
    assert controlled.samples.tolist() == plain.samples.tolist() == [50] * 8
    for name in ("mean", "variance"):
        assert distance(controlled, reference, name) * 1e6 < distance(plain, reference, name)
    assert controlled.mass_error.max() < 1e-12


@pytest.mark.parametrize("keys", [{"name": "mc"}, {"name": "m3c"}, {"name": "m3c", "equilibrium_samples": 2000}])
def test_sampling_agrees_with_collocation_when_inputs_enter_every_value(keys):
    observables = {"observables": {"mixed": "z * cos(x) + theta * w * t"}}
    reference = solve(TWO_INPUTS, observables, {"method.nodes": {"theta": 6, "z": 5}})
    result = solve(TWO_INPUTS, observables, {"method": {"samples": 400, **keys}})
    assert reference.samples[0] == 30
    assert distance(result, reference) < 3 * result.stderr[-1].mean()
    assert distance(result, reference, "variance") < 0.2 * reference.variance[-1].mean()
    mixed = result.observables["mixed"]
    assert (np.abs(mixed.mean - reference.observables["mixed"].mean) < 4 * mixed.stderr).all()


def test_m3c_with_no_extra_equilibrium_samples_is_monte_carlo():
    assert_same_statistics(
        solve(method("m3c", samples=9, equilibrium_samples=9)), solve(method("mc", samples=9)), tolerance=1e-9
    )


def test_equilibrium_samples_set_the_error_at_long_times_and_stderr_knows_it():
    late = {"time": {"end": 15}, "model.initial": "exp(-w**2)"}
    reference = solve(HOMOGENEOUS, late, {"method.nodes": 12})
    runs = [solve(HOMOGENEOUS, late, method("m3c", samples=4, equilibrium_samples=400, seed=s)) for s in range(60)]
    error = np.sqrt(np.mean([(run.mean[-1] - reference.mean[-1]) ** 2 for run in runs]))
    expected = np.sqrt(reference.variance[-1].mean() / 400)
    assert error == pytest.approx(expected, rel=0.25)
    assert np.sqrt(np.mean(runs[0].stderr[-1] ** 2)) == pytest.approx(expected, rel=0.1)


def test_m3c_reports_negative_estimates_and_a_perturbation_that_has_not_decayed():
    result = solve({"time": {"end": 0.05}, "model.initial": "abs(w) < 0.5"}, method("m3c", samples=4))
    assert result.mean.min() < 0 <= result.f_min.min()
    assert [any(word in warning for warning in result.warnings) for word in ("clipped", "not decayed")] == [True, True]


def test_a_jump_in_the_equilibrium_shows_in_stderr():
    jump = {"model.diffusion": "0.2 + 0.2*(theta > 0.123)", "model.initial": "exp(-w**2)", "time": {"end": 20}}
    result = solve(HOMOGENEOUS, jump, method("m3c", samples=4))
    temperature = result.observables["w_variance"]
    assert 1e-6 < abs(temperature.mean[-1] - (0.2 + 0.2 * (1 - 0.123) / 2)) < 3 * temperature.stderr[-1]
    assert any("quadrature" in warning for warning in result.warnings)


def inputs(count, law):
    return {"random": {f"a{k}": law for k in range(count)}, "model.initial": "exp(-w**2)", "time": {"end": 20}}


@pytest.mark.parametrize(
    ("count", "diffusion", "exact"),
    [
        (1, "0.2 + 0.2*(abs(a0 - 0.035) < 0.01)", 0.202),
        (5, "0.2 + 0.2*(a0 > 0.94)", 0.206),
        (7, "0.2 + 2*max(0, a3 - 0.87)", 0.20845),
        (7, "0.3 + 0.1*a1 + 0.01*(a6 > 0.87)", 0.30065),
        (8, "0.2 + 0.2*(a2 > 0.8)*(a7 > 0.8)", 0.202),
    ],
)
def test_a_feature_that_the_gauss_rules_miss_shows_in_stderr(count, diffusion, exact):
    uniform = inputs(count, {"distribution": "uniform", "low": -1, "high": 1})
    result = solve(HOMOGENEOUS, uniform, {"model.diffusion": diffusion}, method("m3c", samples=2))
    temperature = result.observables["w_variance"]
    assert temperature.stderr[-1] == pytest.approx(abs(temperature.mean[-1] - exact), rel=0.3)
    assert any("quadrature" in warning for warning in result.warnings)


def test_an_observable_that_the_gauss_rules_miss_is_reported():
    uniform = inputs(7, {"distribution": "uniform", "low": -1, "high": 1})
    case = {"model.diffusion": 0.2, "observables.rare": "a0 > 0.9"}
    result = solve(HOMOGENEOUS, uniform, case, method("m3c", samples=2))
    assert result.observables["rare"].stderr[-1] == pytest.approx(0.05, rel=0.05)
    assert any("quadrature" in warning for warning in result.warnings)


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("law", [{"low": -1, "high": 1}, {"mean": 0, "std": 1}], ids=["uniform", "normal"])
def test_a_smooth_equilibrium_raises_no_false_alarm(count, law):
    smooth = inputs(count, {"distribution": "uniform" if "low" in law else "normal", **law})
    for slopes in np.random.default_rng(count).uniform(-0.1, 0.1, (3, count)):
        diffusion = f"0.2*exp({' + '.join(f'{slope}*a{k}' for k, slope in enumerate(slopes))})"
        result = solve(HOMOGENEOUS, smooth, {"model.diffusion": diffusion}, method("m3c", samples=2))
        assert result.stderr[-1].max() < 1e-9
        assert not any("quadrature" in warning for warning in result.warnings)


def test_the_far_tail_of_a_normal_input_does_not_stop_m3c():
    normal = {"random.theta": {"distribution": "normal", "mean": 0, "std": 0.6}, "time": {"end": 15}}
    result = solve(HOMOGENEOUS, normal, {"model.initial": "exp(-w**2)"}, method("m3c", samples=6))
    assert result.observables["w_variance"].mean[-1] == pytest.approx(0.3, abs=1e-5)
    assert any("model.diffusion: is negative" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", ["collocation", "mc", "m3c", "fm3c"])
def test_without_random_inputs_every_method_is_one_solve(name):
    certain = {"random": {}, "model.diffusion": 0.3}
    result = solve(certain, method(name, **({} if name == "collocation" else {"samples": 20})))
    assert result.samples.tolist() == [1, 1, 1]
    assert not result.variance.any()
    assert not result.warnings
    np.testing.assert_allclose(result.mean, solve(certain).mean, atol=1e-15)


def test_the_default_step_is_the_same_for_every_method_and_seed():
    methods = (method("collocation", nodes=2), method("mc", samples=2, seed=1), method("m3c", samples=7, seed=2))
    assert len({solve({"model.alpha": "3 + 2*theta"}, keys).attrs["step"] for keys in methods}) == 1
