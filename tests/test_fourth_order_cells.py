"""Data, observables and equilibria at the fourth order, against exact values and with f not small at the ends."""

import numpy as np
import pytest
from scipy.integrate import quad

import kinuq_hpc
from kinuq_hpc.equation.cubature import INSIDE
from kinuq_hpc.grid.decomposition import ONE_RANK
from kinuq_hpc.parallel.communicator import connect
from kinuq_hpc.parallel.ensemble import decomposed
from kinuq_hpc.study.preflight import make_plan, read_case
from tests.support import small, solve

FOURTH = {"scheme.order": 4}
IN_W, IN_X = "exp(-2*(w - 0.4)**2)", "exp(cos(pi*x/2 - 1))"
ENDS, BREAKS = {"w": (-1.5, 1.5), "x": (0, 4)}, (-0.7, 0, 0.3, 0.31, 0.33, 0.37, 1.3, 2.9)


def axis(name, cells, **keys):
    return dict(zip(("min", "max"), ENDS[name[0]], strict=True), cells=cells, **keys)


def discretised(*changes):
    with connect(None) as world, decomposed(world, 1) as comm:
        return make_plan(read_case(small(FOURTH, *changes), {}, world), comm).discretisation


def at_start(discretisation, points=None):
    """The solver's state, and the observables[sample] by name."""
    batch, measure = discretisation.start(points or discretisation.model.typical, None, ONE_RANK)
    return batch.f, dict(zip(discretisation.observables.names, measure(batch.f, 0.0).T, strict=True))


def integral(text, name):
    low, high = ENDS[name]
    code, points = compile(text, "", "eval"), [own for own in BREAKS if low < own < high]
    return quad(lambda at: float(eval(code, vars(np), {name: at, "theta": 0})), low, high, points=points)[0]


def errors(data, weight, boundary="periodic"):
    """For products of a factor in w and one in x, the observable's errors on 20 and on 80 cells."""
    exact = np.prod([integral(f"({f})*({g})", k) / integral(f, k) for f, g, k in zip(data, weight, "wx", strict=True)])
    case = {"model.initial": "({})*({})".format(*data), "observables": {"y": "({})*({})".format(*weight)}}
    grids = [discretised(case, {"grid": {"w": axis("w", n), "x": axis("x", n, boundary=boundary)}}) for n in (20, 80)]
    assert grids[1].observables.orders[-1] == grids[1].model.initial.order == 4
    return [abs(at_start(grid)[1]["y"][0] - exact) for grid in grids]


@pytest.mark.parametrize(
    "weight",
    [
        ("w**2", "1"),
        ("w > 0", "1"),
        ("w > 1.3", "1"),
        ("w > 0.37 + 0.1*theta", "1"),
        ("abs(w)", "x < 2.9"),
        ("abs(w - 0.32) < 0.01", "1"),
        ("w", "x**2"),
    ],
    ids=" * ".join,
)
def test_an_observable_is_of_fourth_order(weight):
    coarse, fine = errors((IN_W, IN_X), weight)
    assert coarse < 3e-4
    assert fine < min(coarse / 50, 5e-7)


@pytest.mark.parametrize("weight", [("w", "1"), ("w > 0", "x")], ids=" * ".join)
def test_so_it_is_between_walls(weight):
    coarse, fine = errors((IN_W, "2 + cos(pi*x/4)"), weight, "reflecting")
    assert fine < min(coarse / 50, 3e-7)


@pytest.mark.parametrize(
    "data",
    [
        ("w > 0", IN_X),
        ("abs(w + 0.2) < 0.5", IN_X),
        ("1 + (w > 0.37)", IN_X),
        ("exp(-abs(w))", IN_X),
    ],
    ids=" * ".join,
)
def test_rough_data_has_its_moments_to_fourth_order(data):
    assert errors(data, ("exp(w)", "2 + cos(pi*x/2)"))[1] < 1e-6


def test_so_has_a_histogram():
    low, high, weights = np.array([[-1, -0.3, 0.41], [-0.3, 0.41, 0.9], [1, 3, 2]])
    table = {"low": low.tolist(), "high": high.tolist(), "weights": weights.tolist()}
    f, found = at_start(discretised({"grid": {"w": axis("w", 80)}, "model.initial": table, "observables.y": "exp(w)"}))
    assert f.min() == 0
    assert found["y"] == pytest.approx((np.exp(high) - np.exp(low)) / (high - low) @ weights / 6, abs=1e-7)


def test_any_rough_data_keeps_its_sign_and_mass_in_any_batch_and_shares_add_up():
    random = np.random.default_rng(0)
    for cells, shape in zip(
        random.integers(6, 40, 6).tolist(), ("{} < 1", "max(0, 1 - {})", "exp(-{}**2)") * 2, strict=True
    ):
        distance = f"(abs(w - {random.uniform(-1, 1)} - theta/2) / {10 ** random.uniform(-1.5, 0)})"
        shares = {"below": "w < theta", "above": "w >= theta"}
        own = discretised(
            {"grid": {"w": axis("w", cells)}, "model.initial": shape.format(distance), "observables": shares}
        )
        f, found = at_start(own, own.model.probes)
        assert f.min() >= 0
        assert min(found["below"].min(), found["above"].min()) >= 0
        np.testing.assert_allclose(found["mass"], 1, 1e-13)
        np.testing.assert_allclose(found["below"] + found["above"], 1, 0.5 - INSIDE)  # cubature keeps off the edges
        np.testing.assert_allclose(at_start(own, own.model.probes[2:])[0], f[:, 2:], 1e-12, 1e-14)


@pytest.mark.parametrize(
    ("keys", "orders"),
    [
        ({"drift": "tanh(3*w) - sin(pi*x/2 + t)", "potential": "abs(z)**3", "kernel": "exp(-4*r**2)"}, (4, 4)),
        ({"initial": "abs(w) < 0.4"}, (4, 4)),
        ({"initial": "exp(-1e4*w**2)"}, (2, 4)),
        ({"drift": "abs(w)"}, (2, 4)),
        ({"drift": "sign(w)"}, (2, 2)),
        ({"interaction": "max(0, 1 - abs(w - ws))"}, (2, 4)),
        ({"interaction": 1, "kernel": "exp(-r)"}, (4, 4)),
        ({"interaction": 1, "kernel": "max(0, 1 - r)"}, (4, 2)),
        ({"interaction": 1, "kernel": "exp(-sqrt(r))"}, (4, 2)),
        ({"interaction": 1, "kernel": "r**-0.5"}, (4, 2)),
        ({"drift": "w - x"}, (4, 2)),
    ],
    ids=str,
)
def test_the_model_states_its_orders(keys, orders):
    case = {"model": {"name": "custom", "diffusion": 0.3, "initial": "exp(-w**2)", **keys}, "grid.w.cells": 64}
    fine = discretised(case, {"observables": {"oblique": "w > x - 2"}})
    assert (fine.model.order_in_w, fine.model.order_in_x) == orders
    assert fine.observables.orders[-1] == 2
    assert type(fine.coarser(2).model.mass.grid.w) is type(fine.model.mass.grid.w)


def test_the_diagnostics_are_of_fourth_order():
    """The dissipation is the integral of f (log(f / f_inf))'^2, with a standard normal f_inf."""
    v, found = 0.3, []
    for cells in (30, 60):
        model = {"name": "custom", "drift": "w", "diffusion": 1, "initial": f"exp(-w**2 / {2 * v}) * (1 + tanh(w)/2)"}
        found.append(
            at_start(discretised({"model": model, "grid": {"w": {"min": -7, "max": 7, "cells": 2 * cells}}}))[1]
        )

    def integrand(w):
        f = np.exp(-(w**2) / (2 * v)) * (1 + np.tanh(w) / 2) / np.sqrt(2 * np.pi * v)
        return f * (w - w / v + 1 / (2 + np.tanh(w)) / np.cosh(w) ** 2) ** 2

    coarse, fine = (abs(own["entropy_dissipation"][0] - quad(integrand, -7, 7)[0]) for own in found)
    assert fine < min(coarse / 12, 1e-4)


STEADY = {
    "model": {
        "name": "custom",
        "drift": "w - 0.3*theta",
        "diffusion": 0.8,
        "initial": "exp(-(w - 0.3*theta)**2 / 1.6)",
    },
    "grid": {"w": axis("w", 12), "x": axis("x", 4)},
}


@pytest.mark.parametrize("method", ["m3c", "fm3c"])
def test_a_steady_state_leaves_nothing_to_sample(method):
    result = solve(FOURTH, STEADY, {"method": {"name": method, "samples": 8}})
    assert result.stderr.max() < 1e-13
    assert np.abs(result.observables["relative_entropy"].mean).max() < 1e-13
    np.testing.assert_allclose(result.mean[-1], result.mean[0], 1e-12)


def test_a_result_has_values_at_the_centres_and_the_weights_to_sum_them(tmp_path):
    solve(FOURTH, STEADY, {"method.nodes": 1}, output=tmp_path / "a.h5")
    result = kinuq_hpc.load(tmp_path / "a.h5")
    ratios = result.mean / np.exp(-(result.w**2) / 1.6)
    np.testing.assert_allclose(ratios, ratios[0, 0, 0], 1e-12)
    np.testing.assert_allclose((result.mean @ result.w_weights).sum(axis=1), 1, 1e-13)
    np.testing.assert_allclose(result.f_min, result.mean.min(), 1e-12)
