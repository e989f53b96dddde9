"""The polynomial basis, and a Galerkin result as a function of the inputs."""

import math
import tomllib

import numpy as np
import pytest
import xarray
from scipy import special

import kinuq_hpc
from kinuq_hpc import InputError
from kinuq_hpc.uq.estimators.galerkin import Galerkin
from kinuq_hpc.uq.inputs import Inputs
from kinuq_hpc.uq.laws import Normal, Uniform

from ..support import HOMOGENEOUS, ROOT, assert_same_statistics, kinuq, method, scheme, solve

TWO_INPUTS = {"random.lambda": {"distribution": "normal", "mean": 0.2, "std": 0.02}, "model.alpha": "lambda"}


def test_the_polynomials_are_legendres_and_hermites():
    t, degrees = np.linspace(-1, 1, 9), np.arange(41)
    legendre = special.eval_legendre(degrees, t[:, None]) * np.sqrt(2 * degrees + 1)
    np.testing.assert_allclose(
        Galerkin(Inputs({"a": Uniform(2, 6)}), 40, 41).basis.at({"a": 4 + 2 * t}, 9), legendre, atol=1e-12
    )
    hermite = special.eval_hermitenorm(degrees, 3 * t[:, None]) / np.sqrt(special.factorial(degrees))
    np.testing.assert_allclose(
        Galerkin(Inputs({"a": Normal(1, 2)}), 40, 41).basis.at({"a": 1 + 6 * t}, 9), hermite, atol=1e-12
    )


@pytest.mark.parametrize(("inputs", "degree"), [(1, 100), (2, 12), (3, 5), (5, 2)])
def test_the_basis_is_orthonormal_and_of_total_degree(inputs, degree):
    galerkin = Galerkin(
        Inputs({f"a{k}": Uniform(-k, 3) if k % 2 else Normal(k, 2) for k in range(inputs)}), degree, degree + 1
    )
    nodes, degrees = galerkin.design.take(range(galerkin.design.size)), galerkin.basis.degrees
    basis = galerkin.basis.at(nodes.values, len(nodes))
    assert len(np.unique(degrees, axis=0)) == math.comb(inputs + degree, degree)
    assert degrees.sum(axis=1).max() == degree
    np.testing.assert_allclose((basis.T * nodes.weights) @ basis, np.eye(len(degrees)), atol=1e-12)


def test_a_loaded_result_gives_the_solution_at_any_input(tmp_path):
    explicit = scheme(flux="central", stepper="ssprk2"), {"time.step": 0.002}
    solve(HOMOGENEOUS, TWO_INPUTS, *explicit, method("galerkin", degree=10), output=tmp_path / "out.h5")
    result = kinuq_hpc.load(tmp_path / "out.h5")
    direct = solve(HOMOGENEOUS, *explicit, {"random": {}, "model.alpha": 0.23, "model.diffusion": 0.3 - 0.1 * 0.7})
    np.testing.assert_allclose(result.evaluate(**{"lambda": 0.23}, theta=-0.7), direct.mean, rtol=0, atol=1e-7)
    table = result.evaluate(theta=[[-1], [-0.7]], **{"lambda": [0.2, 0.21, 0.23]})
    assert table.shape == (2, 3, *result.mean.shape)
    np.testing.assert_allclose(table[1, 2], direct.mean, rtol=0, atol=1e-7)


@pytest.mark.parametrize("changes", [TWO_INPUTS, HOMOGENEOUS, {"random": {}, "model.diffusion": 0.3}])
def test_the_file_has_labelled_coefficients_that_give_its_statistics(tmp_path, changes):
    result = solve(changes, method("mm-galerkin", degree=2), output=tmp_path / "out.h5")
    with xarray.open_datatree(tmp_path / "out.h5", engine="h5netcdf") as data:
        coefficients = data["coefficients"]
        assert coefficients.dims == ("t", "mode", *data["mean"].dims[1:])
        np.testing.assert_array_equal(coefficients.sel(mode=0), data["mean"])
        np.testing.assert_allclose((coefficients[:, 1:] ** 2).sum("mode"), data["variance"], rtol=1e-14)
        if changes is TWO_INPUTS:
            assert data["basis/degrees"].dims == ("mode", "input")
    loaded, values = kinuq_hpc.load(tmp_path / "out.h5"), dict.fromkeys(result.basis.inputs, 0.21)
    np.testing.assert_array_equal(loaded.evaluate(**values), result.evaluate(**values))
    assert_same_statistics(kinuq_hpc.run(tomllib.loads(loaded.case)), result, tolerance=0)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, r"a value for each of \['theta'\]"),
        ({"theta": 0, "phi": 0}, "found .*phi"),
        ({"theta": [0, 1.5]}, "theta = 1.5 is outside its law, from -1 to 1"),
        ({"theta": np.nan}, "theta = nan is outside"),
        ({"theta": "0.3"}, "expected real numbers"),
        ({"theta": 1j}, "expected real numbers"),
    ],
)
def test_bad_values_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        solve(method("galerkin", degree=1)).evaluate(**values)


def test_only_galerkin_gives_an_expansion():
    with pytest.raises(InputError, match="no expansion"):
        solve().evaluate(theta=0)


def test_a_stored_expansion_opens_and_its_case_still_gives_it():
    stored = kinuq_hpc.load(ROOT / "tests/data/format-1-galerkin.h5")
    again, values = kinuq_hpc.run(tomllib.loads(stored.case)), {"theta": 0.4, "lambda": 0.17}
    np.testing.assert_allclose(stored.evaluate(**values), again.evaluate(**values), rtol=0, atol=1e-12)


def test_the_command_says_where_a_homogeneous_system_runs(tmp_path):
    done = kinuq("run", "opinion", "--set=method.name=galerkin", ranks=2, cwd=tmp_path)
    assert "homogeneous, so 1 of the 2 ranks advances it" in done.stderr
    assert "galerkin, 7 mode(s)" in done.stdout
