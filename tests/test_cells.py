"""What happens inside a cell: narrow data, jumps of observables, and singular interactions."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gamma, ndtr

from kinuq_hpc.case.expression import Expression
from kinuq_hpc.equation.cell_values import CellValues
from kinuq_hpc.equation.inflow import InflowData
from kinuq_hpc.equation.spatial_kernel import integrating_kernel
from kinuq_hpc.errors import InputError
from kinuq_hpc.grid import Axis, Grid
from kinuq_hpc.points import Points

from .support import (
    ESTIMATED,
    HOMOGENEOUS,
    assert_same_statistics,
    custom,
    fitted_order,
    method,
    periodic,
    scheme,
    solve,
    uniform,
)

LINE = Grid(Axis(-2, 2, 40))
SHEET = Grid(Axis(-2, 2, 20), periodic(0, 4, 20))
PLANE = Grid(Axis(-2, 2, 8), periodic(0, 4, 10), Axis(-2, 2, 8), periodic(0, 4, 10))
QUICK = {"accuracy.estimate": False}
CERTAIN = {"random": {}, **QUICK}


def points(a):
    a = np.atleast_1d(np.array(a, dtype=float))
    return Points("sample", np.arange(len(a)), {"a": a}, np.ones(len(a)))


def parsed(source, grid):
    return Expression.parse(source, "key", [*grid.axes, "a", "t", "r"])


def in_cells(source, grid=LINE, a=0.0, time=0.0, is_density=True, **patch):
    """values[velocity, sample, position]"""
    values = CellValues(parsed(source, grid), grid, points([0.0, 0.1]), 1.0, is_density=is_density)
    return np.concatenate([own for _, own in values.by_velocities(points(a), time, **patch)])


def mass_and_means(f, grid):
    f = np.broadcast_to(f, (grid.w_cells, f.shape[1], grid.x_cells))
    mass = grid.integrate(f)
    return mass, {name: grid.integrate(f * own) / mass for name, own in grid.coordinates.items()}


@pytest.mark.parametrize("is_density", [True, False])
@pytest.mark.parametrize(
    "source",
    [
        "exp(-(w - a)**2 / (2 * 0.075**2))",
        "exp(-10*w)",
        "max(0, 1 - (w - 0.03)**2)",
        "exp(-abs(w - 0.03))",
        "(w > 0.3) * exp(-w**2)",
        "(w + 2)**-0.5",
        "abs(log(w + 2))",
        "w == 0.05",
        "w != 0.05",
        lambda w: np.exp(-(w**2)) / np.exp(-(w**2)).sum(),
        lambda w: np.arange(40.0)[:, None, None],
    ],
)
def test_what_the_grid_resolves_keeps_its_point_values(source, is_density):
    a = np.linspace(0, 0.1, 7)
    expected = parsed(source, LINE)({**LINE.coordinates, "a": a[None, :, None]})
    np.testing.assert_array_equal(in_cells(source, a=a, is_density=is_density), expected)


@pytest.mark.parametrize("seed", range(6))
def test_spikes_and_boxes_keep_their_mass_and_mean(seed):
    random = np.random.default_rng(seed)
    a, (width, half), (other, height) = random.uniform(-1, 0, 9), 10 ** random.uniform(-3.3, -1.4, 2), random.random(2)
    half *= 10 ** (seed % 2)
    f = in_cells(f"exp(-(w - a)**2 / (2 * {width}**2)) + {height} * (abs(w - 1 - {other}/2) < {half})", a=a)
    spike, box = np.sqrt(2 * np.pi) * width, 2 * half * height
    mass, means = mass_and_means(f, LINE)
    assert f.min() >= 0
    np.testing.assert_allclose(mass, spike + box, rtol=1e-5)
    np.testing.assert_allclose(means["w"], (spike * a + box * (1 + other / 2)) / (spike + box), atol=1e-5)


@pytest.mark.parametrize("cells", [0.5, 0.55, 0.6, 0.65, 0.7])
def test_a_bump_on_too_coarse_a_grid_nearly_keeps_its_variance(cells):
    a = np.linspace(0, 0.1, 11)
    f = in_cells(f"exp(-(w - a)**2 / (2 * {cells / 10}**2))", a=a)[..., 0]
    variance = np.average((LINE.w.centres[:, None] - a) ** 2, weights=f, axis=0)
    assert np.abs(variance / 0.01 - cells**2).max() < (0.01 if cells > 0.5 else 0.04)


@pytest.mark.parametrize("is_density", [True, False])
@pytest.mark.parametrize("source", ["abs(w - a) < 0.3", "w > a", "exp(-(w - a)**2 / 2e-4)", "exp(-(w - a)**2 / 7e-3)"])
def test_the_values_follow_an_input_continuously_whatever_the_batch(source, is_density):
    a = np.linspace(0, 0.1, 201)
    f = in_cells(source, a=a, is_density=is_density)
    assert np.abs(np.diff(f, axis=1)).max() < 0.03 * f.max()
    for k in (0, 37, 100):
        np.testing.assert_allclose(in_cells(source, a=a[k], is_density=is_density)[:, 0], f[:, k], rtol=1e-14)


@pytest.mark.parametrize(
    ("source", "grid", "mass", "means"),
    [
        ("(x < 0.37) * (abs(w - 0.11) < 0.3)", SHEET, 0.37 * 0.6, {"x": 0.185, "w": 0.11}),
        ("exp(-((x - 1.01)**2 + (w - 0.02)**2) / 1e-6)", SHEET, np.pi * 1e-6, {"x": 1.01, "w": 0.02}),
        (lambda x, w: np.hypot(x - 2.03, w - 0.1) < 1, SHEET, np.pi, {"x": 2.03, "w": 0.1}),
        (lambda x, w: np.exp(-((x - 1.01) ** 2 + (w - 0.02) ** 2) / 1e-5), SHEET, np.pi * 1e-5, {"x": 1.01, "w": 0.02}),
        ("exp(-(w - x/4)**2 / 1e-4)", SHEET, 4 * np.sqrt(np.pi) / 100, {"x": 2, "w": 0.5}),
        ("(hypot(x1 - 2, x2 - 1.9) < 1) * exp(-((w1 - 0.1)**2 + w2**2) / 1e-3)", PLANE, np.pi**2 / 1e3, {"w1": 0.1}),
        (lambda x1, x2, w1, w2: (x2 < 1.5) * (2 + w1 * w2 / 2 + np.sin(np.pi * x1 / 2) / 9), PLANE, 192, {"x2": 0.75}),
    ],
)
def test_data_in_several_coordinates_keeps_its_mass_and_mean(source, grid, mass, means):
    f = in_cells(source, grid)
    found = mass_and_means(f, grid)
    assert found[0] == pytest.approx(mass, rel=2e-4)
    assert {name: found[1][name][0] for name in means} == pytest.approx(means, abs=2e-4)
    part = in_cells(source, grid, patch=(slice(3, 7), slice(None)))
    np.testing.assert_array_equal(part, f[:, :, 3 * grid.x_shape[1] : 7 * grid.x_shape[1]])


@pytest.mark.parametrize(
    ("source", "grid", "measure"),
    [
        ("abs(w - 0.33) < 0.001", LINE, 0.002),
        ("abs(w - 0.33 - t) < 0.004", LINE, 0.008),
        ("w >= 0.05", LINE, 1.95),
        ("x + w < 1.7 + t", SHEET, 3.83**2 / 2),
        (lambda x, w, t: np.hypot(x - 2, w) < max(t, 0.9), SHEET, np.pi * 0.81),
        ("x1 + w2 < 1.7", PLANE, 16 * 3.7**2 / 2),
    ],
)
def test_an_indicator_weighs_each_cell_by_its_part_inside(source, grid, measure):
    weights = in_cells(source, grid, time=0.13, is_density=False)
    assert 0 <= weights.min() <= weights.max() <= 1
    assert mass_and_means(weights, grid)[0] == pytest.approx(measure, rel=2e-4)


@pytest.mark.parametrize(
    "source", ["(1 + t) * exp(-(w - 1.01 - a)**2 / 1e-5)", "(1 + t) * (w > 0) * exp(-(w - 1.01 - a)**2 / 1e-5 + 0*t*x)"]
)
def test_a_narrow_beam_brings_in_its_flux(source):
    a, times, w = points([0.0, 0.07]), np.array([[[0.0, 0.5, 1.0]]]), SHEET.velocities["w"][10:]
    f = InflowData(parsed(source, SHEET), SHEET, a, 1.0).inflow_function(a).at({"w": w, "x": 0.0, "t": times})
    expected = np.outer(1.01 + a.values["a"], 1 + times) * np.sqrt(np.pi * 1e-5)
    np.testing.assert_allclose((w * f).sum(axis=0) * SHEET.dw, expected, rtol=1e-5)


def relaxing(*changes, cells=80, **model):
    return custom(*changes, w=(-4, 4, cells), drift="w", diffusion=0.5, **model).observables


@pytest.mark.parametrize(
    "initial",
    ["exp(-(w - 1.05)**2 / 2e-4) + exp(-(w + 1)**2 / 2e-4)", "exp(-(w - 0.025)**2 / 1e-12)", {"values": [0.025]}],
)
def test_spikes_start_from_their_mean(initial):
    mean = relaxing(CERTAIN, initial=initial)["w_mean"].mean
    assert mean[0] == pytest.approx(0.025, abs=1e-6)
    assert mean[-1] == pytest.approx(0.025 / np.e, rel=0.01)


@pytest.mark.parametrize(
    "estimator",
    [method("collocation", nodes=4), pytest.param(method("galerkin", degree=3), marks=pytest.mark.exhaustive)],
)
def test_a_spike_at_an_uncertain_place_has_its_spread(estimator):
    mean = relaxing(QUICK, {"random": {"a": uniform(0.31, 0.39)}}, estimator, initial="exp(-(w - a)**2 / 2e-4)")[
        "w_mean"
    ]
    assert np.sqrt(mean.variance[-1]) == pytest.approx(0.08 / np.sqrt(12) / np.e, rel=0.01)


@pytest.mark.parametrize("initial", ["exp(-(w - 0.001)**2 / 1e-9)", {"values": [0.001]}])
def test_a_mutant_within_the_end_cell_is_fixed_as_often_as_its_share(initial):
    fixed = {"observables": {"fixed": "w > 0.999"}}
    result = custom(CERTAIN, fixed, w=(0, 1, 50), end=8, drift=0, diffusion="w * (1 - w)", initial=initial)
    assert result.observables["fixed"].mean[-1] == pytest.approx(0.001, rel=1e-4)


def test_a_share_stays_within_its_range_beside_a_spike():
    shares = {"observables": {"above": "w > 0.03", "below": "w < 0.03"}}
    found = relaxing(CERTAIN, shares, {"time.end": 1e-4}, initial={"values": [-0.05]})
    assert 0 <= found["above"].mean.min() <= found["below"].mean.max() <= 1 + 1e-15


def test_a_share_above_a_threshold_is_of_second_order():
    thresholds, sizes = np.array([0.96, 1.04, 0.5123]), [40, 80, 160, 320]
    observables = {"observables": {f"above{k}": f"w > {own}" for k, own in enumerate(thresholds)}}
    results = [relaxing(CERTAIN, observables, cells=cells, initial="exp(-w**2)") for cells in sizes]
    errors = [[own[f"above{k}"].mean[-1] for k in range(3)] - ndtr(-thresholds * np.sqrt(2)) for own in results]
    np.testing.assert_allclose(np.divide(errors[1:-1], errors[2:]), 4, rtol=0.15)
    assert np.abs(errors[1]).max() < 3e-4


def spreading(*changes, cells=100, end=2, **model):
    result = custom(CERTAIN, *changes, w=(-10, 10, cells), end=end, diffusion=1, initial="exp(-w**2/2)", **model)
    return result.observables["w_variance"].mean[-1]


@pytest.mark.parametrize("quadrature", ["gauss", "midpoint", "newton-cotes-6"])
@pytest.mark.parametrize(
    "model",
    [
        {"interaction": "1.8 / (w - ws)**2"},
        {"interaction": "1.8 / ((w - ws)**2 + 1e-9)"},
        {"potential": "1.8 * log(abs(z))"},
    ],
)
def test_the_variance_of_keller_and_segel_grows_linearly(model, quadrature):
    assert spreading(scheme(quadrature=quadrature), **model) == pytest.approx(1.4, abs=0.01)


@pytest.mark.parametrize("power", [0.5, 1.6])
@pytest.mark.parametrize("key", ["interaction", "potential"])
def test_a_singular_force_is_of_second_order(key, power):
    model = {key: f"abs(w - ws)**{-1 - power}" if key == "interaction" else f"abs(z)**{1 - power} / {1 - power}"}
    rate, sizes = 2 - 2 ** (1 - power) * gamma(1 - power / 2) / np.sqrt(np.pi), [50, 100, 200]
    errors = [abs((spreading(cells=cells, end=1e-5, **model) - 1) / 1e-5 - rate) for cells in sizes]
    assert fitted_order(sizes, errors) > 1.9


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"interaction": "abs(w - ws)**-3"}, "model.interaction: has no principal value.* -3 "),
        ({"interaction": "sign(w - ws) / (w - ws)**2"}, "model.interaction: has no principal value.* -2 "),
        ({"potential": "z**-12 - z**-6"}, "model.potential: has no principal value.* -12 "),
        ({"interaction": 1, "kernel": "1/r", "x": (0, 1, 8)}, r"model.kernel: has no integral.* r\*\*-1 "),
    ],
)
def test_what_has_no_principal_value_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        spreading(cells=20, **model)


@pytest.mark.parametrize("kernel", ["r**-0.5", "r**-0.9", "1 + 1e3 * exp(-r / 1e-4)"])
def test_a_singular_kernel_convolves_to_its_integral(kernel):
    grid, expression = Grid(LINE.w, periodic(0, 2, 50)), parsed(kernel, LINE)
    weights = integrating_kernel(expression, points(0), grid)[0, grid.x.cells_apart()[0], 0]
    parts = (quad(lambda r: expression({"r": r}) * np.cos(np.pi * r), *ends)[0] for ends in ((0, 1e-3), (1e-3, 1)))
    assert weights @ np.cos(np.pi * np.arange(50) / 25) == pytest.approx(2 * sum(parts), rel=2e-3)


def test_a_singular_kernel_in_the_plane_has_its_integral():
    weights = integrating_kernel(parsed("exp(-4*r) / r", PLANE), points(0), PLANE)[0]
    counts = np.array([1, 2, 2, 2, 2, 1])
    assert counts @ weights @ counts == pytest.approx(np.pi / 2, rel=1e-3)
    assert weights[0, 1] == pytest.approx(np.exp(-1.6) * 0.4, rel=1e-12)


@pytest.mark.parametrize("name", ["z", "ws", "xs"])
def test_an_input_may_have_the_name_of_a_variable_that_its_model_lacks(name):
    def named(name):
        model = {
            "alpha": f"0.5*(w > 0.1 + {name}/9) + (t > 0.4 + {name}/9)",
            "diffusion": f"0.3 + 0.1*{name}",
            "kernel": f"exp(-(2 + {name}) * r**2)",
        }
        changes = {f"model.{key}": value for key, value in model.items()} | {"random": {name: uniform()}}
        return solve(HOMOGENEOUS, ESTIMATED, changes, {"observables.above": f"w > {name}"})

    assert_same_statistics(named(name), named("a"))


@pytest.mark.parametrize("deviation", [0.003, 0.007, 0.01, 0.014, 0.04, 0.15])
def test_no_spike_is_lost_beside_another_whatever_its_width(deviation):
    for places in [(-1, 1.05), *np.random.default_rng(1).uniform(-3, 3, (5, 2))]:
        initial = " + ".join(f"exp(-(w - {place})**2 / {2 * deviation**2})" for place in places)
        result = custom({"random": {}}, w=(-4, 4, 20), end=0.01, diffusion=1, initial=initial)
        assert result.observables["w_mean"].mean[0] == pytest.approx(np.mean(places), abs=2e-3)
