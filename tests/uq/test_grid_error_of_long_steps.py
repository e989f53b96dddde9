"""The estimate of the grid's error at the fourth order and under adaptive steps, against exact solutions."""

import numpy as np
import pytest
from scipy import stats

from kinuq_hpc.case.case import Case
from kinuq_hpc.study.plan import Plan
from kinuq_hpc.uq.grid_error.ladder import Ladder
from kinuq_hpc.uq.grid_error.richardson import Richardson

from ..exact import Bump, kinetic_solution
from ..support import ESTIMATED, HOMOGENEOUS, assert_same_statistics, custom, scheme, small, solve, solve_in_stages
from .test_grid_error import CERTAIN, assert_holds_tightly, relaxing, variance_at

FOURTH = scheme(order=4)
TIMES = {
    "default": {"every": 0.5},
    "dense": {"every": 0.02},
    "one step to each output": {"outputs": [0.05, 0.2, 0.5], "step": 0.5},
    "four steps": {"step": 0.25},
    "adaptive": {"end": 6, "outputs": [0.3, 1.5], "step": "adaptive"},
}


def assert_states_its_error(result):
    t, found = result.t[1:], result.observables["w_variance"]
    f = stats.norm.pdf(result.w, np.exp(-t)[:, None] / 2, np.sqrt(variance_at(t, 0.4))[:, None])
    assert result.warnings == ()
    assert np.all(np.abs(found.mean[1:] - variance_at(t, 0.4)) <= found.total_error[1:])
    assert_holds_tightly(result.total_error[1:], np.abs(result.mean[1:] - f).sum(axis=1) / f.sum(axis=1))


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("first_ratio", [1.5, 4 / 3])
def test_a_power_law_is_bounded_on_nearer_grids(order, first_ratio):
    errors = np.array([[1], [first_ratio], [2.25]]) ** order
    bound = Richardson(1.5, 1.5, 4).bound(
        errors[0] - errors[1], errors[1] - errors[2], first_ratio=np.array(first_ratio)
    )
    assert bound == pytest.approx(1.6) if first_ratio == 1.5 else 1 / 2 < bound < 4


@pytest.mark.parametrize("cells", [40, 300])
@pytest.mark.parametrize("time", TIMES)
def test_a_run_of_fourth_order_states_its_error(cells, time):
    changes = CERTAIN, FOURTH, {"time": {"end": 1} | TIMES[time]}
    assert_states_its_error(relaxing(*changes, cells=cells, extent=5, diffusion=0.4))


def test_adaptive_steps_of_second_order_state_their_error():
    assert_states_its_error(relaxing(CERTAIN, {"time": TIMES["adaptive"]}, diffusion=0.4))


def test_an_error_near_round_off_is_still_tight():
    result = relaxing(CERTAIN, FOURTH, cells=1500, extent=5, diffusion=0.4)
    assert_states_its_error(result)
    assert result.total_error[-1] < 1e-8


@pytest.mark.parametrize(("x", "w", "steps", "excess"), [(30, 90, 20, np.inf), (80, 36, 20, 5), (80, 120, 4, 5)])
def test_the_error_is_stated_whichever_of_x_w_and_t_leads(x, w, steps, excess):
    """That in x falls far faster than the order which is believed, so its bound is not tight."""
    keys = {"drift": "w", "diffusion": 0.2, "initial": "exp(-2*(x - 5)**2 - 2*w**2)"}
    result = custom(ESTIMATED, CERTAIN, FOURTH, {"time.step": 3 / steps}, w=(-3.5, 3.5, w), x=(0, 10, x), end=3, **keys)
    f = kinetic_solution([Bump(1, 5, 0, 0.25, 0.25)], 0.2, 3, result.x, result.w, period=10)
    assert result.warnings == ()
    assert_holds_tightly(result.total_error[-1], np.abs(result.mean[-1] - f).sum() / f.sum(), excess)


def test_refined_steps_survive_every_stop(tmp_path):
    case = HOMOGENEOUS, FOURTH, ESTIMATED, {"time": {"end": 1, "step": 0.25, "outputs": [0.25]}}
    assert_same_statistics(solve_in_stages(*case, output=tmp_path / "out.h5"), solve(*case))


@pytest.mark.parametrize("order", [2, 4])
def test_every_compared_stretch_changes_its_steps(order):
    """With the same steps on all grids, their error would go unseen."""
    rng = np.random.default_rng(order)
    for _ in range(20):
        outputs = np.cumsum(10 ** rng.uniform(-2, 0, rng.integers(1, 12))).round(3).tolist()
        starts = [0, *np.sort(rng.uniform(0, outputs[-1], 2)).tolist()]
        time = {"end": outputs[-1], "outputs": outputs, "step": [[start, 10 ** rng.uniform(-2, 0)] for start in starts]}
        ladder = Ladder(Plan(Case.from_tables(small(HOMOGENEOUS, scheme(order=order), {"time": time}))).discretisation)
        own, first, second = (np.array(grid.timeline.steps_to_outputs) for grid in ladder.discretisations)
        own, first, second, is_refined = *map(np.diff, (own[ladder.outputs], first, second)), ladder.is_refined[1:]
        assert np.where(is_refined, (own < first) & (first == second), (own > first) & (first > second)).all()
        assert (own / first >= 4 / 3)[~is_refined].all()


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("cells", [32, 100, 1600])
def test_a_bump_among_the_cells_beside_a_node_is_not_hidden(order, cells):
    """Geometric Brownian motion from about w = 1, on a range that is far too wide."""
    keys = {"drift": "0.15*w", "diffusion": "0.045*w**2", "initial": "exp(-log(w + 1e-300)**2/0.08) / (w + 1e-300)"}
    result = custom(ESTIMATED, CERTAIN, scheme(order=order), w=(0, 50, cells), end=1, **keys)
    masses = np.diff(stats.lognorm(np.sqrt(0.13), scale=np.exp(-0.195)).cdf(np.linspace(0, 50, cells + 1)))
    error = np.abs(result.mean[-1] * 50 / cells - masses).sum()
    assert error < result.total_error[-1] or any("too coarse" in warning for warning in result.warnings)


def test_a_dozen_cells_of_fourth_order_are_called_too_coarse():
    keys = {"drift": "1.034*w", "diffusion": 0.03, "initial": "exp(-(w - 0.288)**2/0.172)"}
    result = custom(ESTIMATED, CERTAIN, FOURTH, w=(-2.3, 2.3, 12), end=0.339, **keys)
    assert any("too coarse" in warning for warning in result.warnings)
