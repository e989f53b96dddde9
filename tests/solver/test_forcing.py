"""Coefficients and inflow that vary in t. Under the drift w - g(t), the mean obeys m' = g - m."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf

import kinuq_hpc
from kinuq_hpc import InputError
from kinuq_hpc.case.case import Case
from kinuq_hpc.study.plan import Plan

from ..plane import axis
from ..support import method, scheme, small, solve, uniform

PULSE = "20*(1 < t < 1.02)"
AFTER_THE_PULSE = 20 * (np.exp(-0.98) - np.exp(-1))


def pushed(push, end=2, cells=100, **time):
    """The changes that make a case of the push g, which is a text or else a callable for the whole drift."""
    drift = f"w - ({push})" if isinstance(push, str) else push
    return {
        "model": {"name": "custom", "drift": drift, "diffusion": 0.5, "initial": "exp(-w**2)"},
        "grid": {"w": axis(-5, 5, cells)},
        "time": {"end": end, **time},
        "random": {},
        "method": {},
    }


def final_mean(*changes):
    return solve(*changes).observables["w_mean"].mean[-1]


def discretisation(*changes):
    return Plan(Case.from_tables(small(*changes))).discretisation


def box(start, stop, end):
    """The mean at the end, after a unit push from start to stop."""
    return np.exp(stop - end) - np.exp(start - end)


def test_a_yearly_push_averages_to_nothing():
    model = {"drift": "0.04*w - 0.05*cos(2*pi*t)", "diffusion": 0.01, "initial": "exp(-2*w**2)"}
    changes = pushed("0", 50), {"grid.w": axis(-4, 4, 100)}, {f"model.{key}": value for key, value in model.items()}
    assert final_mean(*changes) == pytest.approx(4.38e-5, abs=1e-5)


@pytest.mark.parametrize(
    ("push", "exact"),
    [
        (PULSE, AFTER_THE_PULSE),
        ("where(abs(t - 1.01) < 0.01, 20, 0)", AFTER_THE_PULSE),
        ("10*(sign(t - 1) - sign(t - 1.02))", AFTER_THE_PULSE),
        ("20*(floor(50*t) == 50)", AFTER_THE_PULSE),
        (lambda w, t: w - (20 if 1 < t < 1.02 else 0), AFTER_THE_PULSE),
        (lambda w, t: w - 20 * (t > 1) * (t < 1.02), AFTER_THE_PULSE),
        ("5*(t % 0.5 < 0.01)", sum(5 * box(k / 2, k / 2 + 0.01, 2) for k in range(4))),
        ("ceil(t)/2", box(0, 1, 2) / 2 + box(1, 2, 2)),
        ("20*exp(-((t - 1.3)/1e-3)**2)", 0.02 * np.sqrt(np.pi) * np.exp(-0.7)),
        ("1e-2*exp(-((t - 1.3)/1e-6)**2)", 1e-8 * np.sqrt(np.pi) * np.exp(-0.7)),
        ("10*cos(100*pi*t)**2 - 5", 5 * (1 - np.exp(-2)) / (1 + (200 * np.pi) ** 2)),
    ],
)
def test_a_push_is_found_and_resolved(push, exact):
    assert final_mean(pushed(push)) == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_random_pulses_waves_and_switches_give_the_exact_mean(seed):
    rng = np.random.default_rng(seed)
    (centre, start), (width, stay) = rng.uniform(1, 2.5, 2), 10 ** rng.uniform(-2, -0.5, 2)
    frequency = 10 ** rng.uniform(0, 2)
    push = f"0.1/{width}*exp(-((t - {centre})/{width})**2) + sin({frequency}*t)"
    push += f" - 0.2/{stay}*({start} < t < {start + stay})"
    exact = 0.1 * np.sqrt(np.pi) * np.exp(centre - 3 + width**2 / 4) * (1 + erf((3 - centre) / width - width / 2)) / 2
    exact += quad(lambda t: np.exp(t - 3), 0, 3, weight="sin", wvar=frequency)[0]
    exact -= 0.2 / stay * box(start, start + stay, 3)
    assert final_mean(pushed(push, 3, 200)) == pytest.approx(exact, abs=3e-3)


@pytest.mark.parametrize(
    "changes",
    [
        scheme(stepper="ssprk3"),
        method("galerkin", degree=1),
        method("galerkin", degree=1) | scheme(stepper="ssprk2"),
        method("mlmc", tolerance=1, levels=2),
        {"grid.x": axis(0, 1, 4, boundary="periodic")},
        {"model.drift": f"w - {PULSE} + 0*sin(w*t)"},  # integrated again at each step
    ],
)
def test_every_path_ends_its_steps_on_the_jumps(changes):
    case = pushed(PULSE), {"random.theta": uniform(), "model.diffusion": "0.5 + 0.01*theta", "method.nodes": 2}, changes
    assert final_mean(*case) == pytest.approx(AFTER_THE_PULSE, rel=0.03)


def test_a_pulse_moves_the_mean_in_the_plane():
    model = {"drift": [f"w1 - {PULSE}/4", "w2"], "initial": "exp(-w1**2 - w2**2)"}
    grid = {"grid": {"w1": axis(-4, 4, 60), "w2": axis(-3, 3, 10)}}
    result = solve(pushed("0"), grid, {f"model.{key}": value for key, value in model.items()})
    assert result.observables["w1_mean"].mean[-1] == pytest.approx(AFTER_THE_PULSE / 4, rel=0.02)


@pytest.mark.parametrize("push", ["t > 0.777", "t < 1", "t > 0", "t >= 2", "(t > 0.777 + 0.1*theta)"])
def test_a_given_step_keeps_the_second_order_across_a_jump(push):
    """Only a stage that reads its own side of the jump does, also where that is at an output."""
    inputs = {"random.theta": uniform(), "method.nodes": 3, "accuracy.estimate": False}
    best, *means = (final_mean(pushed(push, cells=40, step=step, every=1), inputs) for step in (0.002, 0.05, 0.0125))
    assert abs(means[1] - best) <= max(abs(means[0] - best) / 10, 1e-12)


def test_a_rate_that_is_large_only_between_the_sampled_times_sets_the_step():
    model = {"name": "swarming", "alpha": "40*sin(pi*t/4)**2", "diffusion": 0.3, "initial": "exp(-2*(w - 0.5)**2)"}
    case = pushed("0", 4, outputs=[0.5, 2]), {"model": model, "grid.w": axis(-3, 3, 60), "accuracy.estimate": False}
    default, fine = solve(*case), solve(*case, {"time.step": 2e-4})
    assert np.abs(default.mean - fine.mean).sum() < 1e-4 * fine.mean.sum()


def test_a_brief_squeeze_gets_short_steps_only_while_it_lasts():
    case = pushed("0", 20, 200, outputs=[1.02]), {"model.drift": "w*(1 + 50*(1 < t < 1.02))"}
    rest = 0.5 / 51
    assert solve(*case).observables["w_variance"].mean[1] == pytest.approx(
        rest + (0.5 - rest) * np.exp(-2.04), rel=0.15
    )
    assert discretisation(*case).timeline.steps < 1.5 * discretisation(pushed("0", 20, 200)).timeline.steps


@pytest.mark.parametrize("pulse", ["(0.3 < t < 0.31)", "exp(-pi*((t - 0.3)/0.01)**2)", "(0.3 < t - 0.1*theta < 0.31)"])
def test_a_pulse_of_inflow_brings_its_mass(pulse):
    """Nothing reaches the far end, and the agents that enter keep their speed."""
    model = {"drift": 0, "diffusion": 0, "initial": "exp(-20*(x - 3)**2 - 20*w**2)", "inflow": f"100*{pulse}*(w > 0)"}
    grid = {"grid": {"x": axis(0, 6, 60, boundary="inflow"), "w": axis(-1, 1, 20)}}
    inputs = {"random.theta": uniform(), "method.nodes": 3}
    result = solve(pushed("0", 1), grid, inputs, {f"model.{key}": value for key, value in model.items()})
    assert result.observables["mass"].mean[-1] == pytest.approx(1.5, abs=2e-3)
    assert result.observables["mass"].variance[-1] < 1e-3**2


@pytest.mark.parametrize(
    "push", ["1 + theta/2 < t < 1.1 + theta/2", lambda w, t, theta: w - (1 + theta / 2 < t) * (t < 1.1 + theta / 2)]
)
def test_the_solution_is_smooth_in_a_random_jump_time(push):
    theta = np.linspace(-0.1, 0.1, 9)
    with kinuq_hpc.forward(small(pushed(push, cells=60), {"random.theta": uniform()})) as model:
        means, alone = (model(theta=some).observables["w_mean"][:, -1] for some in (theta, theta[3]))
    ratios = means / box(1 + theta / 2, 1.1 + theta / 2, 2)
    assert ratios == pytest.approx(1, abs=0.02)
    assert np.ptp(ratios) < 1e-3
    assert alone[0] == pytest.approx(means[3], rel=1e-13)


def test_a_callable_pulse_that_only_the_tail_of_a_law_feels_is_found():
    def drift(w, t, theta):
        return w - 20 * (theta > 0.8) * (t > 1) * (t < 1.02)

    assert discretisation(pushed(drift), {"random.theta": uniform()}).timeline.jumps == (1, 1.02)


def test_a_jump_that_travels_in_x_is_integrated_across():
    """The agents hardly move, so each feels the push from its own time on."""
    grid = {"grid.x": axis(0, 3e6, 3, boundary="periodic")}
    exact = np.mean([box(start, 2, 2) for start in (0.311, 0.933, 1.555)])
    assert final_mean(pushed("t > 0.622e-6*x", cells=200, step=0.05), grid) == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize("push", ["t/4", "sin(t)", "max(t, 1)/4"])
def test_a_slow_forcing_keeps_the_step(push):
    assert discretisation(pushed(push)).timeline == discretisation(pushed("0")).timeline


def test_coarser_timelines_keep_the_jumps_and_take_their_share_of_the_steps():
    fine = discretisation(pushed(f"{PULSE} + (0.5 < t < 0.5 + 1e-6)", step=0.1, every=0.05))
    assert fine.timeline.jumps == (0.5, 0.500001, 1.0, 1.02)
    for factor, counts in ((1, [13, 4, 16, 4, 23]), (2, [7, 2, 8, 2, 12]), (4, [4, 1, 4, 1, 6])):
        pieces = list(fine.coarser(factor, (2.0,)).timeline.segments(np.inf))
        assert [piece.origin for piece in pieces[1:]] == list(fine.timeline.jumps)
        assert [len(piece.steps) for piece in pieces] == counts


@pytest.mark.parametrize(
    ("push", "step", "warns"),
    [
        ("cos(2*pi*t)", 1, True),
        ("cos(2*pi*t)", 0.1, False),
        ("exp(-((t - 1.33)/0.01)**2)", 0.1, True),
        ("exp(-((t - 1.33)/0.01)**2)", 0.005, False),
        (PULSE, 0.5, False),
        ("1 + theta/2 < t < 1.1 + theta/2", 0.5, True),
    ],
)
def test_a_given_step_that_misses_the_forcing_is_warned_of(push, step, warns):
    result = solve(pushed(push, 4, 20, step=step), {"random.theta": uniform(), "method.nodes": 1})
    assert any("do not resolve how model.drift varies in t" in warning for warning in result.warnings) == warns


def test_more_jumps_than_steps_can_end_on_are_integrated_across():
    busy = discretisation(pushed("(t % 1e-5 < 5e-6) * (1 < t < 1.02)", 10))
    timeline = busy.timeline
    assert "judged by a busy excerpt" in busy.warnings[0]
    assert timeline.averages
    assert not timeline.jumps
    assert timeline.longest_step < 5e-6 / 3


@pytest.mark.parametrize("push", [pytest.param("sin(1e9*t)", marks=pytest.mark.exhaustive), "t % 1e-9"])
def test_a_forcing_that_no_run_could_follow_is_refused(push):
    with pytest.raises(InputError, match=r"steps to resolve how model.drift varies in t"):
        solve(pushed(push))
