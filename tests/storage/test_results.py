import shutil
import sys
import tomllib

import numpy as np
import pytest
import xarray

import kinuq_hpc
from kinuq_hpc import InputError, RunError

from ..support import HOMOGENEOUS, ROOT, assert_same_statistics, execute, method, solve


@pytest.fixture
def path(tmp_path):
    return tmp_path / "r\u00e9sultat 1.h5"


def test_a_result_reads_back_whole(path):
    observables = {"observables": {"zeta": "w > 0", "\u00e9nergie": "w**2"}, "time.end": 9}
    result = solve(observables, method("fm3c", samples=20), output=path)
    loaded = kinuq_hpc.load(path)
    assert list(path.parent.iterdir()) == [path]
    assert_same_statistics(loaded, result, tolerance=0)
    assert list(loaded.observables) == ["mass", "w_mean", "w_variance", "zeta", "\u00e9nergie"]
    for name in ("t", "x", "w", "mass_error", "f_min", "case", "warnings"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(result, name))
    assert loaded.attrs == result.attrs
    assert loaded.sample_history.count.tolist() == result.sample_history.count.tolist() != [20]


@pytest.mark.parametrize(("changes", "axes"), [({}, ("t", "x", "w")), (HOMOGENEOUS, ("t", "w"))])
def test_xarray_labels_every_axis(path, changes, axes):
    result = solve(changes, method("mc", samples=3), output=path)
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        assert data["mean"].dims == data["variance"].dims == data["stderr"].dims == axes
        assert data["samples"].dims == ("t",)
        np.testing.assert_array_equal(data["mean"].sel(t=0.5), result.mean[1])
        np.testing.assert_array_equal(data["w"], result.w)
        assert data.attrs["format_version"] == 1
    with xarray.open_dataset(path, engine="h5netcdf", group="observables/w_variance") as data:
        assert data["mean"].dims == ("t",)


def test_the_stored_case_runs_again_to_the_same_bits():
    result = solve({"model.alpha": "0.3 + theta/10"}, method("m3c", samples=4))
    assert_same_statistics(kinuq_hpc.run(tomllib.loads(result.case)), result, tolerance=0)


def test_callables_give_what_expressions_give_and_are_marked_in_the_case():
    result = solve({"model.diffusion": lambda theta: 0.3 + 0.1 * theta, "model.kernel": lambda r: np.exp(-(r**2) / 2)})
    assert_same_statistics(result, solve(), tolerance=1e-15)
    with pytest.raises(InputError, match=r"model\.diffusion: this was a Python callable"):
        kinuq_hpc.run(tomllib.loads(result.case))


def test_force_replaces_the_file_that_a_link_leads_to(path):
    path.write_text("the old result")
    link = path.with_name("link.h5")
    link.symlink_to(path)
    solve(output=link, force=True)
    assert link.is_symlink()
    assert kinuq_hpc.load(path).t[-1] == 1


def test_a_file_that_appears_during_the_run_is_kept_and_so_is_the_result(path):
    def intrude(w):
        if any(path.parent.glob("*.lock")):  # the run has begun
            path.write_text("somebody else's")
        return np.exp(-(w**2))

    with pytest.raises(RunError, match="appeared during the run"):
        solve({"observables.bell": intrude}, output=path)
    assert path.read_text() == "somebody else's"
    (partial,) = path.parent.glob("*.partial")
    assert kinuq_hpc.load(partial).t[-1] == 1


def test_a_result_whose_folder_is_gone_is_saved_elsewhere(tmp_path, monkeypatch):
    folder = tmp_path / "purged"
    folder.mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))

    def purge(w):
        if any(folder.glob("*.lock")):
            shutil.rmtree(folder)
        return np.exp(-(w**2))

    with pytest.raises(RunError, match=r"cannot be written.*The result is") as caught:
        solve({"observables.bell": purge}, output=folder / "out.h5")
    (rescued,) = tmp_path.iterdir()
    assert str(rescued) in str(caught.value)
    assert kinuq_hpc.load(rescued).t[-1] == 1


def test_loading_does_not_start_mpi():
    program = (
        "import sys; from kinuq_hpc import *; load('tests/data/format-1.h5'); "
        "print([name for name in ('mpi4py.MPI', 'petsc4py', 'numba') if name in sys.modules])"
    )
    assert execute([sys.executable, "-c", program], cwd=ROOT).stdout == "[]\n"


def test_a_stored_file_of_format_1_opens_and_its_case_still_gives_it():
    stored = kinuq_hpc.load(ROOT / "tests/data/format-1.h5")
    assert stored.attrs["format_version"] == 1
    assert stored.sample_history.count[-1] == stored.samples[-1] < stored.samples[0]
    assert_same_statistics(kinuq_hpc.run(tomllib.loads(stored.case)), stored, insights=False)
