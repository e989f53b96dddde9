"""Whatever stands where a result is expected, each reader says what it is."""

import shutil
from contextlib import suppress

import h5py
import numpy as np
import pytest

import kinuq_hpc
from kinuq_hpc import InputError
from kinuq_hpc.cli.main import main
from kinuq_hpc.storage.collection import load_to_draw

from ..support import ROOT, solve, sweep_of


def edit(change):
    def damage(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return damage


def replace(name, **dataset):
    return edit(lambda file: (file.pop(name), file.create_dataset(name, **dataset)))


def stop_early(path):
    path.unlink()
    with suppress(kinuq_hpc.Stopped):
        solve(output=path, max_time=1e-9)


DAMAGE = [
    (lambda path: path.unlink(), "no such file"),
    (lambda path: (path.unlink(), path.mkdir()), "folder"),
    (lambda path: path.write_text(""), "the file is empty"),
    (lambda path: path.write_text("text"), "not an HDF5 file"),
    (lambda path: path.write_bytes(path.read_bytes()[:9000]), "damaged or unfinished"),
    (stop_early, "its run is unfinished"),
    (lambda path: shutil.copy(ROOT / "tests/data/checkpoint-2-plane.h5", path), "the checkpoint of an unfinished run"),
    (edit(lambda file: file.attrs.create("unfinished", 1)), "killed while it wrote"),
    (edit(lambda file: file.pop("variance")), "damaged or unfinished"),
    (edit(lambda file: file.pop("observables/mass")), "damaged or unfinished"),
    (edit(lambda file: file.attrs.pop("ranks")), "damaged or unfinished"),
    (edit(lambda file: file.attrs.modify("case", "not = [toml")), "damaged or unfinished"),
    (edit(lambda file: file.attrs.modify("case", "")), "damaged or unfinished"),
    (replace("mean", data=np.zeros((3, 2, 18))), "mean is not an array of numbers over t, x, w"),
    (replace("f_min", data=[b"a", b"b", b"c"]), "f_min is not an array of numbers"),
    (replace("mean", shape=(10**5,) * 3, dtype=float, chunks=(1, 1, 64)), "of memory"),
    (edit(lambda file: file.attrs.pop("format_version")), "not a kinuq result"),
    (edit(lambda file: file.attrs.modify("format_version", 99)), "version 99, and this kinuq reads up to 2; upgrade"),
]


@pytest.mark.parametrize(("damage", "cause"), DAMAGE)
def test_a_file_that_is_not_a_whole_result_names_the_cause(tmp_path, monkeypatch, capsys, damage, cause):
    monkeypatch.chdir(tmp_path)
    solve(output="result.h5")
    damage(tmp_path / "result.h5")
    with pytest.raises(InputError, match=cause):
        kinuq_hpc.load("result.h5")
    before = set(tmp_path.iterdir())
    for command in ("show", "plot", "report"):
        assert main([command, "result.h5"]) == 2
        assert cause in capsys.readouterr().err
    assert set(tmp_path.iterdir()) == before


def test_a_file_cut_anywhere_is_refused(tmp_path):
    solve(output=tmp_path / "result.h5")
    collected = sweep_of(tmp_path, {"model.alpha": [0, 1]}) / "collected.h5"
    for whole in (tmp_path / "result.h5", collected):
        contents = whole.read_bytes()
        for length in np.random.default_rng(0).integers(1, len(contents), 40):
            (tmp_path / "cut.h5").write_bytes(contents[:length])
            with pytest.raises(InputError, match=r"damaged or unfinished|not an HDF5 file"):
                load_to_draw(tmp_path / "cut.h5")
