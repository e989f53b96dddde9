"""Coefficients with a jump or a narrow peak within a cell, against exact steady states and equivalent problems."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erf

from kinuq_hpc.case.expression import Expression
from kinuq_hpc.equation.sharpness import Survey
from kinuq_hpc.grid import Axis, Grid
from kinuq_hpc.models.custom import Custom
from kinuq_hpc.points import Points
from kinuq_hpc.scheme import Scheme

from ..support import custom, method, periodic, scheme

ONE_SOLVE = {"random": {}, "method": {}}
GRID = Grid(Axis(-1, 1, 40), periodic(0, 1, 20))


def points_at(theta):
    return Points("node", np.arange(len(theta)), {"theta": np.array(theta)}, np.ones(len(theta)))


PROBES = points_at([0.0, -1.0, 1.0])


def model(grid=GRID, **keys):
    names = [*grid.axes, "ws", "z", "r", "t", "theta"]
    keys = {"initial": "exp(-4*w**2)", "diffusion": 0.1} | keys
    values = {key: Expression.parse(value, f"model.{key}", names) for key, value in keys.items()}
    return Custom(values, grid, Scheme("chang-cooper", "gauss", "", ""), 1.0, PROBES)


def last(result, name="w_mean"):
    return result.observables[name].mean[-1]


def assert_steady(equation, points, exact):
    found = equation.equilibrium(points)[..., 0]
    np.testing.assert_allclose(found / found.sum(axis=0), exact / exact.sum(axis=0), rtol=2e-6)


@pytest.mark.parametrize("drift", ["w - 0.5*(w > theta/4)", lambda w, theta: w - 0.5 * (w > theta / 4)])
def test_the_steady_state_is_exact_wherever_the_drift_jumps(drift):
    theta = np.append(np.random.default_rng(0).uniform(-2, 2, 30), [0.0, 0.1, 0.2001])
    w = GRID.w.centres[:, None]
    exact = np.exp(-(w**2 / 2 - 0.5 * np.maximum(w - theta / 4, 0)) / 0.1)
    assert_steady(model(Grid(GRID.w), drift=drift), points_at(theta), exact)


@pytest.mark.parametrize(
    ("bump", "primitive"),
    [
        ("50*(abs(w - 0.313) < 0.001)", lambda w: 0.1 * (w > 0.313)),
        ("50*exp(-((w - 0.313)/0.001)**2)", lambda w: 0.025 * np.pi**0.5 * erf((w - 0.313) / 0.001)),
    ],
)
def test_a_narrow_barrier_has_its_height(bump, primitive):
    w = GRID.w.centres[:, None]
    found = model(Grid(GRID.w), drift=f"w + {bump}").equilibrium(PROBES[:1])[..., 0]
    exact = np.exp(-(w**2 / 2 + primitive(w)) / 0.1)
    np.testing.assert_allclose(found / found.sum(), exact / exact.sum(), rtol=1e-3)


def test_d_f_is_level_across_a_jump_of_d_and_the_cut_cell_holds_its_mass():
    above = np.clip((GRID.w.edges[1:, None] - 0.213) / GRID.w.spacing, 0, 1)
    assert_steady(model(Grid(GRID.w), diffusion="0.1 + 0.3*(w > 0.213)"), PROBES[:1], (1 - above) / 0.1 + above / 0.4)


@pytest.mark.parametrize("flux", ["chang-cooper", "central"])
@pytest.mark.parametrize("at", [0.1013, 0.1], ids=["within cells", "on a face or a centre"])
def test_a_transient_is_of_second_order_across_jumps(flux, at):
    keys = {"drift": f"w - 0.3*(w > {at})", "diffusion": f"0.05 + 0.2*(w > {at})", "initial": "exp(-20*w**2)"}
    fine, *others = (last(custom(ONE_SOLVE, scheme(flux=flux), w=(-1, 1, n), **keys)) for n in (801, 40, 50, 100))
    assert (np.abs(np.subtract(others, fine)) < 1.5 / np.array([40, 50, 100]) ** 2).all()


def test_fixation_under_a_selection_that_jumps():
    keys = {"diffusion": "w*(1 - w)/2", "initial": "exp(-(w - 0.2)**2/(2*0.03**2))", "end": 20}
    result = custom(ONE_SOLVE, w=(0, 1, 50), drift="-4*w*(1 - w)*(w > 0.4007)", **keys)
    assert last(result) == pytest.approx(0.2 / (0.4007 + (1 - np.exp(-8 * 0.5993)) / 8), abs=2e-4)


@pytest.mark.parametrize(
    ("drift", "integral"),
    [
        ("w - (x > 0.37)", 0.63),
        (lambda w, x: w - (x > 0.37), 0.63),
        ("w - (x > 0.37 + theta/9)*(1 + 0*t)", 0.63),
        ("w - exp(-((x - 0.41)/0.004)**2)/0.004", np.pi**0.5),
    ],
)
def test_a_force_that_is_cut_in_x_gives_its_whole_impulse(drift, integral):
    keys = {"drift": drift, "diffusion": 1, "initial": "exp(-w**2/2)", "end": 1e-4}
    result = custom(method("collocation", nodes=3), w=(-8, 8, 200), x=(0, 1, 10), **keys)
    assert last(result) / 1e-4 == pytest.approx(integral, rel=1e-2)


def test_a_disc_in_the_plane_has_its_area_on_any_patch():
    grid = Grid(Axis(-1, 1, 4), periodic(0, 1, 12), Axis(-1, 1, 4), periodic(0, 1, 10))
    disc = Expression.parse("hypot(x1 - 0.47, x2 - 0.52) < 0.3", "model.alpha", grid.axes)
    disc, place = Survey(grid, PROBES, [0.0]).resolved(disc), grid.positions()
    assert disc(place).mean() == pytest.approx(np.pi * 0.09, rel=1e-3)
    np.testing.assert_allclose(disc({name: x[..., 35:70] for name, x in place.items()}), disc(place)[..., 35:70], 1e-13)


@pytest.mark.parametrize(
    "drift", ["w + sin(9*x)", "abs(w - 0.31) + max(x, 0.33)", "sign(w - 0.1) + (x > 0.35)", "w > 0.125", "tanh(20*w)"]
)
def test_what_the_grid_resolves_is_left_alone(drift):
    assert not model(drift=drift).corrections
    assert not model(drift=drift).converges_irregularly


@pytest.mark.parametrize(
    ("keys", "is_irregular"),
    [
        ({"interaction": "abs(w - ws) < 0.437"}, True),
        ({"interaction": "abs(w - ws) < 0.5"}, False),
        ({"interaction": "abs(w - ws) < 0.5 + theta/7"}, True),
        ({"interaction": "1/(w - ws)**2"}, False),
        ({"potential": "abs(z) < 0.437"}, True),
        ({"potential": "abs(z)**3"}, False),
        ({"interaction": 1, "kernel": "r < 0.2"}, True),
        ({"interaction": 1, "kernel": "exp(-9*r)"}, False),
        ({"diffusion": "0.1 + (w > 0)"}, True),
        ({"diffusion": "0.1 + (w > 0.013)"}, True),
        ({"drift": "w + (w > 0.013)*cos(t)"}, False),
        ({"drift": "w + (w > 0.013 + t/20)"}, True),
    ],
)
def test_a_model_knows_whether_it_converges_irregularly(keys, is_irregular):
    assert model(**keys).converges_irregularly == is_irregular


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"drift": "w > 0.013"}, "model.drift"),
        ({"initial": "abs(w) < 0.313"}, "initial data"),
        ({"inflow": "abs(w) < 0.313"}, "inflow"),
        ({"interaction": "1/(w - ws)**2"}, "singularity of model.interaction"),
        ({"potential": "log(abs(z))"}, "singularity of model.potential"),
        ({"interaction": 1, "kernel": "r**-0.5"}, "singularity of model.kernel"),
    ],
)
def test_a_model_names_its_corrections(keys, words):
    (correction,) = model(**keys).corrections
    assert words in correction


@pytest.mark.parametrize("diffusion", ["w**2/2", "abs(w - 0.313)", "sqrt(abs(w - theta/3))", "max(w, 0)", "w**4"])
def test_a_zero_of_the_noise_inside_the_grid_is_warned_of(diffusion):
    (warning,) = model(diffusion=diffusion).warnings(PROBES)
    assert "the noise vanishes inside the grid" in warning


@pytest.mark.parametrize(
    "diffusion", [0, "0*w", "1 - w**2", "(1 - w**2)**2", "0.01 + w**2", "exp(-40*w**2)", "x*(1 + w)"]
)
def test_other_noise_is_not(diffusion):
    assert not model(diffusion=diffusion).warnings(PROBES)


@pytest.mark.parametrize(
    ("drift", "name"),
    [
        ("w + (1 + theta/2)*sin(2*pi*w/0.1)", "w"),
        (lambda w, x: w + 0.1 * np.sin(2 * np.pi * x / 0.05), "x"),
        ("w + sign(sin(2*pi*x/0.1))", "x"),
        ("w + 900*(w - 0.313)*exp(-((w - 0.313)/0.004)**2)", "w"),
    ],
)
def test_a_coefficient_that_swings_within_the_cells_is_warned_of_with_enough_of_them(drift, name):
    (warning,) = model(drift=drift).warnings(PROBES)
    assert f"model.drift rises and falls within a few cells of {name}" in warning
    finer = replace(GRID.axes[name], cells=int(warning.split()[-1].rstrip(".")))
    assert not model(replace(GRID, **{name: finer}), drift=drift).warnings(PROBES)


@pytest.mark.parametrize("drift", ["w - (w > 0.313)", "abs(w)", "sin(20*w) + cos(6*pi*x)", "sin(w)**2 + cos(w)**2"])
def test_others_are_not(drift):
    assert not model(drift=drift).warnings(PROBES)


def test_data_that_is_rough_over_two_axes_keeps_its_mean():
    fractions = model(initial="hypot(x - 0.47, w - 0.213) < 0.3").initial.fractions(PROBES)
    assert GRID.w.centres @ fractions == pytest.approx(0.213, abs=1e-4)
