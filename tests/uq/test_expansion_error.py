"""The bound on a quadrature's error, its check points, discrete inputs, and the quantiles that it supports."""

import shutil

import numpy as np
import pytest
import scipy.special

import kinuq_hpc
from kinuq_hpc.case.inputs import InputSpec, warn_of_cut_laws
from kinuq_hpc.uq.designs.quadrature import sparse_rule
from kinuq_hpc.uq.inputs import Inputs
from kinuq_hpc.uq.laws import Discrete, Normal, Uniform

from ..support import ESTIMATED, ROOT, assert_same_statistics, custom, method, observed, solve_in_stages, uniform

COLLOCATION, SPARSE, GALERKIN = method("collocation"), method("sparse-grid"), method("galerkin")
RULES = pytest.mark.parametrize("keys", [COLLOCATION, SPARSE, GALERKIN], ids=lambda keys: keys["method"]["name"])
# Enough for a grid error, which `bound_of` takes away.
COMPARED = ESTIMATED | {"grid.w.cells": 24, "time.step": 0.0125}
SCENARIOS = {
    "model": {"name": "custom", "drift": "w - (s == 3)", "diffusion": 0.3, "initial": "exp(-2*w**2)"},
    "random": {"s": {"distribution": "discrete", "values": list(range(1, 11))}},
    "grid": {"w": {"min": -4, "max": 4, "cells": 32}},
    "time": {"end": 2, "every": 1, "step": 0.1},
}


def discrete(values):
    return {"distribution": "discrete", "values": list(map(float, values))}


def error_of(found, mean, std):
    return max(abs(found.mean[-1] - mean), abs(np.sqrt(abs(found.variance[-1])) - std))


def bound_of(found):
    return found.total_error[-1] - found.grid_error[-1]


def says(result, words):
    return any(words in warning for warning in result.warnings)


def relaxing(rate, law, *changes):
    """w_mean = exp(-100 rate)."""
    model = {"drift": f"({rate})*w", "diffusion": f"({rate})/4", "initial": "exp(-2*(w - 1)**2)"}
    return custom({"random": {"k": law}}, ESTIMATED, *changes, w=(-3, 4, 70), end=100, **model)


@pytest.mark.parametrize("keys", [COLLOCATION, SPARSE, pytest.param(GALERKIN, marks=pytest.mark.exhaustive)])
def test_a_peak_between_the_nodes_raises_the_error(keys):
    result = relaxing("k**2", uniform(), keys)
    found = result.observables["w_mean"]
    error = error_of(found, np.sqrt(np.pi) / 20, 0.2341)
    assert error < found.total_error[-1] < 5 * error
    assert keys is GALERKIN or found.error[-1] > error
    assert says(result, "the nodes miss a feature")
    assert np.isnan(found.quantiles[-1]).all()


@RULES
@pytest.mark.parametrize(("event", "chance"), [("a > 0.99", 0.005), ("abs(a - 0.655) < 0.005", 0.005)])
def test_a_threshold_beyond_or_between_the_nodes_is_found(event, chance, keys):
    result = observed(f"({event}) + b/100", {"a": uniform(), "b": uniform()}, keys, COMPARED)
    found = result.observables["y"]
    error = error_of(found, chance, np.sqrt(chance * (1 - chance) + 1e-4 / 3))
    assert error < bound_of(found) < 10 * error
    assert says(result, "the nodes miss a feature")
    assert np.isnan(found.sobol_first[-1]).all()


def test_a_feature_that_only_f_shows_enters_its_bound():
    shifted = {"model.diffusion": 0.3, "model.initial": "(1.5 + cos(pi*(x/2 + (theta > 0.98)))) * exp(-w**2)"}
    result = custom(COLLOCATION, ESTIMATED, shifted, x=(0, 4, 12), drift="w", end=0.2)
    ordinary = custom(method("collocation", nodes=1), shifted, x=(0, 4, 12), drift="w", end=0.2).mean[-1]
    error = 0.01 * np.abs(np.roll(ordinary, 6, axis=0) - ordinary).sum() / ordinary.sum()
    assert bound_of(result) > error
    assert result.error[-1].max() > 0.01 * ordinary.max()
    assert says(result, "the expansion of f,")


def test_the_bound_holds_on_random_functions_and_is_tight_where_they_are_smooth():
    rng, (nodes, weights), ratios = np.random.default_rng(0), scipy.special.roots_legendre(2000), {}
    kinds = {"exp": np.exp, "cos": np.cos, "tanh": np.tanh, "abs": np.abs, "sign": np.sign}
    terms = {f"{kind}{k}": (kind, rng.uniform(0.7, 2), rng.uniform(-0.6, 0.6)) for kind in kinds for k in range(6)}
    texts = {"observables": {name: f"{kind}({a}*a + {b})" for name, (kind, a, b) in terms.items()}}
    for count in (3, 5, 8):
        result = observed("a", {"a": uniform()}, texts, COMPARED, method("collocation", nodes=count))
        for name, (kind, a, b) in terms.items():
            values, found = kinds[kind](a * nodes + b), result.observables[name]
            mean = weights @ values / 2
            error = error_of(found, mean, np.sqrt(weights @ (values - mean) ** 2 / 2))
            ratios[name, count] = (bound_of(found) + 1e-12) / error
            assert not (kind == "exp" and count == 8) or bound_of(found) < 1e-3 * found.error[-1]
    assert np.mean(np.array(list(ratios.values())) >= 1) >= 0.95
    assert min(ratios.values()) > 1 / 3


@RULES
def test_a_smooth_answer_passes_its_check_in_silence(keys):
    result = observed("exp(a/3)", {"a": uniform()}, keys, COMPARED)
    assert bound_of(result.observables["y"]) < 1e-5
    assert not says(result, "further solve")
    assert not says(result, "left out")


def test_a_large_linear_term_does_not_vouch_for_a_small_slow_remainder():
    y = observed("a + 1e-3 / (5 + a)", {"a": uniform()}, COMPARED, method("collocation", nodes=3)).observables["y"]
    assert abs(y.mean[-1] - 1e-3 * np.log(1.5) / 2) < y.total_error[-1]


def test_one_node_has_no_bound_unless_no_input_matters():
    result = observed("a", {"a": uniform()}, method("collocation", nodes=1), COMPARED)
    assert np.isinf(result.observables["y"].total_error[-1])
    assert says(result, "one node")
    result = observed("1", {"a": uniform()}, method("collocation", nodes=1), COMPARED)
    assert bound_of(result.observables["y"]) == 0
    assert not says(result, "one node")


@pytest.mark.parametrize("keys", [method("collocation", nodes=2), method("galerkin", degree=1, quadrature_nodes=2)])
def test_a_check_point_that_the_model_rejects_does_not_end_the_run(keys):
    normal = {"random.theta": {"distribution": "normal", "mean": 0, "std": 1}}
    assert np.isfinite(custom(normal, keys, ESTIMATED, drift="w", diffusion="0.3 + 0.25*theta").total_error).all()


def test_a_rule_too_large_to_check_still_tells_of_a_missed_threshold():
    rows = {name: {"distribution": "data", "source": "s", "values": list(range(300))} for name in "bc"}
    result = observed("(a > 0.9) + b", {"a": uniform(), **rows}, method("collocation", nodes=3))
    assert says(result, "too many to check")


@pytest.mark.parametrize("keys", [method("collocation", nodes=3), SPARSE, method("galerkin", degree=9)])
def test_scenarios_are_solved_at_their_own_values(keys):
    found = kinuq_hpc.run(SCENARIOS | keys).observables["w_mean"]
    pushed = 1 - np.exp(-2)
    assert error_of(found, pushed / 10, 0.3 * pushed) < 3e-3
    assert bound_of(found) == 0


@RULES
def test_no_solve_lies_between_the_values_of_a_discrete_input(keys):
    result = observed("(1 + a) * (s == 3) + 1e6 * (s % 1)", {"a": uniform(), "s": discrete(range(12))}, keys)
    assert error_of(result.observables["y"], 1 / 12, np.sqrt(4 / 36 - 1 / 144)) < 1e-12


@pytest.mark.parametrize(("text", "solves"), [("exp(s/200)", 8), ("s == 37", 200)])
def test_many_values_are_all_solved_unless_a_rule_does_as_well(text, solves):
    values = np.arange(200)
    result, exact = observed(text, {"s": discrete(values)}, COLLOCATION), values == 37
    exact = np.exp(values / 200) if solves == 8 else exact
    assert result.samples[-1] == solves
    assert error_of(result.observables["y"], exact.mean(), exact.std()) < 1e-12


def test_too_many_values_are_warned_of():
    assert says(observed("s == 37", {"s": discrete(range(5000))}, COLLOCATION), "all values of s")


def test_a_repeated_sparse_grid_reproduces_its_polynomials():
    laws = {"a": Uniform(0, 1), "s": Discrete([1, 2, 5, 9], [1, 2, 3, 4]), "b": Normal(0, 1)}
    rule = sparse_rule(Inputs(laws, enumerated=["s"]), 3)
    germs = {"a": np.array([0.1, 0.7]), "s": np.array([2.0, 9.0]), "b": np.array([-1.0, 0.3])}

    def function(a, s, b):
        return (np.sin(s) * a * b**2 + (s == 2) * a**3)[:, None]

    expansion = rule.expand(function(**rule.take(range(rule.size)).values))
    np.testing.assert_allclose(expansion.at(germs), function(**germs), atol=1e-12)


@pytest.mark.parametrize("name", ["collocation", "galerkin"])
def test_a_released_checkpoint_keeps_the_nodes_that_it_began_with(name, tmp_path):
    shutil.copy(ROOT / f"tests/data/checkpoint-2-scenarios-{name}.h5", tmp_path / "out.h5.checkpoint")
    keys = method(name, degree=3) if name == "galerkin" else COLLOCATION
    result = solve_in_stages(SCENARIOS, keys, ESTIMATED, output=tmp_path / "out.h5")
    found = result.observables["w_mean"]
    assert error_of(found, 0, 0) < 1e-12  # no node is 3
    assert says(result, "has kept them")
    assert says(result, "the nodes miss a feature")


@pytest.mark.parametrize("keys", [method("collocation", nodes=4), method("galerkin", degree=3)])
def test_a_run_can_stop_among_its_check_points(keys, tmp_path):
    case = SCENARIOS | {"random": {"s": discrete(range(40))}, "time": {"end": 1, "every": 0.5, "step": 0.25}}
    staged, whole = solve_in_stages(case, keys, ESTIMATED, output=tmp_path / "out.h5"), kinuq_hpc.run(case | keys)
    assert_same_statistics(staged, whole)
    assert staged.warnings == whole.warnings


def test_the_quantiles_of_a_rate_over_four_decades():
    found = relaxing("k", {"distribution": "scipy.loguniform", "a": 1e-4, "b": 1}, COLLOCATION).observables["w_mean"]
    np.testing.assert_allclose(found.quantiles[-1, [1, 3, 5]], [0, 0.368, 0.984], atol=3e-3)
    assert abs(found.mean[-1] - 0.4384) < found.total_error[-1]


@pytest.mark.parametrize("inputs", ["theta", "theta + b/9"])
def test_a_share_stays_within_its_range(inputs):
    changes = {"observables": {"share": "w > 0.5"}} | ({"random.b": uniform()} if "b" in inputs else {})
    result = custom(changes, COLLOCATION, w=(-2, 2, 80), end=8, drift=f"w - ({inputs})", diffusion=0.02)
    quantiles = result.observables["share"].quantiles[-1]
    assert 0 <= quantiles[0] < 1e-12
    assert 0.99 < quantiles[-1] <= 1


@pytest.mark.parametrize(
    ("family", "keys", "advice"),
    [
        ("uniform", {"low": 0.5, "high": 2}, "loc = 0.5 and scale = 1.5"),
        ("triang", {"c": 0.5, "low": 0.2, "high": 0.8}, "loc = 0.2 and scale = 0.6"),
        ("semicircular", {"scale": 2, "low": 0, "high": 3}, "loc = 1.5 and scale = 1.5"),
        ("pareto", {"b": 2, "low": 0.5}, "set loc and scale"),
        ("pareto", {"b": 2, "high": 100}, None),
        ("loguniform", {"a": 0.01, "b": 1, "low": 0.1}, None),
        ("uniform", {"loc": 0.1, "scale": 0.7, "high": 0.8}, None),
        ("norm", {"low": 0}, None),
    ],
)
def test_a_law_that_is_cut_where_it_was_meant_to_be_set_is_warned_of(family, keys, advice):
    warnings = warn_of_cut_laws({"a": InputSpec(f"scipy.{family}", keys)})
    assert advice in warnings[0] if advice else not warnings


def test_a_cut_law_keeps_its_meaning():
    result = observed("a", {"a": {"distribution": "scipy.uniform", "low": 0.5, "high": 2}})
    assert result.observables["y"].mean[-1] == pytest.approx(0.75)
    assert says(result, "loc = 0.5")


def test_the_ripple_of_the_cells_and_the_entropies_raise_no_warning():
    shift = {"random": {"a": uniform(-0.3, 0.3)}}
    result = custom(shift, COLLOCATION, w=(-5, 5, 100), end=2, diffusion=0.1, initial="abs(w - a) < 1")
    assert not result.warnings
    np.testing.assert_allclose(result.observables["w_variance"].quantiles[-1], 1 / 3 + 0.4, atol=2e-3)


def test_a_rare_input_beyond_the_nodes_that_ends_in_another_state_is_found():
    """The swarm settles at a speed of 0.85, in the direction of its initial mean."""
    model = {"name": "swarming", "alpha": 1, "diffusion": 0.2, "initial": "exp(-2*(w - m)**2)"}
    random, grid = {"m": {"distribution": "normal", "mean": 0.4, "std": 0.1}}, {"w": {"min": -3, "max": 3, "cells": 80}}
    result = kinuq_hpc.run(
        {"model": model, "random": random, "grid": grid, "time": {"end": 60}, "method": {"nodes": 5}}
    )
    std = 2 * 0.85 * np.sqrt(scipy.special.ndtr(-4))
    assert std < result.observables["w_mean"].total_error[-1] < 5 * std
    assert says(result, "the nodes miss a feature")
