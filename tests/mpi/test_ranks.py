"""The number of ranks changes nothing."""

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import kinuq_hpc

from ..support import ESTIMATED, HOMOGENEOUS, LOPSIDED, assert_same_statistics, bundled, method, solve

pytestmark = pytest.mark.mpi

INPUTS = {
    "random.z": {"distribution": "normal", "mean": 1, "std": 0.1},
    "model.kernel": "exp(-z*r**2)",
    "observables.tilt": "z * w",
    "time": {"end": 12, "every": 1.5},
}


def test_petsc_and_parallel_hdf5_are_in_use(world, shared_folder):
    assert h5py.get_config().mpi, "this h5py is serial"
    solve(output=shared_folder / "out.h5")
    attrs = kinuq_hpc.load(shared_folder / "out.h5").attrs
    assert (attrs["linear_solver"], attrs["hdf5_driver"], attrs["ranks"]) == ("petsc", "mpio", world.size)


@pytest.mark.parametrize(
    "problem", [LOPSIDED | ESTIMATED, HOMOGENEOUS | ESTIMATED, {"grid.x.cells": 90, "grid.w.cells": 70, "time.end": 3}]
)
@pytest.mark.parametrize(
    "keys",
    [
        method("collocation", nodes={"theta": 5, "z": 1}),
        method("collocation", nodes=1),  # more ranks than solves
        method("mc", samples=2),
        method("mc", samples=11, seed=5),
        method("m3c", samples=7),
        method("m3c", samples=2, equilibrium_samples=101),
        method("fm3c", samples=23, min_samples=2),
        method("sparse-grid", level=1),
        method(
            "control-variate", samples=9, equilibrium_samples=30, controls=["equilibrium", "coarse"], coarse_ratio=2
        ),
        method("mlmc", tolerance=1e-9, max_samples=9, points="sobol", scramblings=4, sensitivity_samples=4, levels=2),
    ],
    ids=lambda keys: "-".join(map(str, keys["method"].values())),
)
def test_all_ranks_give_what_one_gives(world, shared_folder, problem, keys):
    together = solve(INPUTS, problem, keys, output=shared_folder / "out.h5")
    alone = solve(INPUTS, problem, keys, comm=MPI.COMM_SELF)
    assert_same_statistics(together, alone)
    assert_same_statistics(kinuq_hpc.load(shared_folder / "out.h5"), together, tolerance=0)
    np.testing.assert_allclose(together.f_min, alone.f_min, rtol=1e-10)
    assert together.mass_error.max() < 1e-12


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("linear", {"scheme.quadrature": "exact"}),
        ("opinion", {"scheme.stepper": "ssprk3", "model.sigma2": "0.2 + 0.1*theta"}),  # the bound is over all ranks
        ("opinion", {"model.interaction": "exp(-(2 + theta)*(w - ws)**2)", "scheme.flux": "central"}),
        ("wealth", {"model.sigma2": "1 + theta/2", "scheme.flux": "entropic"}),  # warns of the cut-off tail
        (
            "granular",
            {"random": {"shaking": {"distribution": "uniform", "low": 0.2, "high": 0.4}}, "model.potential": "abs(z)"},
        ),
    ],
)
@pytest.mark.parametrize(
    "keys",
    [method("collocation", nodes=4), method("mc", samples=7), method("m3c", samples=7), method("fm3c", samples=25)],
    ids=lambda keys: keys["method"]["name"],
)
def test_every_model_and_scheme_gives_on_all_ranks_what_one_gives(world, name, changes, keys):
    case = name, changes, keys, {"grid.w.cells": 24, "time.end": 5}
    together, alone = bundled(*case), bundled(*case, comm=MPI.COMM_SELF)
    for result in (together, alone):  # with f = 0 in the tails it is too large for an absolute tolerance
        result.observables.pop("entropy_dissipation", None)
    assert_same_statistics(together, alone)
    assert together.case == alone.case
    assert len(together.warnings) == len(alone.warnings)


@pytest.mark.parametrize("name", ["galerkin", "mm-galerkin"])
@pytest.mark.parametrize(
    "problem",
    [
        LOPSIDED,
        HOMOGENEOUS,  # stays on one rank
        {"grid.x.cells": 2},  # a third rank has no slab
        {"grid.x.cells": 13, "grid.w.cells": 19, "time.step": 0.7, "model.kernel": "local"},  # far across the slabs
        {"scheme.stepper": "ssprk3", "time.end": 2},
        {"model": {"name": "linear", "mean": 0, "temperature": 0.4, "initial": "(2 + sin(x)*theta) * exp(-w**2)"}},
        {
            "model.name": "custom",
            "model.interaction": "1 / (2 + theta + (w - ws)**2)",
            "model.drift": "w",
            "time.end": 2,
        },
    ],
)
def test_galerkin_on_all_ranks_gives_what_one_gives(world, shared_folder, problem, name):
    case = INPUTS, problem, method(name, degree=2)
    together, alone = solve(*case, output=shared_folder / "out.h5"), solve(*case, comm=MPI.COMM_SELF)
    assert_same_statistics(together, alone)
    np.testing.assert_allclose(kinuq_hpc.load(shared_folder / "out.h5").coefficients, alone.coefficients, atol=1e-12)
    np.testing.assert_allclose(together.f_min, alone.f_min, atol=1e-12)
    assert len(together.warnings) == len(alone.warnings)


@pytest.mark.parametrize("interaction", ["cos(x + theta*w)", "exp(-(w - ws*x/4)**2)", "cos(x - xs*theta + ws)"])
@pytest.mark.parametrize("petsc", [None, "-pc_type lu"])
def test_galerkin_slabs_take_their_part_of_coefficients_in_x(world, interaction, petsc):
    model = {"model.name": "custom", "model.interaction": interaction, "model.diffusion": "1 + theta*sin(x + t)/2"}
    case = model, method("galerkin", degree=2)
    assert_same_statistics(solve(*case, petsc=petsc), solve(*case, comm=MPI.COMM_SELF))


def test_fm3c_drops_the_same_samples_until_ranks_fall_idle(world):
    case = HOMOGENEOUS, {"time": {"end": 6, "every": 0.25}}, method("fm3c", samples=700, min_samples=2)
    together, alone = solve(*case), solve(*case, comm=MPI.COMM_SELF)
    assert together.sample_history.count.tolist() == alone.sample_history.count.tolist()
    assert len(together.sample_history.count) > 4
    assert together.samples[-1] == 2
    assert_same_statistics(together, alone)


def test_ranks_with_nothing_to_write_do_not_hang(world, shared_folder):
    result = solve({"grid.x.cells": 2, "time.outputs": []}, output=shared_folder / "out.h5")
    assert_same_statistics(kinuq_hpc.load(shared_folder / "out.h5"), result, tolerance=0)


def test_a_field_too_large_for_one_message_or_one_write(world, shared_folder):
    large = {"grid.x.cells": 301, "grid.w.cells": 300, "time": {"end": 0.05, "every": 0.001}, "method.nodes": 2}
    result = solve(large, output=shared_folder / "out.h5")
    assert result.mean.size > 2**22
    assert_same_statistics(kinuq_hpc.load(shared_folder / "out.h5"), solve(large, comm=MPI.COMM_SELF))


def test_an_assembled_matrix_on_every_rank(world):
    assert_same_statistics(solve(petsc="-pc_type lu"), solve(comm=MPI.COMM_SELF))


def test_groups_of_ranks_run_cases_of_their_own(world, shared_folder):
    colour = world.rank % 2
    group = world.Split(colour)
    case = method("mc", samples=5, seed=colour)
    solve(case, comm=group, output=shared_folder / f"{colour}.h5")
    result = kinuq_hpc.load(shared_folder / f"{colour}.h5")
    assert result.attrs["ranks"] == group.size
    assert_same_statistics(result, solve(case, comm=MPI.COMM_SELF))
    group.Free()
