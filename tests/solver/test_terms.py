"""Terms with amplitudes and moments, against a literal step, exact moments, and the same terms written opaquely."""

from contextlib import closing

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from kinuq_hpc.case.expression import Expression
from kinuq_hpc.equation.equation import Equation, Moment, Term
from kinuq_hpc.equation.function import ONE, constant, coordinate
from kinuq_hpc.equation.mass import MassBalance
from kinuq_hpc.grid import Axis, Grid
from kinuq_hpc.scheme import Scheme
from kinuq_hpc.solver.batch import Batch
from kinuq_hpc.solver.linear.systems import LinearSolver
from kinuq_hpc.solver.solver import Solver
from kinuq_hpc.solver.tables import Tables
from kinuq_hpc.solver.timeline import Segment

from ..literal import euler_step
from ..plane import PLANE
from ..support import HOMOGENEOUS, SMALL, assert_same_statistics, fitted_order, method, periodic, scheme, solve
from ..thermostat import thermostat

DEFAULT = Scheme("chang-cooper", "gauss", "patankar2", "semi-lagrangian")
GEOMETRIES = {
    "homogeneous": {"grid": HOMOGENEOUS["grid"]},
    "ring": {},
    "walls": {"grid.x.boundary": "reflecting"},
    "plane": {"grid": PLANE["grid"]},
}
SCHEMES = [{}, {"stepper": "semi-implicit"}, {"stepper": "ssprk3"}, {"flux": "entropic"}, {"flux": "central"}]


def opaque(text, names):
    """The same function as a callable, whose factors cannot be seen."""
    expression = Expression.parse(text, "", names)
    return lambda **place: expression(place)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.slow_cases
def test_factors_in_t_give_what_tabulating_at_every_step_gives(seed):
    rng, geometry = np.random.default_rng(seed), list(GEOMETRIES)[seed % 4]
    x, w = {"homogeneous": ([], ["w"]), "plane": (["x1", "x2"], ["w1", "w2"])}.get(geometry, (["x"], ["w"]))

    def factor(*names):
        return f"(1 + sin(1 + {' + '.join(rng.choice(names, 2))})/2)"

    texts = {
        "drift": [f"{own}*{factor(*w, *x)}*{factor('t', 'theta')} - cos(3*t)/{factor(*x, 't')}" for own in w],
        "interaction": f"{factor('t')}*{factor('theta', *x)}",
        "diffusion": f"0.3*{factor('t', 'theta', *x)}",
    }
    names = [*x, *w, "t", "theta"]
    callables = {
        "drift": [opaque(text, names) for text in texts["drift"]],
        "diffusion": opaque(texts["diffusion"], names),
    }
    keys = {} if geometry == "plane" else SCHEMES[seed // 4 % 5]
    initial = f"exp({w[0]} - {'**2 - '.join(w)}**2) * {factor(*x, 'theta')}"
    results = []
    for values in (texts, texts | callables):
        model = {"name": "custom", "initial": initial, **values}
        model["drift"] = model["drift"] if geometry == "plane" else model["drift"][0]
        time = {"end": 0.1, "step": 0.002} if keys.get("stepper") == "ssprk3" else {"end": 0.5, "step": 0.05}
        results.append(solve(GEOMETRIES[geometry], {"model": model, "time": time}, scheme(**keys)))
    assert_same_statistics(*results)


@pytest.mark.parametrize("geometry", ["ring", "walls", "plane"])
@pytest.mark.parametrize("nodes", [1, 2])
def test_the_loop_gives_the_same_as_python_where_a_matrix_is_assembled(geometry, nodes):
    in_time = {"model.alpha": "1 + sin(3*t)", "model.diffusion": "0.3 + theta/10 + t", "method.nodes": nodes}
    changes = PLANE if geometry == "plane" else GEOMETRIES[geometry], in_time, {"time": {"end": 0.2}}
    assert_same_statistics(solve(*changes, petsc="-pc_type lu"), solve(*changes))


@pytest.mark.parametrize(("drift", "is_retabulated"), [("w*(1 + t) - sin(x - t)", False), ("sin(w - t)", True)])
def test_only_a_profile_in_t_is_integrated_again(drift, is_retabulated, monkeypatch):
    calls, integrated = [], Tables._integrated
    monkeypatch.setattr(Tables, "_integrated", lambda *arguments: calls.append(1) or integrated(*arguments))
    counts = []
    for step in (0.1, 0.01):
        solve({"model": {"name": "custom", "drift": drift, "diffusion": "0.3 + t", "initial": 1}, "time.step": step})
        counts.append(len(calls) - sum(counts))
    assert (counts[1] > counts[0]) == is_retabulated


def test_a_factor_that_turns_invalid_between_the_sampled_times_is_named():
    model = {"name": "custom", "drift": "w*sqrt((t - 0.3)*(t - 0.35))", "diffusion": 0.3, "initial": 1}
    with pytest.raises(RuntimeError, match=r"model\.drift: is not finite \(nan\) at t = 0\.3[0-4]"):
        solve({"model": model, "time.step": 0.01})


def test_two_moments_with_a_kernel_take_the_literal_step(monkeypatch):
    """Space is so wide that transport moves nothing to this accuracy."""
    keys = {
        "gain": "1 + x/4e6",
        "push": "w/3 + 1",
        "kernel": "1 + cos(pi*r/2e6)/2",
        "initial": "exp(w*sin(x/1e6) - w**2)",
    }
    grid = {"grid.x": {"min": 0, "max": 4e6, "cells": 8}}
    changes = {"random": {}, "time": {"end": 1e-3, "step": 1e-3}}, scheme(stepper="euler", quadrature="midpoint")
    result = solve(thermostat(monkeypatch, **keys), grid, *changes)
    x, w, f = result.x, result.w, result.mean[0]
    weights = (1 + np.cos(np.pi * np.subtract.outer(x, x) / 2e6) / 2) * (x[1] - x[0]) * (w[1] - w[0])
    energy, wave = weights @ f @ w**2 / (weights @ f.sum(axis=1)), weights @ f @ np.cos(w)

    def drift(x, w):
        return (1 + x / 4e6) * (energy[:, None] - 1) * w + (w / 3 + 1) * wave[:, None]

    expected = euler_step(f, 1e-3, x, w, drift, lambda *_: 0, lambda x, w: 0.5)
    np.testing.assert_allclose(result.mean[1] - f, expected - f, rtol=0, atol=1e-5 * np.abs(expected - f).max())


@pytest.mark.parametrize(
    "changes", [{}, scheme(flux="entropic"), scheme(stepper="ssprk2"), method("galerkin", degree=1)], ids=str
)
def test_a_moment_with_an_amplitude_converges_to_the_exact_energy(changes, monkeypatch):
    def error(cells):
        grid = {"grid": {"w": {"min": -6, "max": 6, "cells": cells}}, "random": {}}
        energy = solve(thermostat(monkeypatch, gain="1 + sin(3*t)"), grid, changes).observables["w_variance"].mean
        exact = solve_ivp(lambda t, m: 1 - 2 * (1 + np.sin(3 * t)) * (m - 1) * m, (0, 1), [0.5], rtol=1e-11, atol=0)
        return abs(energy[-1] - exact.y[0, -1])

    assert fitted_order((80, 160), [error(80), error(160)]) == pytest.approx(2, abs=0.15)


def test_the_equilibrium_of_any_moment_is_where_a_run_ends(monkeypatch):
    model = thermostat(monkeypatch, diffusion="0.5 + theta/10", kernel="exp(-r)", initial=SMALL["model"]["initial"])
    result = solve(model, {"grid.w": {"min": -7, "max": 7, "cells": 70}, "time": {"end": 60}}, method("m3c", samples=3))
    diffusion, weights = np.polynomial.legendre.leggauss(8)
    energy = result.observables["w_variance"]
    assert energy.mean[-1] == pytest.approx(weights @ (1 + np.sqrt(3 + 0.4 * diffusion)) / 4, abs=1e-6)
    assert energy.stderr[-1] < 1e-7


@pytest.mark.parametrize("ends", ["periodic", "reflecting"])
def test_twice_the_mass_gives_twice_the_solution(ends):
    grid, w = Grid(Axis(-3, 3, 16), Axis(0, 4, 14, (ends, ends))), coordinate("w")
    drift = Term(w), Term(-ONE, moment=Moment(w, np.ones((1, 3, 1)), is_normalised=True))
    results = []
    for mass in (1, 2):
        equation = Equation(1, MassBalance(grid, mass), (drift,), constant(0.1))
        batch = Batch(equation, DEFAULT)
        batch.f[:] = mass * np.random.default_rng(0).random(batch.f.shape) ** 9 * 1e-3
        with closing(Solver(equation, DEFAULT, LinearSolver)) as solver:
            solver.advance(batch, Segment(0.0, 0.1, range(9), output=1))
        results.append(batch.f / mass)
    np.testing.assert_allclose(*results, rtol=1e-13)


def test_what_the_solver_assumes_is_refused_where_it_does_not_hold():
    w = Axis(-1, 1, 4)
    with pytest.raises(ValueError, match="closed ends for a velocity"):
        Grid(periodic(-1, 1, 4))
    energy = Term(ONE, moment=Moment(coordinate("w1") ** 2))
    with pytest.raises(NotImplementedError, match="the plane takes the moments of 1, w1 and w2"):
        Batch(Equation(1, MassBalance(Grid(w, w2=w)), ((energy,), ()), ONE), DEFAULT)


def test_a_callable_may_return_a_value_for_each_cell_of_a_line():
    model = {"name": "custom", "diffusion": 0.3, "initial": "exp(-w**2)"}
    drifts = lambda x: (np.arange(12) + 0.5) / 3, "x"
    assert_same_statistics(*(solve({"model": model | {"drift": drift}}) for drift in drifts))
