"""Sparse grids, Sobol points and dependent inputs."""

import itertools
import math

import numpy as np
import pytest
import scipy.stats
from scipy.stats import qmc

from kinuq_hpc import InputError
from kinuq_hpc.uq.designs.quadrature import GaussRule, SmolyakRule
from kinuq_hpc.uq.designs.samples import Samples
from kinuq_hpc.uq.inputs import Inputs
from kinuq_hpc.uq.laws import Discrete, Normal, Uniform, make_law

from ..support import assert_same_statistics, bundled, fitted_order, method, observed, uniform

LAWS = {
    "a": Uniform(1, 3),
    "b": Normal(0.5, 2),
    "c": make_law("c", "gamma", {"shape": 3.0, "scale": 0.5}),
    "d": Discrete(np.array([0.0, 1.0, 4.0]), np.array([0.5, 0.3, 0.2])),
}
PEERS = [scipy.stats.uniform(1, 2), scipy.stats.norm(0.5, 2), scipy.stats.gamma(3, scale=0.5)]
PEERS.append(scipy.stats.rv_discrete(values=([0, 1, 4], [0.5, 0.3, 0.2])))
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


def everything(design):
    return design.take(range(design.size))


@pytest.mark.parametrize("level", range(4))
def test_a_sparse_grid_is_exact_to_total_degree_twice_its_level_and_one(level):
    nodes = everything(SmolyakRule(Inputs(LAWS), level))
    moments = [[peer.moment(power) for power in range(2 * level + 2)] for peer in PEERS]
    for powers in itertools.product(range(2 * level + 2), repeat=4):
        if sum(powers) <= 2 * level + 1:
            monomial = math.prod(values**power for values, power in zip(nodes.values.values(), powers, strict=True))
            exact = math.prod(of_one[power] for of_one, power in zip(moments, powers, strict=True))
            assert nodes.weights @ monomial == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize(("inputs", "level", "nodes"), [(5, 0, 1), (5, 1, 11), (5, 2, 61), (5, 3, 241), (10, 3, 1581)])
def test_a_sparse_grid_has_the_published_number_of_nodes(inputs, level, nodes):
    """Heiss and Winschel (2008) count those of Gauss rules."""
    assert SmolyakRule(Inputs({f"a{k}": Uniform(0, 1) for k in range(inputs)}), level).size == nodes


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("make", [lambda inputs: SmolyakRule(inputs, 4), lambda inputs: GaussRule(inputs, 5)])
def test_an_expansion_recovers_a_polynomial(make, seed):
    rng, rule = np.random.default_rng(seed), make(Inputs(LAWS))
    factors = rng.normal(size=(4, 5))

    def polynomial(values):
        return (factors[:, :1] + factors[:, 1:] @ np.array(list(values.values()))).prod(axis=0)

    expansion = rule.expand(polynomial(everything(rule).values)[:, None])
    elsewhere = Samples(Inputs(LAWS), 50, seed).take(range(50)).values
    found = expansion.basis_at(elsewhere) @ expansion.coefficients[:, 0]
    np.testing.assert_allclose(found, polynomial(elsewhere), atol=1e-9)


def test_reordering_eleven_inputs_does_not_change_a_sparse_grid_result():
    laws = {f"a{k}": uniform(-1, 1 + k / 10) if k % 3 else {**NORMAL, "std": 0.3} for k in range(11)}
    mixture = " + ".join(f"a{k}*(1 + a{(k + 1) % 11})/{k + 3}" for k in range(11))
    case = {"model.interaction": f"exp(({mixture})/4)", "grid.w.cells": 20, "time": {"end": 1}}
    order = np.random.default_rng(0).permutation(11)
    one, other = (
        bundled("opinion", {"random": {f"a{k}": laws[f"a{k}"] for k in ks}}, case, method("sparse-grid", level=2))
        for ks in (range(11), order)
    )
    assert_same_statistics(one, other, tolerance=0, insights=False)
    np.testing.assert_array_equal(one.observables["w_variance"].quantiles, other.observables["w_variance"].quantiles)
    indices = (result.observables["w_variance"].sobol_total[-1] for result in (one, other))
    np.testing.assert_allclose(next(indices)[order], next(indices), atol=1e-15)


def test_a_sparse_grid_says_when_its_negative_weights_give_a_negative_mean_or_variance():
    bump = {"model.initial": "exp(-2*(w - a - b - c - d)**2)", "model.temperature": 1}
    result = observed(
        "exp(-9*(a*a + b*b + c*c + d*d))", dict.fromkeys("abcd", uniform()), bump, method("sparse-grid", level=1)
    )
    assert max(result.mean.min(), result.variance.min(), result.observables["y"].variance.max()) < 0
    (warning,) = (warning for warning in result.warnings if "negative weights" in warning)
    assert all(part in warning for part in ("the mean to -", "the variance to -", "y below zero"))
    assert not any("negative" in warning for warning in bundled("opinion", method("sparse-grid", level=3)).warnings)


CUBE = Inputs(dict.fromkeys("abcde", Uniform(0, 1)))


def sobol_points(count, seed, scramblings=4):
    values = everything(Samples(CUBE, count * scramblings, seed, scramblings)).values
    return np.transpose(list(values.values())).reshape(count, scramblings, -1).swapaxes(0, 1)


@pytest.mark.parametrize("seed", range(3))
def test_each_scrambling_shares_its_boxes_as_scipys_sequence_does(seed):
    """A scrambling permutes the dyadic intervals of each axis, so points that shared a box still do."""
    plain = qmc.Sobol(5, scramble=False).random_base2(8)
    for points, digits in itertools.product(
        sobol_points(256, seed), np.random.default_rng(seed).integers(0, 5, (9, 5))
    ):
        boxes = (np.unique(np.floor(some * 2**digits), axis=0, return_counts=True)[1] for some in (points, plain))
        assert sorted(next(boxes)) == sorted(next(boxes))


def test_scrambled_points_are_uniform_and_converge_at_order_three_halves():
    firsts = sobol_points(2, seed=0, scramblings=256)
    assert all(scipy.stats.kstest(column, "uniform").pvalue > 1e-3 for column in firsts.reshape(256, -1).T)
    values, counts = np.exp(sobol_points(2048, 1, 32)[:, :, :2].sum(axis=2)), 2 ** np.arange(6, 12)
    errors = [np.sqrt(((values[:, :count].mean(axis=1) - (np.e - 1) ** 2) ** 2).mean()) for count in counts]
    assert 1.3 < fitted_order(counts, errors) < 1.6


def test_a_sobol_point_depends_on_its_index_alone():
    design = Samples(CUBE, 1000, seed=5, scramblings=16)
    np.testing.assert_array_equal(design.take(range(3, 90, 7)).values["c"], everything(design).values["c"][3:90:7])


def correlated(rho):
    return {"correlation": {"inputs": ["a", "b"], "matrix": [[1, rho], [rho, 1]]}}


LOGNORMAL = {"distribution": "lognormal", "log_mean": 0, "log_std": 0.3}


@pytest.mark.parametrize("rho", [-0.8, 0.5])
@pytest.mark.parametrize(
    ("law", "product"),
    [
        (NORMAL, lambda rho: rho),
        (LOGNORMAL, lambda rho: np.exp(0.09 * (1 + rho))),
        (uniform(), lambda rho: 2 / np.pi * np.arcsin(rho / 2)),
    ],
)
def test_a_copula_gives_the_known_mean_of_a_product(law, product, rho):
    case = "a*b", {"a": law, "c": uniform(), "b": law}, correlated(rho)
    exact = observed(*case, method("collocation", nodes={"a": 40, "b": 40, "c": 1}))
    assert exact.observables["y"].mean[0] == pytest.approx(product(rho), abs=1e-9)
    sampled = observed(*case, method("mc", samples=4096, points="sobol")).observables["y"]
    assert abs(sampled.mean[0] - product(rho)) < 4 * sampled.stderr[0] < 0.03


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], "not positive definite.*-0.8.*a, b, c.*by 0.55 "),
        ([[1, 1, 0], [1, 1, 0], [0, 0, 1]], "not positive definite.*as a, b are.*function of others"),
        ([[4, 0, 0], [0, 1, 0], [0, 0, 1]], "not covariances"),
        ([[1, 0.2, 0], [0.3, 1, 0], [0, 0, 1]], "a and b differs from its mirror"),
        ([[1, 1e308, 0], [-1e308, 1, 0], [0, 0, 1]], r"outside \[-1, 1\]"),
        ([[1, 0], [0, 1]], "3 rows of 3"),
        ([[1, 0, 0], [0, 1, "0"], [0, 0, 1]], "expected a number"),
    ],
)
def test_a_matrix_that_holds_no_correlations_is_refused(matrix, cause):
    with pytest.raises(InputError, match=f"correlation.matrix: .*{cause}"):
        observed("a", dict.fromkeys("abc", NORMAL), {"correlation.matrix": matrix})


DRAWS = np.random.default_rng(0).multivariate_normal([0, 1], [[1, 0.7], [0.7, 1]], 300)
WEIGHTS = np.random.default_rng(1).random(300)
JOINT = {
    name: {"distribution": "data", "values": column, "weights": WEIGHTS}
    for name, column in zip("ab", DRAWS.T, strict=True)
}


@pytest.mark.parametrize("keys", [method("collocation"), method("m3c", samples=4), method("mc", samples=4000)], ids=str)
def test_joint_draws_keep_their_rows_and_weights(keys):
    y = observed("a*b + c", {**JOINT, "c": uniform()}, keys).observables["y"]
    error = 1e-13 + (0 if y.stderr is None else 4 * y.stderr[0])
    assert y.mean[0] == pytest.approx(np.average(DRAWS.prod(axis=1), weights=WEIGHTS), abs=error)
    assert error < 0.15


@pytest.mark.parametrize(
    ("random", "changes", "cause"),
    [
        (JOINT, method("sparse-grid"), "no nodes for rows.*joint draws.*control-variate"),
        (JOINT, method("galerkin"), r"independent inputs.*joint draws \(a, b\)"),
        (JOINT, correlated(0.5), "a is one of several joint draws"),
        (dict.fromkeys("abcdefghijkl", NORMAL), method("collocation"), r"6.87e\+10 solves.*sparse-grid"),
        (dict.fromkeys("abcdefghijkl", NORMAL), method("sparse-grid", level=9), "lower level, or a sampling"),
    ],
)
def test_a_method_that_cannot_take_the_inputs_names_one_that_can(random, changes, cause):
    with pytest.raises(InputError, match=cause):
        observed("a", random, changes)
