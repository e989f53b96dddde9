"""Two velocities: exact solutions, steady states, every sampling method, and what is stored."""

import shutil
import tomllib

import numpy as np
import pytest
import scipy.optimize
import xarray

import kinuq_hpc
from kinuq_hpc import InputError
from kinuq_hpc.cli.main import main

from ..exact import Bump, kinetic_solution, maxwellian
from ..plane import CERTAIN, OPEN, PLANE, WALLS, axis, mass_of, planar
from ..support import ROOT, assert_same_statistics, bundled, fitted_order, method, scheme, solve, solve_in_stages

FIRST, SECOND = Bump(1, 3.0, 0.5, 0.9, 0.5), Bump(1, 3.5, -0.3, 1.1, 0.3)


def periodic(bump, number):
    """Its images too, in the variables of this direction."""
    images = (bump._replace(x=bump.x + shift).expression().replace("exp", "EXP") for shift in (-7, 0, 7))
    return f"({' + '.join(images).replace('x', f'x{number}').replace('w', f'w{number}').replace('EXP', 'exp')})"


@pytest.mark.parametrize(
    "model",
    [
        {"name": "swarming", "alpha": 0, "kernel": 1, "diffusion": 0.4},
        pytest.param({"name": "custom", "interaction": 1, "diffusion": 0.4}, marks=pytest.mark.exhaustive),
        pytest.param({"name": "linear", "mean": [0.5, -0.3], "temperature": 0.4}, marks=pytest.mark.exhaustive),
    ],
    ids=lambda model: model["name"],
)
def test_the_product_of_exact_kinetic_solutions_is_met_at_second_order(model):
    sizes, errors = [24, 32, 48], []
    for cells in sizes:
        grid = dict.fromkeys(("x1", "x2"), axis(0, 7, cells // 2)) | dict.fromkeys(("w1", "w2"), axis(-4, 4, cells))
        initial = f"{periodic(FIRST, 1)} * {periodic(SECOND, 2)}"
        result = planar(
            CERTAIN, {"model": model | {"initial": initial}, "grid": grid, "time": {"end": 1, "step": 4 / cells}}
        )
        first, second = (kinetic_solution([bump], 0.4, 1, result.x1, result.w1, 7) for bump in (FIRST, SECOND))
        exact = np.einsum("ac,bd->abcd", first, second)
        errors.append(np.abs(result.mean[-1] - exact).sum() / exact.sum())
    assert 1.9 < fitted_order(sizes, errors) < 2.2
    assert errors[-1] < 5e-3


@pytest.mark.parametrize(
    "model",
    [
        {"name": "swarming", "alpha": "1 + t", "kernel": "exp(-r**2)", "diffusion": "0.3 + 0.1*cos(pi*x1/2)"},
        {
            "name": "custom",
            "drift": ["w1 - 2*w2", "w1*abs(w2)"],
            "interaction": "3 + w2/2",
            "kernel": "exp(-r)",
            "diffusion": "0.3 + w1**2/20",
        },
    ],
    ids=lambda model: model["name"],
)
def test_sweeps_that_do_not_commute_are_of_second_order_in_time(model):
    initial = "(3 + cos(pi*x1/2)) * exp(-(w1 - 0.5)**2 - (w2 + sin(pi*x1/2)/3)**2)"
    grid = {"x1": axis(0, 4, 32), "w1": axis(-2, 2, 8), "w2": axis(-2, 2, 8)}
    case = CERTAIN, {"model": model | {"initial": initial}, "grid": grid}
    means = [planar(*case, {"time": {"end": 0.2, "step": 0.2 / steps}}).mean[-1] for steps in (11, 22, 44)]
    assert np.log2(np.abs(means[1] - means[0]).sum() / np.abs(means[2] - means[1]).sum()) > 1.8


@pytest.mark.parametrize(
    "model",
    [
        {"name": "swarming", "alpha": 0, "kernel": "exp(-r**2/2)", "diffusion": 0.3},
        {"name": "custom", "interaction": "2 + cos(pi*x{})", "kernel": "exp(-r**2)", "diffusion": 0.3},
        {"name": "custom", "interaction": 3, "kernel": "local", "diffusion": 0.3},
    ],
    ids=["swarming", "kernel", "local"],
)
@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_the_marginal_along_one_axis_solves_the_equation_with_one_velocity(model, boundary):
    def case(suffix):
        values = model | {
            "initial": "(1.5 + cos(pi*x{0}/2)) * exp(-2*(w{0} - 0.5)**2)" + " * exp(-w2**2)" * bool(suffix)
        }
        grid = {f"x{suffix}": axis(0, 4, 24, boundary=boundary), f"w{suffix}": axis(-3, 3, 20)}
        values = {key: value.format(suffix) if isinstance(value, str) else value for key, value in values.items()}
        return {"model": values, "grid": grid, "time": {"end": 1, "step": 0.01}}

    line, plane = solve(CERTAIN, case("")), solve(CERTAIN, case(1), {"grid.w2": axis(-3, 3, 6)})
    assert np.abs(mass_of(plane.mean[-1], plane.w2) - line.mean[-1]).sum() < 1e-3 * line.mean[-1].sum()


@pytest.mark.parametrize(("interaction", "step"), [(10, 0.5), (1000, 0.1)])
def test_long_and_uneven_steps_under_strong_alignment_do_what_they_do_on_a_line(interaction, step):
    model = {"name": "custom", "interaction": interaction, "diffusion": 2}
    case = CERTAIN, {"time": {"end": 1, "step": step, "outputs": [0.001]}}
    line = solve(
        *case, {"model": model | {"drift": "5*w", "initial": "exp(-2*(w - 1.5)**2)"}, "grid": {"w": axis(-3, 3, 24)}}
    )
    model |= {"drift": ["5*w1", "5*w2"], "initial": "exp(-2*(w1 - 1.5)**2 - w2**2)"}
    plane = solve(*case, {"model": model, "grid": dict.fromkeys(("w1", "w2"), axis(-3, 3, 24))})
    np.testing.assert_allclose(mass_of(plane.mean, plane.w2), line.mean, atol=1e-11)


@pytest.mark.parametrize("width", [0.4, 0.01])
def test_a_kernel_of_unit_integral_pulls_a_uniform_crowd_as_a_local_one(width):
    model = {"name": "custom", "interaction": 20, "diffusion": 0.3, "initial": "exp(-w1**2 - w2**2)"}
    gaussian = f"exp(-r**2 / (2*{width}**2)) / (2*pi*{width}**2)"
    local, spread = (
        planar(CERTAIN, {"model": model | {"kernel": kernel}, "time.step": 0.3}) for kernel in ("local", gaussian)
    )
    np.testing.assert_allclose(spread.mean, local.mean, atol=2e-4 * local.mean.max())


def test_a_homogeneous_linear_problem_relaxes_to_the_maxwellian_of_its_moments():
    model = {"name": "linear", "initial": "exp(-4*(w1 - 0.5*theta)**2 - (w2 + 0.25)**2)"}
    grid = {"w1": axis(-6, 6, 60), "w2": axis(-6, 6, 50)}
    result = planar({"model": model, "grid": grid, "time": {"end": 40, "step": 0.5}, "observables": {}})
    profiles = [
        np.outer(maxwellian(result.w1, 0.5 * theta, 5 / 16), maxwellian(result.w2, -0.25, 5 / 16))
        for theta in (-(3**-0.5), 3**-0.5)
    ]
    np.testing.assert_allclose(result.mean[-1], np.mean(profiles, axis=0) / (2 * np.pi * 5 / 16), atol=1e-11)


@pytest.mark.parametrize("heading", [(1, 0), (0.5**0.5, -(0.5**0.5))], ids=["along", "diagonal"])
@pytest.mark.parametrize("step", [0.05, 3])
def test_the_swarming_equilibrium_is_kept_to_round_off(heading, step):
    centres = np.linspace(-2.5, 2.5, 17)[:-1] + 2.5 / 16
    grid = np.meshgrid(centres, centres, indexing="ij")

    def flock(w1, w2, speed):
        return np.exp(-((w1**2 + w2**2) ** 2 / 4 - speed * (heading[0] * w1 + heading[1] * w2)) / 0.2)

    speed = scipy.optimize.brentq(
        lambda u: np.average(np.tensordot(heading, grid, 1), weights=flock(*grid, u)) - u, 0.3, 2, xtol=1e-15
    )
    changes = {
        "model.diffusion": 0.2,
        "model.initial": lambda w1, w2: flock(w1, w2, speed),
        "time": {"end": 30 * step, "step": step},
    }
    result = planar(CERTAIN, changes, dict.fromkeys(("grid.w1", "grid.w2"), axis(-2.5, 2.5, 16)))
    assert np.abs(result.mean[-1] - result.mean[0]).max() < 1e-13 * result.mean.max()
    assert result.observables["w_mean"].mean[-1] == pytest.approx(speed, abs=1e-13)


@pytest.mark.parametrize("seed", range(6))
def test_rough_data_keeps_its_sign_and_its_mass_for_any_step(seed):
    rng = np.random.default_rng(seed)
    a, b, c = rng.uniform(-1, 1, 3)
    changes = {
        "model.initial": f"(abs(x1 - 2 - {a}) < 0.5) * (abs(x2 - 1.5) < 0.4) * (abs(w1 - {b}) + abs(w2 - {c}) < 1)",
        "model.kernel": ["exp(-40*r**2)", "local", "r < 1"][seed % 3],
        "model.diffusion": 10 ** rng.uniform(-6, 1),
        "time": {"end": 6, "step": 10 ** rng.uniform(-1.3, 0.7), "outputs": [0.01]},
    }
    result = planar(CERTAIN, changes, WALLS if seed % 2 else {})
    assert result.f_min.min() >= 0
    assert np.abs(mass_of(result.mean, result.x1, result.x2, result.w1, result.w2) - 1).max() < 1e-13


@pytest.mark.parametrize(
    "model",
    [
        {"name": "swarming", "alpha": 1, "kernel": 1, "diffusion": "0.2 + 0.05*theta"},
        {
            "name": "custom",
            "drift": ["w1 - 0.3*theta", "w2**3"],
            "interaction": 2,
            "kernel": "exp(-r)",
            "diffusion": 0.4,
        },
    ],
    ids=lambda model: model["name"],
)
def test_m3c_finds_the_equilibrium_in_the_plane(model):
    grid = {"x1": axis(0, 2, 3), "w1": axis(-2.5, 2.5, 12), "w2": axis(-2.5, 2.5, 12)}
    case = {
        "model": model | {"initial": "exp(-2*(w1 - 0.7)**2 - w2**2)"},
        "grid": grid,
        "time": {"end": 150, "step": 0.5},
        "observables": {"y": "x1*w1"},
    }
    sampled, exact = planar(case, method("m3c", samples=3)), planar(case, method("collocation", nodes=16))
    for one, other in (
        (sampled, exact),
        (sampled.momentum, exact.momentum),
        (sampled.observables["y"], exact.observables["y"]),
    ):
        np.testing.assert_allclose(one.mean[-1], other.mean[-1], atol=1e-10)
        np.testing.assert_allclose(one.variance[-1], other.variance[-1], atol=1e-10)


@pytest.mark.parametrize(
    "keys",
    [
        method("fm3c", samples=4, min_samples=2, equilibrium_samples=8),
        method("control-variate", samples=4, controls=["equilibrium", "coarse"], coarse_ratio=2, equilibrium_samples=8),
        method("mlmc", tolerance=1e-9, max_samples=3),
    ],
    ids=lambda keys: keys["method"]["name"],
)
@pytest.mark.slow_cases
def test_sampling_methods_agree_with_collocation_and_resume(keys, tmp_path):
    case = PLANE, OPEN, {"time": {"end": 0.3, "step": 0.1, "outputs": [0.1]}}
    whole, exact = solve(*case, keys), solve(*case)
    assert np.abs(whole.density.mean - exact.density.mean).sum() < 0.05 * exact.density.mean.sum()
    assert_same_statistics(solve_in_stages(*case, keys, output=tmp_path / "out.h5"), whole)


def test_the_size_of_groups_and_tiles_changes_nothing(monkeypatch):
    whole = planar(OPEN)
    monkeypatch.setattr("kinuq_hpc.solver.transport.patch._CELLS_IN_A_GROUP", 1)
    monkeypatch.setattr("kinuq_hpc.solver.collision.plane._CELLS_IN_A_TILE", 100)
    assert_same_statistics(planar(OPEN), whole, tolerance=1e-14)


def test_the_bundled_streams_merge_into_one_flock():
    result = bundled("flocking-2d", {f"grid.{name}.cells": 12 for name in PLANE["grid"]}, {"method.nodes": 1})
    assert 0.7 < result.observables["w_mean"].mean[-1] < 0.85
    assert result.mass_error.max() < 1e-13


def test_another_linear_solver_gives_the_same():
    assert_same_statistics(planar(petsc="-pc_type lu"), planar(), tolerance=1e-11)


def test_moments_are_those_of_each_sample_and_do_not_depend_on_what_else_is_stored(tmp_path):
    everything, moments = planar(), planar({"output.store": "moments"}, output=tmp_path / "out.h5")
    samples = [planar({"random.theta": {"distribution": "discrete", "values": [at]}}) for at in (-(3**-0.5), 3**-0.5)]
    f, (x1, x2, w1, w2) = np.array([one.mean for one in samples]), (moments.x1, moments.x2, moments.w1, moments.w2)
    expected = {
        "density": mass_of(f, w1, w2),
        "momentum": np.stack([mass_of(f * w1[:, None], w1, w2), mass_of(f * w2, w1, w2)], axis=-1),
        "marginal": mass_of(f.transpose(0, 1, 4, 5, 2, 3), x1, x2),
    }
    for result in (everything, kinuq_hpc.load(tmp_path / "out.h5")):
        for name, values in expected.items():
            np.testing.assert_allclose(getattr(result, name).mean, values.mean(axis=0), atol=1e-14)
            np.testing.assert_allclose(getattr(result, name).variance, values.var(axis=0), atol=1e-14)
    assert moments.mean is None
    spin = mass_of(expected["momentum"][..., 1] * x1[:, None] - expected["momentum"][..., 0] * x2, x1, x2)
    np.testing.assert_allclose(moments.observables["spin"].mean, spin.mean(axis=0), atol=1e-13)


def test_the_file_is_labelled_and_its_case_runs_again(tmp_path):
    result = planar(OPEN, output=tmp_path / "out.h5")
    tree = xarray.open_datatree(tmp_path / "out.h5", engine="h5netcdf")
    assert tree["mean"].dims == ("t", "x1", "x2", "w1", "w2")
    assert tree["momentum/variance"].dims == ("t", "x1", "x2", "component")
    assert_same_statistics(kinuq_hpc.run(tomllib.loads(result.case)), kinuq_hpc.load(tmp_path / "out.h5"), tolerance=0)


def test_a_stored_result_and_checkpoint_of_format_2_open_whole(tmp_path):
    stored = kinuq_hpc.load(ROOT / "tests/data/format-2.h5")
    assert stored.attrs["format_version"] == 2
    shutil.copy(ROOT / "tests/data/checkpoint-2-plane.h5", tmp_path / "out.h5.checkpoint")
    case = tomllib.loads(stored.case) | {"accuracy": {"estimate": False}}
    resumed = kinuq_hpc.run(case, output=tmp_path / "out.h5", resume=True)
    assert resumed.attrs["restarts"] == 1
    assert_same_statistics(resumed, stored, insights=False)
    limit = kinuq_hpc.run(case, overrides={"method.nodes": 12}).observables
    for name, now in resumed.observables.items():  # some quantiles from two nodes have been corrected
        errors = [np.abs(own.quantiles - limit[name].quantiles) for own in (now, stored.observables[name])]
        assert (errors[0].max(axis=1) <= errors[1].max(axis=1) + 1e-12).all()
        np.testing.assert_allclose(now.sobol_total, stored.observables[name].sobol_total, atol=1e-9)


def test_paraviews_reader_finds_the_density_at_its_place_and_time(tmp_path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    result, reader = planar(output=tmp_path / "a & b.h5"), vtkXdmfReader()
    reader.SetFileName(str(tmp_path / "a & b.xdmf"))
    reader.UpdateInformation()
    for output, time in enumerate(result.t):
        reader.UpdateTimeStep(time)
        mesh = reader.GetOutputDataObject(0)
        points = vtk_to_numpy(mesh.GetPoints().GetData())
        np.testing.assert_allclose(
            points[:, :2], np.stack(np.meshgrid(result.x1, result.x2, indexing="ij"), -1).reshape(-1, 2)
        )
        for name in ("mean", "variance"):
            found = vtk_to_numpy(mesh.GetPointData().GetArray(f"density_{name}"))
            np.testing.assert_array_equal(found, getattr(result.density, name)[output].ravel())


def test_an_xdmf_file_that_is_not_ours_is_left_alone(tmp_path, caplog):
    (tmp_path / "out.xdmf").write_text("mine")
    planar(output=tmp_path / "out.h5")
    assert (tmp_path / "out.xdmf").read_text() == "mine"
    assert "out.xdmf was not written" in caplog.text


def test_check_suggests_a_split_for_ten_nodes_on_a_thousand_ranks(capsys):
    large = [f"--set=grid.{name}.cells=64" for name in ("x1", "x2", "w1", "w2")]
    assert main(["check", "flocking-2d", *large, "--set=method.nodes=10", "--ranks=1000"]) == 0
    assert "--ranks-per-sample 100:" in capsys.readouterr().out
    coarse = "--set=method={name='mlmc', tolerance=1, levels=3}", "--ranks=11", "--ranks-per-sample=11"
    assert main(["check", "flocking-2d", *coarse]) == 2
    assert "10 x 10 cells cannot be cut into 11 patches" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (method("galerkin"), "galerkin does not work with two velocities"),
        (scheme(flux="entropic"), "scheme.flux: entropic does not work"),
        (scheme(stepper="euler"), "scheme.stepper: euler does not work"),
        (scheme(transport="weno"), "scheme.transport: weno does not work"),
        ({"model.name": "opinion"}, "opinion has one velocity"),
        ({"model.name": "custom", "model.potential": "z**2"}, "model.potential: it does not work"),
        ({"model.name": "custom", "model.interaction": "exp(-(w1 - ws1)**2)"}, "dependence on the partner does not"),
        ({"model.name": "custom", "model.interaction": 1, "model.drift": "w1"}, "model.drift: .*a list of two"),
        ({"model.diffusion": "1 + w"}, "model.diffusion: .*'w'"),
        ({"model.diffusion": "x2 - 1"}, "model.diffusion: is negative .*x2 = 0.3"),
        ({"model.initial": "x1 > 9"}, "model.initial: has no mass"),
        ({"grid.x": axis(0, 1, 4)}, "call this one x1"),
        ({"grid.w1.cells": 10**6}, "cells of velocity.*limit"),
        (WALLS | {"grid.w2.max": 4}, "grid.w2: a wall in x2 .*min must equal -max"),
    ],
)
def test_what_does_not_work_in_the_plane_is_refused_by_name(changes, cause):
    with pytest.raises(InputError, match=cause):
        planar(changes)
