"""Walls and inflow."""

import numpy as np
import pytest

from kinuq_hpc import InputError

from ..plane import CERTAIN, OPEN, WALLS, axis, mass_of, planar
from ..support import fitted_order, method, scheme, solve, uniform

FREE = {"name": "custom", "diffusion": 0}
# Even about x = 0 and x = 4 together with w, so a ring of twice the length holds the mirror image.
MIRRORED = "(2 + cos(pi*x/4) + tanh(w)*sin(pi*x/2)) * exp(-w**2)"


@pytest.mark.parametrize("step", [0.05, 1.7, 11])
@pytest.mark.parametrize(
    "model",
    [
        {"name": "linear", "mean": 0, "temperature": "0.5 + 0.1*theta"},
        {"name": "swarming", "alpha": 1, "diffusion": 0.3, "kernel": "local"},
    ],
    ids=lambda model: model["name"],
)
def test_a_box_is_half_of_a_ring_that_holds_its_mirror_image(model, step):
    case = {"model": model | {"initial": MIRRORED}, "time": {"end": 3 * step, "step": step}}
    box, ring = solve(case, {"grid.x.boundary": "reflecting"}), solve(case, {"grid.x": axis(0, 8, 24)})
    np.testing.assert_allclose(box.mean, 2 * ring.mean[:, :12], atol=1e-13)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        scheme(stepper="ssprk2", flux="entropic") | {"model.diffusion": 1},
        {
            "model": {
                "name": "custom",
                "diffusion": 0.3,
                "interaction": "exp(-(w - ws)**2)",
                "kernel": "exp(-r)",
                "initial": MIRRORED,
            }
        },
        {"model": {"name": "opinion", "sigma2": 0.1, "initial": "x * (1 + w)"}, "grid.w": axis(-1, 1, 15)},
    ],
    ids=["swarming", "explicit", "custom", "opinion"],
)
def test_walls_keep_the_mass_and_the_sign(changes):
    result = solve(changes, {"grid.x.boundary": "reflecting", "time.end": 3})
    assert np.abs(mass_of(result.mean, result.x, result.w) - 1).max() < 1e-13
    assert result.f_min.min() >= 0


def test_agents_do_not_see_through_a_wall():
    """Two groups at opposite walls would be neighbours on a ring, and slow each other down."""
    initial = "(abs(x - 5) > 2.5) * (abs(x - 5) < 3.5) * exp(-4*(w - sign(5 - x))**2)"
    case = {
        "model.initial": initial,
        "model.kernel": "r < 4.5",
        "observables.speed": "w * sign(5 - x)",
        "time": {"end": 0.2},
    }
    box, ring = (
        solve(case, {"grid.x": axis(0, 10, 40, boundary=kind), "grid.w.cells": 60})
        for kind in ("reflecting", "periodic")
    )
    assert ring.observables["speed"].mean[-1] < 0.9
    assert box.observables["speed"].mean[-1] == pytest.approx(1, abs=2e-3)


def test_an_uncertain_inflow_that_changes_in_time_streams_in_at_second_order():
    wave = "(2 + theta*sin({}) + cos(2*({}))/2) / 8"
    model = FREE | {"initial": wave.format(*2 * ["x"]), "inflow": wave.format(*2 * ["x - w*t"])}
    sizes, errors = [20, 40, 80], []
    for cells in sizes:
        grid = {"x": axis(-np.pi, np.pi, cells, boundary="inflow"), "w": axis(-1 / np.pi, 1 / np.pi, 4)}
        result = solve(
            {"model": model, "grid": grid, "time": {"end": 8, "step": 40 / cells}}, method("collocation", nodes=2)
        )
        phase = result.x[:, None] - 8 * result.w
        errors.append(
            [
                np.abs(result.mean[-1] - (2 + np.cos(2 * phase) / 2) / 8).mean(),
                np.abs(result.variance[-1] - np.sin(phase) ** 2 / 192).mean(),
            ]
        )
    assert min(fitted_order(sizes, np.array(errors))) > 1.9


@pytest.mark.parametrize("step", [0.03, 0.4])
def test_the_mass_grows_by_exactly_what_flows_in_until_some_leaves(step):
    model = FREE | {
        "initial": "(abs(x1 - 5) < 0.6) * (abs(x2 - 5) < 0.6)",
        "inflow": "(2 + theta) * (x1 == 0) * (abs(x2 - 5) < 1) * w1",
    }
    grid = {"x1": axis(0, 10, 40, boundary="inflow"), "x2": axis(0, 10, 20, boundary=["inflow", "reflecting"])}
    grid |= {"w1": axis(-1, 1, 4), "w2": axis(-1, 1, 2)}
    result = planar({"model": model, "grid": grid, "time": {"end": 0.8, "step": step, "every": 0.4}})
    flux = 2 * (0.25**2 + 0.75**2) * 0.5 * 2  # through the opening, at 2 + theta = 1
    np.testing.assert_allclose(result.observables["mass"].mean, 1 + 2 * flux * result.t, atol=1e-13)
    np.testing.assert_allclose(result.observables["mass"].variance, (flux * result.t) ** 2 / 3, atol=1e-13)


@pytest.mark.parametrize("boundary", ["inflow", ["reflecting", "inflow"]], ids=str)
def test_what_leaves_balances_what_enters_once_the_inflow_has_filled_the_box(boundary):
    model = {
        "name": "linear",
        "mean": 0,
        "temperature": 1,
        "initial": "x * exp(-4*(w - 1)**2)",
        "inflow": "a * exp(-w**2/2)",
    }
    grid = {"x": axis(0, 1, 6, boundary=boundary), "w": axis(-3, 3, 12)}
    result = solve({"model": model, "grid": grid, "random": {"a": uniform(1, 2)}, "time": {"end": 120, "step": 0.7}})
    np.testing.assert_allclose(result.mean[-1], np.tile(1.5 * np.exp(-(result.w**2) / 2), (6, 1)), atol=1e-11)
    assert result.mass_error.max() < 1e-12


@pytest.mark.parametrize("inflow", [0, 1e8])
def test_a_box_may_drain_or_flood(inflow):
    result = solve({"grid.x.boundary": "inflow", "model.inflow": inflow, "time": {"end": 120, "step": 60}})
    assert (result.observables["mass"].mean[-1] > 1e8) if inflow else not result.mean[-1].any()
    assert result.mass_error.max() < 1e-13


@pytest.mark.parametrize("changes", [WALLS, OPEN], ids=["walls", "open"])
def test_the_plane_does_not_tell_its_two_directions_apart(changes):
    def case(one, other):
        initial = f"(2 + sin(x{one}) + x{other}/9) * exp(-(w{one} - 0.5)**2 - 2*w{other}**2)"
        grid = {
            f"x{one}": axis(0, 4, 12, boundary=changes["grid.x1.boundary"]),
            f"x{other}": axis(0, 3, 9, boundary=changes["grid.x2.boundary"]),
        }
        inflow = {"model.inflow": f"0.02 * exp(-w{one}**2 - w{other}**2)"} if changes is OPEN else {}
        grid |= {f"w{one}": axis(-3, 3, 8), f"w{other}": axis(-2, 2, 6)}
        return planar(
            CERTAIN, {"model.initial": initial, "model.diffusion": 0.3, "grid": grid, "time.step": 0.01, **inflow}
        )

    first, second = case(1, 2), case(2, 1)
    assert np.abs(first.mean - second.mean.transpose(0, 2, 1, 4, 3)).sum() < 1e-3 * first.mean.sum()
    assert max(first.mass_error.max(), second.mass_error.max()) < 1e-13


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"grid.x.boundary": "inflow"}, "model.inflow: an inflow boundary needs it"),
        ({"model.inflow": 1}, "no boundary lets it in"),
        ({"grid.x.boundary": "inflow", "model.inflow": "theta"}, "model.inflow: is negative .*theta = -0.77"),
        ({"grid.x.boundary": ["periodic", "reflecting"]}, "both ends or at neither"),
        ({"grid.x.boundary": "reflect"}, "did you mean 'reflecting'"),
        ({"grid.x.boundary": "reflecting"} | method("galerkin"), "galerkin does not work with walls"),
    ],
)
def test_a_boundary_that_makes_no_sense_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        solve(changes)
