"""The sums over far neighbours in x and over partners in w, against direct ones."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

from kinuq_hpc.case.case import Case
from kinuq_hpc.case.expression import Expression
from kinuq_hpc.grid import PERIODIC, REFLECTING, Axis, Grid
from kinuq_hpc.grid.nodes import NodalAxis
from kinuq_hpc.solver import mean_field, multipole, offsets
from kinuq_hpc.solver.interaction import extreme_entries
from kinuq_hpc.solver.tables import Tables
from kinuq_hpc.study.plan import Plan
from tests.support import assert_same_statistics, custom, method, scheme, small, solve

KERNELS = {
    "constant": np.ones_like,
    "Gaussian": lambda r: np.exp(-(r**2) / 2),
    "narrow Gaussian": lambda r: np.exp(-((r / 0.2) ** 2)),
    "top hat": lambda r: 1.0 * (r < 3.3),
    "power": lambda r: (r + 1e-3) ** -0.5,
    "ring": lambda r: np.maximum(1 - np.abs(r - 3), 0),
    "waves": lambda r: 1 + np.cos(3 * r),
    "rough": lambda r: np.exp(-100 * np.random.default_rng(0).random(r.shape)),
}


@pytest.mark.parametrize("ends", [PERIODIC, REFLECTING])
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_convolution_keeps_its_digits_where_it_is_tiny(kernel, ends):
    x = Axis(0.0, 10.0, 1000, (ends, ends))
    values = KERNELS[kernel](np.arange(x.period // 2 + x.is_periodic) * x.spacing)
    field = mean_field.mean_field(values[None, :, None], Grid(Axis(-1.0, 1.0, 4), x), 1)
    rng, shapes = np.random.default_rng(1), [1 + 0 * x.centres, np.exp(-15 * (x.centres - 4) ** 2), x.centres < 0.5]
    rows = np.array([*shapes, np.where(x.centres < 1, 1, 1e-200), 10 ** rng.uniform(-250, 0, x.cells)])
    rows *= rng.uniform(-0.5, 1, rows.shape)
    matrix = values[x.cells_apart()] / values.max()
    assert field.plans
    error = np.abs(field.convolve(rows[:, None].copy())[:, 0] - rows @ matrix)
    assert (error <= 2e-12 * (np.abs(rows) @ matrix) + 1e-300).all()


@pytest.mark.parametrize("seed", range(20))
def test_any_toeplitz_matrix_is_multiplied(seed):
    rng = np.random.default_rng(seed)
    cells = int(rng.choice([2, 15, 16, 17, 255, 256, 257, rng.integers(3, 700)]))
    sums = cells + rng.integers(-1, 13)
    z = np.arange(1 - cells, sums) / cells
    entries = np.polyval(rng.normal(size=4), z) * np.exp(rng.normal(0, 9) * z) * (np.abs(z - rng.random()) < 0.7)
    line = rng.normal(size=max(cells, sums))
    matrix, given = scipy.linalg.toeplitz(entries[cells - 1 :], entries[cells - 1 :: -1]), line[:cells].copy()
    multipole.multiply(multipole.plan_for(entries, cells, np.abs(entries)), line, multipole.scratch_for(cells))
    assert (np.abs(line[:sums] - matrix @ given) <= 2e-12 * (np.abs(matrix) @ np.abs(given))).all()


def test_a_line_longer_than_the_largest_fitted_block_is_summed_and_leaves_no_trace():
    cells = 40_000
    entries = np.exp(-np.abs(np.arange(1 - cells, cells)) / 3000)
    plan, scratch, line = multipole.plan_for(entries, cells, entries), multipole.scratch_for(cells), np.ones(cells)
    line[7] = np.nan
    multipole.multiply(plan, line, scratch)
    assert np.isnan(line).all()
    line[:] = 1
    multipole.multiply(plan, line, scratch)
    one_side = np.cumsum(entries[cells - 1 :])
    np.testing.assert_allclose(line, one_side + one_side[::-1] - 1, rtol=1e-12)


@pytest.mark.parametrize("order", [2, pytest.param(4, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize(
    "changes",
    [
        {"model.kernel": "r < 1.5 + theta"},  # the reach of one sample is short
        {"grid.x.boundary": "reflecting", "model.initial": "exp(-40*x**2 - (w - 1)**2)"},
        {
            "model": {"name": "custom", "diffusion": 0.3, "initial": "exp(-(w - x/4)**2)", "kernel": "1/(1 + r)"}
            | {"interaction": "exp(-(w - ws)**2)"}
        },
    ],
)
def test_a_run_is_that_of_the_direct_sum(changes, order, monkeypatch):
    case = {"grid.x.cells": 800, "grid.w.cells": 8, "time": {"end": 0.02, "step": 0.01}}, changes, scheme(order=order)
    fast = solve(*case)
    monkeypatch.setattr(mean_field, "LONGEST_DIRECT_REACH", 800)
    assert_same_statistics(fast, solve(*case), insights=False)


@pytest.mark.parametrize(
    ("text", "is_by_offset"),
    [
        ("(1 + lambda) * (abs(w - ws) < 0.5 + lambda)", True),
        ("exp(-(0.1 + ws - w)**2) / (1 + (w/2 - 0.5*ws)**2)", True),
        ("1 + (ws > w) + (w - 1 < ws < w + 1) + max(w, ws) - min(ws, w)", True),
        ("abs(w + ws)", False),
        ("abs(w - 2*ws)", False),
        ("abs(w) - abs(ws)", False),
        ("w * (w - ws)", False),
        ("w > 0", False),
        ("w - ws < w", False),
        ("max(w, 0) - ws", False),
        ("w*lambda - ws", False),
        ("1/w - 1/ws", False),
        ("where(w, 1, 2) + w - ws", False),
        (lambda w, ws: w - ws, False),
    ],
)
def test_only_what_is_surely_by_offset_is_taken_for_it(text, is_by_offset):
    assert Expression.parse(text, "model.interaction", ["w", "ws", "lambda"]).is_by_offset() == is_by_offset


def _plan(cells, model, *changes):
    grid = {"w": {"min": -1, "max": 1, "cells": cells}}
    model = {"name": "custom", "diffusion": 0.1, "initial": "exp(-(w - 0.3)**2)"} | model
    return Plan(Case.from_tables(small({"model": model, "grid": grid}, *changes)))


VARYING = "0.1 * (1 - w**2)**2"
PAIRS = [
    {"interaction": "abs(w - ws) < 0.43", "diffusion": VARYING},
    {"interaction": "exp(-20*(w - ws)**2) + (ws > w)", "diffusion": "0.1 + w**2 + (w > 0.21)"},
    {"interaction": "abs(w - ws)**-1.5", "diffusion": "1 + w/2"},
    {"potential": "abs(z)**3"},
    {"potential": "z**4/4 - z**2/2", "interaction": "1/(1 + (w - ws)**2)", "diffusion": "1 + w/2"},
    {"potential": "-log(abs(z))", "diffusion": "1 + w/2"},
    {"potential": "1 - exp(-z**2)", "diffusion": "1 - w**2"},
    {"interaction": "0.1*(abs(w - ws) < 0.43)", "diffusion": "1 - w**2"},
    {"interaction": "1e-3*exp(-(w - ws)**2)", "diffusion": "(1 + w)**2", "drift": "(w + 1)*(w + 1)"},
]


@pytest.mark.parametrize("model", PAIRS, ids=str)
def test_the_plans_hold_the_dense_matrix(model):
    plan = _plan(310, model)
    equation = plan.discretisation.equation
    pairs = equation.interaction
    dense = replace(pairs, layout=pairs.layout._replace(is_by_offset=False), shared_matrices={})
    plans, matrix = (
        Tables(replace(equation, interaction=own), plan.case.scheme).profiles(0)[1] for own in (pairs, dense)
    )
    assert offsets.are_plans(plans)
    assert isinstance(equation.grid.w, NodalAxis) == (model in PAIRS[-3:])
    tolerance = 2e-11 * np.abs(matrix).max()  # a potential's slopes have that much round-off
    np.testing.assert_allclose(offsets.multiply(plans, np.eye(310)[None])[0].T, matrix[0, 0, :, :, 0], 0, tolerance)
    np.testing.assert_allclose(extreme_entries(plans, 310), extreme_entries(matrix, 310), 0, tolerance)


@pytest.mark.parametrize("model", PAIRS[::4], ids=str)
def test_set_up_takes_memory_in_proportion_to_the_cells(model):
    plan = _plan(12_000, model, {"time.step": 0.1})
    assert Tables(plan.discretisation.equation, plan.case.scheme).profiles(0)[1].size < 100 * 12_000


IN_SPACE = {"grid.x": {"min": 0, "max": 1, "cells": 3}, "model.kernel": "exp(-r)"}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        scheme(order=4),
        scheme(stepper="ssprk2") | {"time": {"end": 0.0002}},
        method("m3c", samples=3, equilibrium_samples=4),
        method("galerkin", degree=1),
        IN_SPACE | {"model.diffusion": "0.1 + (w - x)**2/9", "model.initial": "exp(-(w - x)**2)"},
    ],
    ids=str,
)
def test_a_run_is_that_of_the_dense_matrix(changes):
    def opaque(w, ws, theta):
        return np.exp(-(2 + theta) * (w - ws) ** 2)

    case = {"time": {"end": 0.1, "step": 0.05}, "method.nodes": 2}, changes
    fast, dense = (
        custom(*case, w=(-1, 1, 310), interaction=own, diffusion=VARYING)
        for own in ("exp(-(2 + theta) * (w - ws)**2)", opaque)
    )
    assert_same_statistics(fast, dense, 1e-11, insights=False)


def test_the_free_energy_of_a_potential_is_that_of_the_direct_sum(monkeypatch):
    def energy():
        result = custom({"time.step": 0.1}, w=(-2, 2, 310), end=0.1, potential="abs(z)**(3 + theta)", diffusion=0.2)
        return result.observables["free_energy"].mean

    fast = energy()
    monkeypatch.setattr("kinuq_hpc.models.diagnostics.MOST_CELLS_OF_A_DENSE_MATRIX", 310)
    np.testing.assert_allclose(fast, energy(), rtol=1e-12)
