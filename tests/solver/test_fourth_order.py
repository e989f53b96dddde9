"""scheme.order = 4 against exact solutions: its orders, its steady states, and what it falls back to."""

import numpy as np
import pytest
from scipy.stats import norm

from kinuq_hpc import InputError

from ..exact import Bump, kinetic_solution, opinion_steady_state
from ..plane import CERTAIN, axis, planar
from ..support import (
    ESTIMATED,
    EVERY_METHOD,
    HOMOGENEOUS,
    LOPSIDED,
    assert_same_statistics,
    bundled,
    custom,
    fitted_order,
    method,
    scheme,
    solve,
    solve_in_stages,
)
from .test_plane import FIRST, SECOND, periodic

FOURTH, ONE_SOLVE = scheme(order=4), {"random": {}, "method.nodes": 1}


def once(steps, end=1, **keys):
    return custom(ONE_SOLVE, FOURTH, {"time": {"end": end, "step": end / steps}}, **keys)


def distance(f, exact):
    return np.abs(f - exact).sum() / exact.sum()


def between_walls(w, t):
    """Under the drift 1 and the diffusion 1/2 on [0, 1]: the steady state, and the slowest mode, which has no mass."""
    mode = np.exp(-w) * (np.cos(np.pi * w) - np.sin(np.pi * w) / np.pi) * np.exp(-(np.pi**2 + 1) * t / 2)
    return (np.exp(-2 * w) + mode / 4) / ((1 - np.exp(-2)) / 2)


def bump(mean, variance):
    return lambda w, t: norm.pdf(w, mean(t), np.sqrt(variance(t)))


GAUSSIAN = "exp(-(w - 0.5)**2 / 0.5)"
# Each has its range of w, its keys, and f(w, t).
DIFFUSIVE = {
    "f is large at the ends": (
        (0, 1),
        {"drift": 1, "diffusion": 0.5, "initial": "exp(-2*w) + exp(-w) * (cos(pi*w) - sin(pi*w)/pi) / 4"},
        between_walls,
    ),
    "D varies": (  # asinh(w) moves as Brown's particle does
        (-9, 14),
        {
            "drift": "-w/20",
            "diffusion": "(1 + w**2)/20",
            "initial": "exp(-(log(w + hypot(1, w)) - 0.3)**2/0.2) / hypot(1, w)",
        },
        lambda w, t: norm.pdf(np.arcsinh(w), 0.3, np.sqrt(0.1 + t / 10)) / np.hypot(1, w),
    ),
    "the drift bends": (  # Benes's process
        (-7, 8),
        {"drift": "-1.2*tanh(2*w)", "diffusion": 0.3, "initial": f"cosh(2*w) * {GAUSSIAN}"},
        lambda w, t: sum(
            norm.pdf(w, 0.5 + side * (0.5 + 1.2 * t), np.sqrt(0.25 + 0.6 * t)) * np.exp(side) / (2 * np.cosh(1))
            for side in (-1, 1)
        ),
    ),
    "a force in t": (
        (-4, 5),
        {"drift": "-cos(3*t)", "diffusion": "0.2*t + 0.1", "initial": GAUSSIAN},
        bump(lambda t: 0.5 + np.sin(3 * t) / 3, lambda t: 0.25 + 0.2 * t + 0.2 * t**2),
    ),
    "an interaction": (
        (-4, 5),
        {"interaction": 1, "diffusion": 0.4, "initial": GAUSSIAN},
        bump(lambda t: 0.5, lambda t: 0.4 - 0.15 * np.exp(-2 * t)),
    ),
    "a potential": (
        (-4, 5),
        {"potential": "z**2/2", "drift": -1, "diffusion": 0.4, "initial": GAUSSIAN},
        bump(lambda t: 0.5 + t, lambda t: 0.4 - 0.15 * np.exp(-2 * t)),
    ),
}
WITHOUT_NOISE = {
    "carried": ("-1", bump(lambda t: 0.5 + t, lambda t: 0.25)),
    "squeezed": ("w/2", bump(lambda t: 0.5 * np.exp(-t / 2), lambda t: 0.25 * np.exp(-t))),
    "parted": ("-w/2", bump(lambda t: 0.5 * np.exp(t / 2), lambda t: 0.25 * np.exp(t))),
}


@pytest.mark.parametrize("name", DIFFUSIVE)
def test_the_order_in_w_is_six_but_four_at_the_ends(name):
    (w, model, exact), sizes = DIFFUSIVE[name], np.array([60, 90, 135]) * (2 if name == "D varies" else 1)
    results = [once(200, end=0.5, w=(*w, int(cells)), **model) for cells in sizes]
    order = fitted_order(sizes, [distance(own.mean[-1], exact(own.w, 0.5)) for own in results])
    assert order > (3.8 if name == "f is large at the ends" else 5.7)


@pytest.mark.parametrize("name", WITHOUT_NOISE)
def test_without_noise_the_order_is_three_and_f_is_not_heated(name):
    (drift, exact), sizes = WITHOUT_NOISE[name], (160, 320, 640)
    results = [once(cells // 4, w=(-5, 6.1, cells), drift=drift, diffusion=0, initial=GAUSSIAN) for cells in sizes]
    assert fitted_order(sizes, [distance(own.mean[-1], exact(own.w, 1)) for own in results]) > 2.9
    w, true = results[0].w, exact(results[0].w, 1)
    assert results[0].observables["w_variance"].mean[-1] == pytest.approx(np.cov(w, aweights=true, ddof=0), rel=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        {"name": "swarming", "alpha": 0.2, "diffusion": 0.3},
        {"name": "swarming", "alpha": "0.2 * (1 + sin(3*t))", "diffusion": "0.3 + t/10 + w**2/50"},
        {"name": "linear", "mean": 0, "temperature": 0.3},
        {"name": "custom", "drift": "w - sin(w - t)/2", "diffusion": 0.3},
        {"name": "custom", "interaction": "(1 + t) * exp(-(w - ws)**2)", "potential": "t*cos(z)", "diffusion": 0.3},
        {"name": "custom", "drift": "w + sign(w - 0.1)/9", "diffusion": 0.3},
    ],
)
def test_the_order_in_time_is_four(model):
    """A part of the cells' error goes as dt dw^4. So they are fine; or, for a costly matrix, too few to have it."""
    grid = {"grid.w": axis(-1.5, 1.5, 9)} if "potential" in model else {"grid.w.cells": 400}
    case, counts = (ONE_SOLVE, FOURTH, {"model": model}, HOMOGENEOUS, grid), (8, 16, 32)
    finals = [solve(*case, {"time": {"end": 1, "step": 1 / steps}}).mean[-1] for steps in (*counts, 64)]
    assert fitted_order(counts, np.abs(np.diff(finals, axis=0)).sum(axis=1)) > 3.7


@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_the_exact_kinetic_solution_is_met_at_fourth_order(boundary):
    """Between walls it is that of a bump and its mirror image, on a line twice as long."""
    own, sizes, errors = Bump(1, 2.5, 1.0, 0.16, 0.25), (40, 80, 160), []
    images = [own._replace(x=x) for x in (2.5, 7.5, -2.5)]
    if boundary == "periodic":
        model, bumps, period = {"name": "swarming", "alpha": 0, "kernel": 1, "diffusion": 0.2}, [own], 5
    else:
        model, bumps, period = {"name": "linear", "mean": 0, "temperature": 0.2}, [own, own._replace(x=-2.5, w=-1)], 10
    for cells in sizes:
        grid = {"x": axis(0, 5, cells) | {"boundary": boundary}, "w": axis(-4.5, 4.5, cells)}
        initial = {"initial": " + ".join(image.expression() for image in images)}
        result = solve(
            ONE_SOLVE, FOURTH, {"model": model | initial, "grid": grid, "time": {"end": 3, "step": 12 / cells}}
        )
        errors.append(distance(result.mean[-1], kinetic_solution(bumps, 0.2, 3, result.x, result.w, period)))
    assert fitted_order(sizes, errors) > 3.8
    assert errors[-1] < 1e-5


def test_the_product_of_exact_kinetic_solutions_is_met_at_fourth_order():
    sizes, errors = (16, 24, 32), []
    model = {"name": "swarming", "alpha": 0, "kernel": 1, "diffusion": 0.4}
    model["initial"] = f"{periodic(FIRST, 1)} * {periodic(SECOND, 2)}"
    for cells in sizes:
        grid = dict.fromkeys(("x1", "x2"), axis(0, 7, cells // 2)) | dict.fromkeys(("w1", "w2"), axis(-4, 4, cells))
        case = {"model": model, "grid": grid, "time": {"end": 1, "step": 8 / cells}}
        result = planar(CERTAIN, FOURTH, ESTIMATED, case)
        first, second = (kinetic_solution([own], 0.4, 1, result.x1, result.w1, 7) for own in (FIRST, SECOND))
        errors.append(distance(result.mean[-1], np.einsum("ac,bd->abcd", first, second)))
        assert errors[-1] < result.total_error[-1] < 10 * errors[-1]
    assert fitted_order(sizes, errors) > 3.8


@pytest.mark.parametrize(
    "model",
    [
        {"name": "swarming", "alpha": "(1 + t)/9", "kernel": "exp(-r**2)", "diffusion": "0.4 + 0.1*cos(pi*x1/2)"},
        {"name": "custom", "drift": ["w1 - w2", "w2 + sin(w1 - t)"], "interaction": 1, "diffusion": "0.5 + w1**2/20"},
    ],
    ids=lambda model: model["name"],
)
def test_sweeps_that_do_not_commute_are_of_fourth_order_in_time(model):
    """On nine cells the flux has no wide part, whose error goes as dt dw^4."""
    initial = "(3 + cos(pi*x1/2)) * exp(-(w1 - 0.5)**2 - (w2 + sin(pi*x1/2)/3)**2)"
    grid = {"x1": axis(0, 4, 32), "w1": axis(-2, 2, 9), "w2": axis(-2, 2, 9)}
    case = CERTAIN, FOURTH, {"model": model | {"initial": initial}, "grid": grid}
    means = [planar(*case, {"time": {"end": 0.2, "step": 0.2 / steps}}).mean[-1] for steps in (4, 8, 16)]
    assert np.log2(np.abs(means[1] - means[0]).sum() / np.abs(means[2] - means[1]).sum()) > 3.5


@pytest.mark.parametrize("seed", range(24))
def test_a_steady_state_stays_for_any_step(seed):
    """With B = D V' - D', it is exp(-V)."""
    rng = np.random.default_rng(seed)
    (a, b), c, size = rng.uniform(-3, 3, 2), rng.choice([0, 0.8]), 10 ** rng.uniform(-6, 3)
    potential, slope = f"{a}*w + {b}*cos(2*w) + w**2", f"{a} - 2*{b}*sin(2*w) + 2*w"
    diffusion, step = f"{size} * (1 + {c}*sin(w))", 10 ** rng.uniform(-3, 9 if seed % 2 else 0) / size
    result = once(
        30,
        end=30 * step,
        w=(-2, 2, int(rng.integers(8, 60))),
        x=None if seed % 2 else (0, step, 7),
        drift=f"{diffusion} * ({slope}) - {size * c}*cos(w)",
        diffusion=diffusion,
        initial=f"exp(-({potential}))",
    )
    np.testing.assert_allclose(result.mean[-1], result.mean[0], rtol=0, atol=1e-12 * result.mean.max())


@pytest.mark.parametrize("step", [0.5, 5, 1e4])
def test_long_steps_reach_the_flock_of_the_known_speed(step):
    flock = {"model.alpha": 1, "model.diffusion": 0.3, "time": {"end": 200 * step, "step": step}}
    result = solve(HOMOGENEOUS, ONE_SOLVE, FOURTH, flock)
    assert result.observables["w_mean"].mean[-1] == pytest.approx(0.705495, abs=1e-6)


@pytest.mark.parametrize("step", [1.4, 2, 3.29, 7])
def test_long_steps_let_ripples_in_x_die_out(step):
    case = {"random": {}, "model.diffusion": 0.19, "grid.x.cells": 136, "grid.w.cells": 30, "accuracy.estimate": False}
    density = (
        bundled("swarming", case, method("collocation"), FOURTH, {"time": {"end": 250, "step": step}}).mean[-1].sum(1)
    )
    assert np.ptp(density) < 1e-6 * density.mean()


def test_opinions_reach_their_exact_steady_state():
    model = {"name": "opinion", "sigma2": 0.2, "initial": "(1 - w**2)**6"}
    result = solve(ONE_SOLVE, FOURTH, {"model": model, "grid": {"w": axis(-1, 1, 40)}, "time": {"end": 40, "step": 1}})
    exact = opinion_steady_state(result.w, 0, 1, 0.2)
    assert distance(result.mean[-1] / result.mean[-1].sum(), exact / exact.sum()) < 1e-12


def test_the_mass_does_not_drift_under_constant_factors():
    assert once(3000, w=(-4, 4, 200), drift=1, diffusion=0.1).mass_error.max() < 1e-13


def test_a_symmetric_f_stays_so_where_its_sign_is_restored():
    result = once(3, w=(-3, 3, 30), x=(-2, 2, 20), drift="w**3", diffusion=0.01, initial="(abs(w) < 2) * (abs(x) < 1)")
    assert result.f_min[-1] >= 0
    np.testing.assert_allclose(result.mean[-1], result.mean[-1, ::-1, ::-1], rtol=0, atol=1e-12)


@pytest.mark.parametrize(("initial", "most"), [("3 + sin(pi*x/5)", 1e-9), ("1 + (abs(x - 5) < 2)", 0.05)])
def test_free_streaming_is_stable_whatever_the_shift(initial, most):
    result = once(40, end=30.8, w=(-2, 2, 97), x=(0, 10, 100), diffusion=0, initial=initial)
    assert result.mean.max() / result.mean.min() < 2.002
    assert np.abs(result.mean[-1].std(axis=0) / result.mean[0].std(axis=0) - 1).max() < most


def test_a_jump_without_noise_is_carried_better_than_at_second_order():
    keys, errors = {"w": (-3, 3, 120), "drift": -1, "diffusion": 0, "initial": "abs(w + 1) < 0.5"}, []
    for result in (custom(ONE_SOLVE, end=2, **keys), once(40, end=2, **keys)):
        errors.append(distance(result.mean[-1], 1.0 * (np.abs(result.w - 1) < 0.5)))
    assert errors[1] < errors[0] / 2
    assert 0 <= result.f_min[-1] <= result.mean[-1].max() < 1.1
    assert result.observables["w_mean"].mean[-1] == pytest.approx(1, abs=5e-3)


def test_a_bump_under_weak_noise_gets_its_spread_on_the_cases_own_grid():
    law = {"random": {"D": {"distribution": "uniform", "low": 0.001, "high": 0.019}}}
    result = custom(law, FOURTH, w=(-5, 5, 100), end=4, drift=-1, diffusion="D", initial="exp(-(w + 2)**2 / 0.08)")
    variance = result.observables["w_variance"]
    assert variance.mean[-1] == pytest.approx(0.04 + 8 * 0.01, rel=0.1)
    assert np.sqrt(variance.variance[-1]) == pytest.approx(8 * 0.018 / np.sqrt(12), rel=0.1)


def test_agents_escape_from_a_double_well_at_the_known_rate():
    grid = {"x": axis(-2.2, 2.2, 96) | {"boundary": "reflecting"}, "w": axis(-2, 2, 96)}
    initial = "exp(-(w**2/2 + x**4/4 - x**2/2)/0.1) * (x < 0)"
    case = {"grid": grid, "time": {"end": 60, "outputs": [30]}, "observables": {"X": "x", "T": "w**2"}}
    result = custom(ONE_SOLVE, FOURTH, case, drift="0.1*w + x**3 - x", diffusion=0.01, initial=initial)
    position = result.observables["X"].mean
    assert np.log(position[1] / position[2]) / 30 == pytest.approx(0.01322, rel=0.1)
    assert result.observables["T"].mean[-1] == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("case", [own for own in EVERY_METHOD if "galerkin" not in own["method"]["name"]])
def test_every_estimator_resumes_to_the_same_result(case, tmp_path):
    case = LOPSIDED, FOURTH, case, {"time.step": 0.25}
    assert_same_statistics(solve_in_stages(*case, output=tmp_path / "out.h5"), solve(*case))


@pytest.mark.parametrize("model", [LOPSIDED, {"model": {"name": "linear", "temperature": "2 + theta", "initial": "1"}}])
def test_a_sample_does_not_depend_on_its_batch(model, monkeypatch):
    case = model, FOURTH, method("mc", samples=7)
    together = solve(*case)
    monkeypatch.setattr("kinuq_hpc.forward_map.memory._CELLS_IN_A_BATCH", {4: 1})
    assert_same_statistics(solve(*case), together)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (scheme(order=3), "scheme.order: choose 2 or 4"),
        (scheme(order=4, stepper="ssprk3"), "scheme.stepper: ssprk3 is for scheme.order = 2"),
        (scheme(order=4, flux="central"), "scheme.flux: central does not work with scheme.order = 4"),
        (method("galerkin"), "method.name: galerkin does not work with scheme.order = 4"),
    ],
)
def test_what_cannot_be_of_fourth_order_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        solve(FOURTH, change)
