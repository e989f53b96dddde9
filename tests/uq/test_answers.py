"""Sobol indices, quantiles and the error of a quadrature, against closed forms."""

import csv
import json

import numpy as np
import pytest
import scipy.stats
import xarray

import kinuq_hpc
from kinuq_hpc.cli.main import main
from kinuq_hpc.uq import quantiles
from kinuq_hpc.uq.estimators import node_values, sensitivity

from ..support import assert_same_statistics, bundled, method, observed, uniform

# In an order that is neither the formula's nor the alphabet's.
ISHIGAMI = "sin(a) + 7*sin(b)**2 + 0.1*c**4*sin(a)", dict.fromkeys("bca", uniform(-np.pi, np.pi))
OF_A, OF_B, OF_AC = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
FIRST, TOTAL = np.array([[OF_B, 0, OF_A], [OF_B, OF_AC, OF_A + OF_AC]]) / (OF_A + OF_B + OF_AC)
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


@pytest.mark.parametrize(
    "keys",
    [
        method("collocation", nodes=20),
        method("sparse-grid", level=19),
        method("galerkin", degree=1, quadrature_nodes=20),
    ],
    ids=lambda keys: keys["method"]["name"],
)
def test_an_expansion_gives_ishigamis_indices(keys):
    y = observed(*ISHIGAMI, keys).observables["y"]
    np.testing.assert_allclose([y.sobol_first[-1], y.sobol_total[-1]], [FIRST, TOTAL], atol=1e-10)


def test_sampling_gives_ishigamis_indices_within_their_errors():
    errors = []
    for points in ("random", "sobol"):
        y = observed(*ISHIGAMI, method("mc", samples=16, sensitivity_samples=4096, points=points)).observables["y"]
        errors.append(np.array([y.sobol_first_stderr[-1], y.sobol_total_stderr[-1]]))
        assert (np.abs(np.subtract([y.sobol_first[-1], y.sobol_total[-1]], [FIRST, TOTAL])) < 3.5 * errors[-1]).all()
    assert errors[1].mean() < errors[0].mean() < 1 / 4096**0.5


def test_sampled_indices_do_not_mind_a_large_mean_or_how_the_pairs_are_blocked(monkeypatch):
    keys = method("mc", samples=2, sensitivity_samples=2000)
    whole = observed(f"1e7 + {ISHIGAMI[0]}", ISHIGAMI[1], keys).observables["y"]
    monkeypatch.setattr(sensitivity, "_VALUES_IN_A_BLOCK", 30_000)
    blocked = observed(*ISHIGAMI, keys).observables["y"]
    np.testing.assert_allclose(blocked.sobol_total, whole.sobol_total, atol=1e-7)
    np.testing.assert_allclose(blocked.sobol_first, whole.sobol_first, atol=1e-7)


@pytest.mark.parametrize("keys", [{}, method("mc", samples=4, sensitivity_samples=8)], ids=["expansion", "sampling"])
def test_what_varies_only_by_round_off_gets_no_indices(keys):
    found = bundled("opinion", {"observables": {"faint": "1e-30*w**2", "odd": "1e9*w**3"}}, keys).observables
    assert all(np.isnan(found[name].sobol_total).all() for name in ("mass", "w_mean", "odd"))
    for name in ("w_variance", "faint"):
        assert np.isnan(found[name].sobol_first[:, 0]).tolist() == [True] + 7 * [False]


@pytest.mark.parametrize("keys", [{}, method("mc", samples=4, sensitivity_samples=8)], ids=["expansion", "sampling"])
def test_correlated_inputs_get_no_indices_and_the_reason(keys):
    case = "a + b", dict.fromkeys("ab", NORMAL), keys
    result = observed(*case, {"correlation.matrix": [[1, 0.5], [0.5, 1]]})
    assert result.observables["y"].sobol_first is None
    assert "a, b depend on each other" in result.attrs["no_sobol_indices"]
    assert observed(*case, {"correlation.matrix": np.eye(2)}).observables["y"].sobol_first is not None


@pytest.mark.parametrize(
    ("keys", "accuracy"),
    [
        (method("collocation"), 0.003),
        (method("sparse-grid", level=6), 0.003),
        (method("mc", samples=8192, points="sobol"), 0.01),
        (method("mlmc", tolerance=3e-3, observable="y"), 0.015),
    ],
    ids=str,
)
def test_quantiles_are_those_of_the_observables_law(keys, accuracy):
    result = observed("exp(0.3*a + 0.4*b)", dict.fromkeys("ab", NORMAL), keys)
    reached = scipy.stats.lognorm(0.5).cdf(result.observables["y"].quantiles)
    np.testing.assert_allclose(reached, [result.quantile] * 2, atol=accuracy)


def test_quantiles_over_data_are_numpys():
    a, b = np.random.default_rng(0).normal(size=(2, 500))
    result = observed("a*b", {"a": {"distribution": "data", "values": a}, "b": {"distribution": "data", "values": b}})
    expected = np.quantile(a * b, result.quantile, method="inverted_cdf")
    np.testing.assert_allclose(result.observables["y"].quantiles[0], expected, atol=1e-14)


@pytest.mark.parametrize(
    ("values", "nodes"),
    [(10.0 ** -np.arange(8), 8), (np.round(np.random.default_rng(1).pareto(1.5, 40) + 1, 2), 25)],
    ids=["all", "fewer"],
)
def test_quantiles_over_isolated_values_are_stable(values, nodes):
    result = observed("log(a)", {"a": {"distribution": "data", "values": values}}, method("collocation", nodes=nodes))
    low, high = (
        np.quantile(np.log(values), result.quantile + slack, method="inverted_cdf") for slack in (-0.002, 0.002)
    )
    assert (low - 1e-6 <= result.observables["y"].quantiles[0]).all()
    assert (result.observables["y"].quantiles[0] <= high + 1e-6).all()


@pytest.mark.parametrize("keys", [method("collocation", nodes=24), method("sparse-grid", level=23)], ids=str)
@pytest.mark.parametrize(
    ("law", "peer"),
    [
        ({"distribution": "lognormal", "log_mean": 0, "log_std": 1}, scipy.stats.lognorm(1)),
        ({"distribution": "lognormal", "log_mean": 0, "log_std": 0.34}, scipy.stats.lognorm(0.34)),
        ({"distribution": "scipy.pareto", "b": 1.5}, scipy.stats.pareto(1.5)),
        ({"distribution": "lognormal", "log_mean": 0, "log_std": 1, "high": 1e4}, scipy.stats.lognorm(1)),
        ({"distribution": "scipy.pareto", "b": 1.5, "high": 1e4}, scipy.stats.truncpareto(1.5, 1e4)),
    ],
)
def test_a_heavy_tail_does_not_lead_a_quadrature_astray(law, peer, keys):
    y = observed("1/(1 + a) + 0.3*b", {"a": law, "b": uniform()}, keys).observables["y"]
    mean, square = (peer.expect(lambda a, power=power: (1 + a) ** -power) for power in (1, 2))
    assert y.mean[0] == pytest.approx(mean, abs=1e-6)
    assert y.sobol_total[0, 1] == pytest.approx(0.03 / (0.03 + square - mean**2), abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_nor_does_that_of_data(seed):
    incomes = 1 + np.random.default_rng(seed).pareto(1.2, 5000)
    y = observed("1/a", {"a": {"distribution": "data", "values": incomes}}, method("collocation")).observables["y"]
    assert y.mean[0] == pytest.approx(np.mean(1 / incomes), abs=3 * y.error[0])


@pytest.mark.parametrize(("df", "end"), [(3, 20), (3, 50), (1, 80)])
@pytest.mark.parametrize("nodes", [8, 16])
def test_nor_do_two_truncated_ones(df, end, nodes):
    law = {"distribution": "scipy.t", "df": df, "low": -end, "high": end}
    y = observed("1/(1 + a**2)", {"a": law}, method("collocation", nodes=nodes)).observables["y"]
    truth = scipy.stats.t(df).expect(lambda a: 1 / (1 + a**2), lb=-end, ub=end, conditional=True)
    assert y.mean[0] == pytest.approx(truth, abs=3 * y.error[0])


@pytest.mark.parametrize("nodes", [4, 8])
def test_a_rare_far_cluster_of_data_is_not_lost(nodes):
    values = np.repeat([1, 30], [992, 8]) + 0.01 * np.random.default_rng(0).normal(size=1000)
    law = {"distribution": "data", "values": values}
    y = observed("a > 9", {"a": law}, method("collocation", nodes=nodes)).observables["y"]
    assert y.mean[0] == pytest.approx(0.008, rel=0.05)


def test_pairs_that_miss_a_rare_event_do_not_rule_its_input_out():
    keys = method("mc", samples=400, sensitivity_samples=16, seed=3)
    y = observed("a > 0.96", dict.fromkeys("ab", uniform()), keys).observables["y"]
    assert y.sobol_total[0].tolist() == [0, 0]
    assert y.sobol_total[0, 0] + 2 * y.sobol_total_stderr[0, 0] >= 1


@pytest.mark.parametrize("nodes", [2, 3, 4])
@pytest.mark.parametrize(
    ("law", "mean", "variance"),
    [
        ({"distribution": "scipy.expon", "high": 40}, 1, 1),
        ({"distribution": "normal", "mean": 0, "std": 1, "low": 0, "high": 10}, (2 / np.pi) ** 0.5, 1 - 2 / np.pi),
    ],
    ids=["exponential", "half-normal"],
)
def test_a_light_tail_keeps_its_exact_rule(law, mean, variance, nodes):
    y = observed("a", {"a": law}, method("collocation", nodes=nodes)).observables["y"]
    assert (y.mean[0], y.variance[0]) == pytest.approx((mean, variance), rel=1e-10)


@pytest.mark.parametrize("nodes", [2, 3, 4, 8])
def test_a_pole_of_the_density_does_not_draw_the_nodes_from_the_rest(nodes):
    law = {"distribution": "gamma", "shape": 0.01, "scale": 1, "high": 40}
    y = observed("a", {"a": law}, method("collocation", nodes=nodes)).observables["y"]
    assert y.mean[0] == pytest.approx(0.01, rel=0.01)
    assert abs(y.variance[0] ** 0.5 - 0.1) < y.error[0]


def test_the_moments_of_a_truncated_tail_are_still_met_at_a_high_order():
    law = {"distribution": "scipy.pareto", "b": 2.5, "high": 1000}
    y = observed("a", {"a": law}, method("collocation", nodes=60)).observables["y"]
    assert (y.mean[0], y.variance[0]) == pytest.approx(scipy.stats.truncpareto(2.5, 1000).stats(), rel=1e-11)


def test_galerkin_warns_of_a_heavy_tail_unless_it_is_cut_close():
    for high, is_warned in ((1e4, True), (5, False)):
        law = {"distribution": "scipy.pareto", "b": 1.5, "high": high}
        warnings = observed("1/a", {"a": law}, method("galerkin", degree=4)).warnings
        assert any("heavy tail" in warning for warning in warnings) == is_warned


@pytest.mark.parametrize(
    "keys", [method("collocation", nodes={"a": 1, "b": 4}), method("sparse-grid", level=0)], ids=str
)
def test_an_input_with_one_node_is_not_said_to_have_no_effect(keys):
    result = observed("a + b", dict.fromkeys("ab", uniform()), keys)
    assert result.observables["y"].sobol_total is None
    assert "only one node" in result.attrs["no_sobol_indices"]


def test_the_tables_of_observables_stay_within_their_limits(monkeypatch):
    monkeypatch.setattr(quantiles, "_MOST_SAMPLES", 300)
    few, many = (observed("a", {"a": NORMAL}, method("mc", samples=count)).observables["y"] for count in (300, 900))
    np.testing.assert_array_equal(few.quantiles, many.quantiles)
    monkeypatch.setattr(node_values, "MOST_VALUES", 10)
    result = observed("a", {"a": NORMAL})
    assert result.observables["y"].quantiles is None
    assert any("no quantiles or Sobol indices" in warning for warning in result.warnings)


@pytest.mark.parametrize("size", [3, 4, 5, 8, 11])
@pytest.mark.parametrize("name", ["collocation", "sparse-grid"])
@pytest.mark.parametrize(
    ("expression", "mean", "square"),
    [
        ("exp(a + b/2)", 2 * np.sinh(1) * np.sinh(0.5), np.sinh(2) * np.sinh(1) / 2),
        ("cos(2*a) + b", np.sin(2) / 2, 1 / 2 + np.sin(4) / 8 + 1 / 3),
        ("sin(3*a) + b", 0, 1 / 2 - np.sin(6) / 12 + 1 / 3),
        ("abs(a - 0.3) + b", 0.545, 0.09 + 2 / 3),
        ("(a > 0.3) + b", 0.35, 0.35 + 1 / 3),
    ],
)
def test_the_error_estimate_covers_the_mean_and_the_spread(expression, mean, square, name, size):
    keys = method(name, nodes=size) if name == "collocation" else method(name, level=size - 1)
    y = observed(expression, dict.fromkeys("ab", uniform()), keys).observables["y"]
    assert max(abs(y.mean[0] - mean), abs(y.variance[0] ** 0.5 - (square - mean**2) ** 0.5)) < 1.5 * y.error[0]
    assert y.error[0] < (2e-5 if size == 11 and expression.startswith(("exp", "cos")) else 1.2 * y.variance[0] ** 0.5)


@pytest.mark.parametrize(("name", "key"), [("collocation", "nodes"), ("sparse-grid", "level")])
def test_the_fields_error_covers_its_mean_and_falls_with_it(name, key):
    exact, estimates = bundled("opinion", method("collocation", nodes=20)).mean, []
    for size in (2, 4, 6):
        result = bundled("opinion", method(name, **{key: size}))
        estimates.append(result.error.sum(axis=1)[1:])
        assert (np.abs(result.mean - exact).sum(axis=1)[1:] < estimates[-1]).all()
    assert (np.diff(np.log10(estimates), axis=0) < -0.5).all()


def test_the_answers_are_stored_labelled_and_shown(tmp_path, capsys):
    path = tmp_path / "out.h5"
    result = observed(*ISHIGAMI, method("collocation", nodes=12), output=path)
    assert_same_statistics(kinuq_hpc.load(path), result, tolerance=0)
    y = xarray.open_datatree(path, engine="h5netcdf")["observables/y"]
    assert (y["sobol_total"].dims, y["quantiles"].dims) == (("t", "input"), ("t", "quantile"))
    assert y["sobol_first"].sel(t=0, input=b"a").item() == pytest.approx(FIRST[2], abs=1e-3)

    def shown(*options):
        assert main(["show", str(path), *options]) == 0
        return capsys.readouterr().out

    words = " ".join(shown().split())
    assert "mean std error 5% 50% 95%" in words
    assert "y a 0.314 0.558 b 0.442 0.442 c 0.000 0.244 no Sobol indices for what does not vary: mass," in words
    assert (
        json.loads(shown("--json"), parse_constant=pytest.fail)["observables"]["mass"]["sobol_first"][0] == [None] * 3
    )
    row = next(csv.DictReader(shown("--csv").splitlines()))
    assert (float(row["y_sobol_total_c"]), row["mass_sobol_total_c"]) == (pytest.approx(TOTAL[1], abs=1e-3), "")
    assert float(row["y_quantiles_0.5"]) == result.observables["y"].quantiles[0, 3]
