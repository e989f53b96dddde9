"""The laws of single inputs, against closed forms, OpenTURNS and adaptive quadrature."""

import math
import subprocess
import sys
import tomllib

import numpy as np
import openturns as ot
import pytest
import scipy.integrate
import scipy.special
import scipy.stats
import tomli_w
from numpy.testing import assert_allclose, assert_array_equal

from kinuq_hpc.case import schema
from kinuq_hpc.case.inputs import read_law
from kinuq_hpc.case.table import Table
from kinuq_hpc.errors import InputError
from kinuq_hpc.uq.laws import LAWS, Discrete, Normal, Uniform, make_law

from ..support import ROOT


def read(distribution, **keys):
    return read_law(Table({"distribution": distribution, **keys}, "random.a"))


def law(distribution, **keys):
    return make_law("a", distribution, read(distribution, **keys).parameters)


def named(value):
    return value if isinstance(value, str) else ""


EXAMPLES = [
    ("uniform", {"low": -1, "high": 3}),
    ("normal", {"mean": 1, "std": 2}),
    ("normal", {"mean": 1, "std": 2, "low": 0}),
    ("lognormal", {"mean": 2, "std": 0.3}),
    ("lognormal", {"log_mean": 0.5, "log_std": 0.4, "high": 3}),
    ("beta", {"alpha": 3, "beta": 0.5}),
    ("gamma", {"shape": 2.5, "scale": 0.5}),
    ("discrete", {"values": [3, 1, 4, 1, 5, 9, 2, 6, 8, 7]}),
    ("scipy.weibull_min", {"c": 1.5, "loc": -1}),
]


def test_every_law_of_the_schema_has_a_constructor():
    assert list(LAWS) == [name for name in schema.LAWS if name != "data"]


@pytest.mark.parametrize(("distribution", "keys"), EXAMPLES, ids=named)
def test_parameters_read_back_unchanged(distribution, keys):
    spec = read(distribution, **keys)
    assert read(distribution, **tomllib.loads(tomli_w.dumps(spec.parameters))) == spec


@pytest.mark.parametrize(("distribution", "keys"), EXAMPLES, ids=named)
def test_a_rule_belongs_to_the_jacobi_matrix_and_the_recurrence(distribution, keys):
    subject = law(distribution, **keys)
    diagonal, off_diagonal = subject.jacobi(7)
    roots, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(off_diagonal, -1))
    assert_allclose(subject.gauss_rule(7), [roots, vectors[0] ** 2], rtol=1e-11, atol=1e-14)
    assert_array_equal(subject.recurrence(6), [diagonal[:-1], off_diagonal])
    assert [len(part) for part in (*subject.recurrence(0), *subject.jacobi(1))] == [0, 0, 1, 0]


@pytest.mark.parametrize(("distribution", "keys"), EXAMPLES, ids=named)
def test_quantiles_rise_within_the_support_whatever_their_company(distribution, keys):
    subject, probability = law(distribution, **keys), np.sort([0, 1, *np.random.default_rng(0).random(200)])
    values = subject.quantile(probability)
    assert np.isfinite(values).all()
    assert (np.diff([subject.support[0], *values, subject.support[1]]) >= 0).all()
    assert_array_equal(values[::40], [subject.quantile(np.array([p]))[0] for p in probability[::40]])
    assert_allclose(subject.from_score(scipy.special.ndtri(probability[1:-1])), values[1:-1], rtol=1e-12, atol=1e-14)


def test_uniform_and_normal_keep_their_bits():
    p = np.random.default_rng(1).random(1000)
    assert_array_equal(Uniform(0.1, 0.7).quantile(p), 0.1 + (0.7 - 0.1) * p)
    assert_array_equal(Normal(0.3, 1.7).quantile(p), 0.3 + 1.7 * scipy.special.ndtri(p))


def test_only_a_law_that_needs_scipy_stats_imports_it():
    script = (
        "import sys; from kinuq_hpc.case.inputs import *; from kinuq_hpc.uq.laws import make_law\n"
        f"for name, keys in {EXAMPLES[:2]}:\n"
        "    make_law('a', name, read_law(Table({'distribution': name, **keys})).parameters).gauss_rule(3)\n"
        "assert 'scipy.stats' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


# Gauss rules


def scaled(rule, shift=0.0, factor=1.0):
    return shift + factor * rule[0], rule[1] / rule[1].sum()


@pytest.mark.parametrize(
    ("distribution", "keys", "exact"),
    [
        ("beta", {"alpha": 2, "beta": 5, "low": 1, "high": 3}, scaled(scipy.special.roots_jacobi(60, 4, 1), 2)),
        (
            "beta",
            {"alpha": 0.8, "beta": 0.3, "low": 1, "high": 3},
            scaled(scipy.special.roots_jacobi(9, -0.7, -0.2), 2),
        ),
        ("gamma", {"shape": 2.5, "scale": 3}, scaled(scipy.special.roots_genlaguerre(100, 1.5), 0, 3)),
        ("scipy.erlang", {"a": 1.5}, scaled(scipy.special.roots_genlaguerre(8, 0.5))),
        ("scipy.gamma", {"a": 0.3}, scaled(scipy.special.roots_genlaguerre(60, -0.7))),
        ("scipy.arcsine", {"loc": 1, "scale": 2}, scaled(scipy.special.roots_chebyt(16), 2)),
        ("scipy.semicircular", {"loc": 2}, scaled(scipy.special.roots_chebyu(60), 2)),
        ("scipy.norm", {"loc": 50}, scaled(scipy.special.roots_hermitenorm(256), 50)),
        ("scipy.expon", {"low": 300}, scaled(scipy.special.roots_laguerre(16), 300)),
    ],
    ids=named,
)
def test_rules_match_closed_forms_even_in_the_smallest_weight(distribution, keys, exact):
    assert_allclose(law(distribution, **keys).gauss_rule(len(exact[0])), exact, rtol=1e-10)


@pytest.mark.parametrize(
    ("distribution", "keys", "reference"),
    [
        ("uniform", {"low": -1, "high": 3}, ot.Uniform(-1, 3)),
        ("normal", {"mean": 1, "std": 2}, ot.Normal(1, 2)),
        ("beta", {"alpha": 2, "beta": 3.5, "low": -1, "high": 4}, ot.Beta(2, 3.5, -1, 4)),
        ("gamma", {"shape": 2.5, "scale": 0.5}, ot.Gamma(2.5, 2)),
        ("normal", {"mean": 1, "std": 2, "low": 0, "high": 4}, ot.TruncatedNormal(1, 2, 0, 4)),
        (
            "lognormal",
            {"log_mean": 0, "log_std": 0.5, "low": 0.5, "high": 3},
            ot.TruncatedDistribution(ot.LogNormal(0, 0.5), ot.Interval(0.5, 3)),
        ),
        ("scipy.gumbel_r", {"low": -1, "high": 5}, ot.TruncatedDistribution(ot.Gumbel(1, 0), ot.Interval(-1, 5))),
        ("scipy.triang", {"c": 0.3}, ot.Triangular(0, 0.3, 1)),
    ],
    ids=named,
)
def test_rules_match_openturns(distribution, keys, reference):
    nodes, weights = ot.GaussProductExperiment(reference, [8]).generateWithWeights()
    assert_allclose(law(distribution, **keys).gauss_rule(8), [np.ravel(nodes), weights], rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("distribution", "keys", "nodes", "moment"),
    [
        ("lognormal", {"log_mean": 0.2, "log_std": 0.7}, 12, lambda k: math.exp(0.2 * k + (0.7 * k) ** 2 / 2)),
        ("lognormal", {"log_mean": 0, "log_std": 1e-3}, 12, lambda k: math.exp((1e-3 * k) ** 2 / 2)),
        ("scipy.lognorm", {"s": 0.7}, 12, lambda k: math.exp((0.7 * k) ** 2 / 2)),
        ("scipy.pareto", {"b": 2.5, "high": 100}, 60, lambda k: 2.5 * (100 ** (k - 2.5) - 1) / (k - 2.5) / (1 - 1e-5)),
        ("scipy.pareto", {"b": 10}, 5, lambda k: 10 / (10 - k)),
        ("scipy.weibull_min", {"c": 0.5}, 10, lambda k: math.factorial(2 * k)),
        ("scipy.laplace", {"low": -1, "high": 700}, 1, lambda k: 1 / (2 * math.e - 1) * 2 if k else 1),
    ],
    ids=named,
)
def test_rules_give_every_moment_that_they_should(distribution, keys, nodes, moment):
    values, weights = law(distribution, **keys).gauss_rule(nodes)
    powers = range(2 * nodes)
    assert_allclose([weights @ values**k for k in powers], [float(moment(k)) for k in powers], rtol=1e-10)


def test_lognormal_mean_and_std_are_those_of_the_variable():
    assert_allclose(law("lognormal", mean=2, std=3).recurrence(1), [[2], [3]], rtol=1e-14)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_truncation_integrates_like_adaptive_quadrature(seed):
    rng = np.random.default_rng(seed)
    name, shapes = [("laplace", {}), ("cauchy", {}), ("t", {"df": 3}), ("skewnorm", {"a": 4})][seed % 4]
    loc, scale = rng.normal(), rng.lognormal()
    low, high = loc - scale * rng.uniform(0.1, 3), loc + scale * rng.uniform(0.1, 9)
    keys = {**shapes, "loc": loc, "scale": scale}
    subject, frozen = law(f"scipy.{name}", **keys, low=low, high=high), getattr(scipy.stats, name)(**keys)
    values, weights = subject.gauss_rule(16)
    mass = frozen.cdf(high) - frozen.cdf(low)
    exact, _ = scipy.integrate.quad(lambda x: np.cos(x / scale) * frozen.pdf(x), low, high, points=[loc], epsabs=1e-13)
    assert weights @ np.cos(values / scale) == pytest.approx(exact / mass, abs=1e-12)
    p = rng.random(20)
    assert_allclose((frozen.cdf(subject.quantile(p)) - frozen.cdf(low)) / mass, p, rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("distribution", "keys", "nodes"),
    [
        ("normal", {"mean": 1e5, "std": 1e-3, "low": 1e5 - 1e-3, "high": 1e5 + 2e-3}, 64),
        ("normal", {"mean": 0, "std": 1e5, "low": 1e5, "high": 1e5 + 1e-3}, 64),
        ("scipy.pareto", {"b": 1.5, "high": 1e6}, 60),
        ("uniform", {"low": 0, "high": 1}, 128),
        ("scipy.uniform", {}, 128),
        ("beta", {"alpha": 0.01, "beta": 300}, 256),
    ],
    ids=named,
)
def test_hard_rules_stay_inside_the_support_with_positive_weights(distribution, keys, nodes):
    subject = law(distribution, **keys)
    values, weights = subject.gauss_rule(nodes)
    assert (np.diff([subject.support[0], *values, subject.support[1]]) > 0).all()
    assert weights.min() > 0
    assert weights.sum() == pytest.approx(1, abs=1e-14)


def test_a_narrow_law_far_from_zero_has_the_weights_of_one_at_zero():
    std = 2.0**-10
    far = law("normal", mean=1e5, std=std, low=1e5 - std, high=1e5 + 2 * std).gauss_rule(8)
    nodes, weights = ot.GaussProductExperiment(ot.TruncatedNormal(0, 1, -1, 2), [8]).generateWithWeights()
    assert_allclose(far[0], 1e5 + std * np.ravel(nodes), rtol=2e-16)
    assert_allclose(far[1], weights, rtol=1e-10)


def test_a_rule_does_not_depend_on_earlier_calls():
    fresh, used = (law("scipy.logistic") for _ in range(2))
    used.gauss_rule(40)
    assert_array_equal(fresh.gauss_rule(5), used.gauss_rule(5))


# Tails


@pytest.mark.parametrize(
    ("distribution", "keys", "exact"),
    [
        ("lognormal", {"log_mean": 1, "log_std": 2}, lambda below, above, z: np.exp(1 + 2 * z)),
        ("gamma", {"shape": 1, "scale": 1}, lambda below, above, z: -scipy.special.log_ndtr(-z)),
        ("beta", {"alpha": 1, "beta": 50}, lambda below, above, z: -np.expm1(scipy.special.log_ndtr(-z) / 50)),
        ("scipy.expon", {}, lambda below, above, z: -scipy.special.log_ndtr(-z)),
        ("scipy.logistic", {}, lambda below, above, z: np.log(below / above)),
        ("scipy.pareto", {"b": 0.5}, lambda below, above, z: above**-2),
        ("scipy.weibull_min", {"c": 0.5}, lambda below, above, z: scipy.special.log_ndtr(-z) ** 2),
        (
            "normal",
            {"mean": 0, "std": 1, "low": 30},
            lambda below, above, z: -scipy.special.ndtri(above * scipy.special.ndtr(-30)),
        ),
    ],
    ids=named,
)
def test_scores_reach_far_into_both_tails(distribution, keys, exact):
    z = np.linspace(-8, 8, 32)
    expected = exact(scipy.special.ndtr(z), scipy.special.ndtr(-z), z)
    assert_allclose(law(distribution, **keys).from_score(z), expected, rtol=1e-12)


# Discrete laws


def test_a_discrete_law_merges_repeats_and_drops_what_has_no_weight():
    subject = law("discrete", values=[3, 1, 3, 7, 2], weights=[1e308, 1e308, 1e308, 0, 1e308])
    assert (subject.atoms, subject.support, len(subject.jacobi(9)[0])) == (3, (1, 3), 3)
    assert_array_equal(subject.gauss_rule(9), [[1, 2, 3], [0.25, 0.25, 0.5]])
    assert_array_equal(subject.quantile(np.array([0, 0.25, 0.26, 0.5, 0.51, 1])), [1, 1, 2, 2, 3, 3])
    with pytest.raises(InputError, match=r"random\.a: .*degree = 2"):
        subject.recurrence(3)


@pytest.mark.parametrize(("size", "degree"), [(1, 0), (257, 256), (50_000, 60)])
def test_equally_spaced_values_have_the_recurrence_of_gram_polynomials(size, degree):
    k = np.arange(1.0, degree + 1)
    exact = np.full(degree, 1e5 + (size - 1) / 2), k * np.sqrt((size**2 - k**2) / (16 * k**2 - 4))
    assert_allclose(Discrete(1e5 + np.arange(size)).recurrence(degree), exact, rtol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_a_discrete_rule_integrates_polynomials_despite_outliers_and_near_repeats(seed):
    rng = np.random.default_rng(seed)
    values = np.append(rng.standard_t(2, [60, 20_000][seed % 2]), [500, 500 + 1e-9])
    values, masses = values / np.abs(values).max(), rng.random(len(values))
    nodes, weights = Discrete(values, masses).gauss_rule(40)
    basis = np.polynomial.chebyshev.chebvander
    assert_allclose(weights @ basis(nodes, 79), masses @ basis(values, 79) / masses.sum(), rtol=0, atol=1e-12)


# Refusals


@pytest.mark.parametrize(
    ("distribution", "keys", "nodes", "degree"),
    [
        ("scipy.t", {"df": 5}, 2, 2),
        ("scipy.pareto", {"b": 6}, 3, 2),
        ("lognormal", {"log_mean": 0, "log_std": 1}, 19, 19),
    ],
    ids=named,
)
def test_too_high_an_order_names_the_highest_that_works(distribution, keys, nodes, degree):
    subject = law(distribution, **keys)
    subject.gauss_rule(nodes), subject.recurrence(degree)
    for method, order in [(subject.gauss_rule, nodes + 1), (subject.jacobi, 256), (subject.recurrence, degree + 1)]:
        with pytest.raises(InputError, match=rf"^random\.a: .*nodes = {nodes} or degree = {degree};.*high.*sampling"):
            method(order)


def test_a_law_without_a_mean_has_quantiles_but_no_rule():
    cauchy = law("scipy.cauchy")
    assert_allclose(cauchy.quantile(np.array([0.25, 0.75])), [-1, 1], rtol=1e-13)
    with pytest.raises(InputError, match=r"^random\.a: .*moments are infinite.*none at all"):
        cauchy.gauss_rule(1)


@pytest.mark.parametrize(
    ("distribution", "keys", "message"),
    [
        ("gauss_like", {}, "choose from uniform, .*data, or scipy.NAME"),
        ("lognorml", {}, "did you mean 'lognormal'"),
        ("cauchy", {}, "did you mean 'scipy.cauchy'"),
        (3, {}, "unknown value"),
        ("scipy.weibul_min", {}, "did you mean 'weibull_min'"),
        ("scipy.poisson", {"mu": 1}, "is discrete; use"),
        ("scipy.dirichlet", {}, "not a law of one variable"),
        ("scipy.vonmises", {"kappa": 1}, "vonmises_line"),
        ("scipy.beta", {"a": 1}, r"b: this key is required: scipy.beta takes a, b"),
        ("scipy.t", {"dof": 1}, "did you mean 'df'"),
        ("scipy.t", {"df": -1}, "not defined for df = -1"),
        ("scipy.norm", {"scale": 0}, "scale: must be positive"),
        ("lognormal", {"mu": 0, "sigma": 1}, "mean and std, of the variable itself, or log_mean and log_std"),
        ("lognormal", {"mean": 1, "log_std": 1}, "either .*; found log_std, mean"),
        ("beta", {"alpha": 1, "beta": 1, "low": 2}, "reversed"),
        ("discrete", {"values": [1, 2], "weights": [1]}, "1 weights for 2 values"),
        ("normal", {"mean": 0, "std": 1, "low": 50}, "no mass .*; move the bounds"),
        ("gamma", {"shape": 2, "scale": 1, "high": -1}, r"no mass .*\[0, inf\]; move the bounds"),
        ("normal", {"mean": 0, "std": 1, "low": 1, "high": 1 + 1e-15}, "cannot resolve .*; widen it"),
        ("lognormal", {"log_mean": 1000, "log_std": 1}, "overflow.*for the variable itself give mean and std"),
        ("lognormal", {"mean": 1e-200, "std": 1e200}, "overflow.*bring std nearer"),
        ("normal", {"mean": 0, "std": 1e308}, "overflow; use larger units"),
        ("uniform", {"low": 0, "high": 1e200}, "squares overflow; use larger units"),
        ("gamma", {"shape": 1e300, "scale": 1e300}, "overflow"),
        ("beta", {"alpha": 1e308, "beta": 1e308}, "overflow; lower them"),
        ("scipy.pareto", {"b": 0.01}, "overflow; .*low and high"),
        ("discrete", {"values": [1e200]}, "overflow; use larger units"),
    ],
    ids=named,
)
def test_a_bad_law_is_refused_with_cause_and_alternative(distribution, keys, message):
    with pytest.raises(InputError, match=rf"^random\.a\b.*{message}"):
        law(distribution, **keys)
