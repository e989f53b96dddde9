"""Inputs and initial distributions from data, from the file to the result."""

import os
import tomllib
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import kinuq_hpc
from kinuq_hpc import InputError
from kinuq_hpc.case import schema
from kinuq_hpc.case.case import Case
from kinuq_hpc.case.sweep import read_sweep
from kinuq_hpc.cluster.folder import SweepFolder, name_of
from kinuq_hpc.grid import Axis, Grid
from kinuq_hpc.parallel.communicator import connect
from kinuq_hpc.study.preflight import read_case

from ..support import HOMOGENEOUS, periodic, small

POSTERIOR = "Fit of May\n\nTheta;b;weight\n0,5;1;1\n-0,25;2;3\n"
ANSWERS = "answer,count,place\n1,1,0\n2,0,1\n3,2,2\n5,1,4\n"
FROM_ANSWERS = {"model.initial": {"file": "answers.csv", "column": "answer", "weights": "count", "offset": -3}}


@pytest.fixture(autouse=True)
def _among_data_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("posterior.csv", POSTERIOR)
    write("answers.csv", ANSWERS)


def write(name, content):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(content if isinstance(content, str) else tomli_w.dumps(content))
    return name


def read(case, overrides=()):
    with connect() as comm:
        return read_case(case, dict(overrides), comm)


def draws(**laws):
    return {"random": {name: {"distribution": "data", **law} for name, law in laws.items()}}


def parameters(case):
    return {name: law.parameters for name, law in case.inputs.items()}


def test_columns_of_one_file_are_joint_and_the_case_keeps_them():
    os.link("posterior.csv", "alias.csv")
    laws = draws(theta={"file": "posterior.csv"}, c={"file": Path("./alias.csv"), "column": "B", "weights": "weight"})
    case = read(small(laws, {"model.alpha": lambda theta: 0 * theta}))
    assert parameters(case) == {
        "theta": {"source": "posterior.csv", "values": [0.5, -0.25], "weights": [1, 3]},
        "c": {"source": "posterior.csv", "values": [1, 2], "weights": [1, 3]},
    }
    Path("posterior.csv").unlink()
    assert read(tomllib.loads(case.to_toml(None)), {"model.alpha": 0}).inputs == case.inputs


def test_paths_start_where_they_were_written_and_namesakes_stay_apart():
    write("study/posterior.csv", "theta,b\n7,8\n")
    path = write("study/case.toml", small(draws(theta={"file": "posterior.csv"}, b={"file": "posterior.csv"})))
    assert parameters(read(path, {"random.b.file": "posterior.csv"})) == {
        "theta": {"source": "posterior.csv", "values": [7]},
        "b": {"source": "posterior.csv (2)", "values": [1, 2]},
    }


def test_arrays_are_inline_data():
    case = read(small(draws(theta={"values": np.arange(2), "weights": np.ones(2)})))
    assert parameters(case) == {"theta": {"source": "", "values": [0, 1], "weights": [1, 1]}}


FILE = {"file": "posterior.csv"}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (draws(theta={}), "random.theta.file: give a CSV file"),
        (draws(theta={"file": "absent.csv"}), "random.theta.file: absent.csv: cannot be read"),
        (draws(theta={"file": "."}), "not a file"),
        (draws(theta={"file": 3}), "random.theta.file: expected the path"),
        (draws(theta={**FILE, "colum": "b"}), "did you mean 'column'"),
        (draws(theta={**FILE, "column": "wieght"}), "random.theta: posterior.csv, line 3.*did you mean 'weight'"),
        (draws(theta={**FILE, "values": [1]}), "not both"),
        (draws(theta={**FILE, "delimiter": ";;"}), "delimiter: expected one character"),
        (draws(theta={**FILE, "decimal": ","}, b={**FILE, "decimal": "."}), "random.b.decimal.*another input"),
        (draws(theta={**FILE, "weights": "b"}, b={**FILE, "weights": "weight"}), "random.b.weights: they differ"),
        (draws(theta=FILE, b={"values": [1, 2], "source": "posterior.csv"}), "Give `file` for both"),
        (draws(theta={"values": [1]}, b={"values": [1, 2]}), "random.b: it has 2 values, but random.theta has 1"),
        (draws(theta={"values": [1], "weights": "n"}), "weights: this refers to a CSV file"),
        ({"model.initial": FILE}, "model.initial.column: name the column"),
        ({"model.initial": {"values": [0, 4, 5.5]}}, "2 of 3 rows.*-3 to 3.*w = 4 to 5.5; widen grid.w"),
        ({"model.initial": {"values": [3], "width": 1}}, "2.5 to 3.5.*lessen `width`"),
        ({"model.initial": {"values": [1e308], "scale": 1e308}}, "reach outside"),
        ({"model.initial": {"values": [0], "x": [5]}}, "outside grid.x"),
        ({"model.initial": {"values": [0], "x": [1, 2]}}, "2 numbers, but `values` has 1"),
        ({**HOMOGENEOUS, "model.initial": {"values": [0], "x": [1]}}, "the grid has no x"),
        ({"model.initial": {"values": [0], "scale": 0}}, "cannot be zero"),
        ({"model.initial": {"low": [0], "high": [1]}}, "weights: this key is required"),
        ({"model.initial": {"low": [1], "high": [0], "weights": [1]}}, "bin 1 is reversed"),
        ({"model.initial": {"low": [0], "high": [1], "width": 1}}, "leave out"),
    ],
)
def test_bad_data_is_refused_with_its_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        read(small(change))


def test_the_limit_is_for_the_whole_case(monkeypatch):
    monkeypatch.setattr(schema, "MOST_DATA", 7)
    with pytest.raises(InputError, match="random: the case has 8 numbers"):
        read(small(draws(theta={**FILE, "weights": "weight"}, b=FILE)))
    with pytest.raises(InputError, match=r"model\.initial: the case has 8 numbers"):
        read(small(draws(theta=FILE), {"model.initial": {"values": [0] * 6}}))


def masses(initial, w_cells=18, x_cells=12):
    """[w, x] on the small case's axes."""
    grid = Grid(Axis(-3, 3, w_cells), periodic(0, 4, x_cells))
    density = Case.from_tables(small({"model.initial": initial})).model.values["initial"](grid.coordinates)
    return np.broadcast_to(density[:, 0], (w_cells, x_cells)) * grid.volume / grid.cells


def exact_shares(low, high, start, end, cells, is_periodic):
    """One interval's share in each cell, in rational arithmetic."""
    low, high, spacing = Fraction(low), Fraction(high), Fraction(end - start, cells)
    if high - low < spacing:
        low, high = (low + high - spacing) / 2, (low + high + spacing) / 2
    shares = np.zeros(cells)
    for cell in range(-1, cells + 1):
        overlap = min(high, start + (cell + 1) * spacing) - max(low, start + cell * spacing)
        shares[cell % cells if is_periodic else min(max(cell, 0), cells - 1)] += max(overlap, 0) / (high - low)
    return shares


@pytest.mark.parametrize("seed", range(20))
def test_bins_are_deposited_by_exact_overlap_on_any_number_of_cells(seed):
    random = np.random.default_rng(seed)
    low = random.choice([-3, 0, 3, *random.uniform(-3, 3, 6)], 8)
    high = np.minimum(low + random.choice([0, 0.1, 1, 6], 8) * random.random(8), 3)
    x, weights = random.choice([0, 4, *random.uniform(0, 4, 6)], 8), random.random(8)
    w_cells, x_cells = map(int, random.integers(2, 19, 2))
    expected = sum(
        weight * np.outer(exact_shares(a, b, -3, 3, w_cells, False), exact_shares(at, at, 0, 4, x_cells, True))
        for a, b, at, weight in zip(low, high, x, weights / weights.sum(), strict=True)
    )
    bins = {"low": low, "high": high, "weights": weights}
    found = masses(bins | {"x": x}, w_cells, x_cells)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-14)
    assert found.min() >= 0
    np.testing.assert_allclose(masses(bins, w_cells, x_cells).sum(axis=1), expected.sum(axis=1), rtol=0, atol=1e-14)


def test_observations_keep_their_mean_and_leave_other_cells_empty():
    values = np.random.default_rng(1).uniform(0, 1, 500)
    shares = masses({"values": values, "scale": -2, "offset": 1, "width": 0.5}).sum(axis=1)
    assert not shares[:4].any()
    assert not shares[14:].any()
    shares = masses({"values": values, "scale": -2, "offset": 1}).sum(axis=1)
    assert shares @ Axis(-3, 3, 18).centres == pytest.approx(1 - 2 * values.mean(), abs=1e-14)


def test_centres_with_a_width_are_a_histogram_and_empty_bins_may_lie_outside():
    centres = masses({"values": [1, 2, 3, 9], "weights": [2, 1, 3, 0], "width": 1, "scale": 2, "offset": -4})
    np.testing.assert_allclose(centres.sum(axis=1), np.repeat([2, 1, 3], 6) / 36, rtol=1e-14)


def test_a_result_keeps_its_data_and_notices_when_it_changes():
    case = small(FROM_ANSWERS, {"model.initial.x": "place", "time": {"end": 0.1}})
    result = kinuq_hpc.run(case, output="out.h5")
    assert result.observables["w_mean"].mean[0] == pytest.approx((-2 + 2 * 0 + 2) / 4, abs=1e-14)
    assert kinuq_hpc.run(case, output="out.h5", resume=True).case == result.case

    write("answers.csv", ANSWERS + "4,1,1\n" * 1000)
    with pytest.raises(InputError, match=r"initial\.values has 4 numbers there and 1,004 here") as refusal:
        kinuq_hpc.run(case, output="out.h5", resume=True)
    assert len(str(refusal.value)) < 400
    Path("answers.csv").unlink()
    np.testing.assert_array_equal(kinuq_hpc.run(write("again.toml", result.case)).mean, result.mean)


def test_a_data_file_is_never_the_output():
    Path("link.h5").symlink_to("answers.csv")
    for output in ("answers.csv", "link.h5"):
        with pytest.raises(InputError, match="is a data file of this case"):
            kinuq_hpc.run(small(FROM_ANSWERS), output=output, force=True)
    assert Path("answers.csv").read_text() == ANSWERS


def test_a_sweep_reads_each_file_once_and_its_copy_outlives_them():
    write("cases/base.toml", small(draws(theta={"file": "../posterior.csv"}, b={"file": "../posterior.csv"})))
    write("study/posterior.csv", "b\n7\n")
    text = 'case = "../cases/base.toml"\n[vary]\nrandom.b.file = ["posterior.csv", "../posterior.csv"]'
    sweep, folder = read_sweep(write("study/sweep.toml", text)), SweepFolder(Path("out"))
    names, copy = list(map(name_of, sweep.points())), folder.copy_of(sweep)
    assert [parameters(Case.from_tables(point.tables))["b"] for point in sweep.points()] == [
        {"source": "posterior.csv (2)", "values": [7]},
        {"source": "posterior.csv", "values": [1, 2]},
    ]

    write("study/posterior.csv", "b\n8\n")
    changed = read_sweep("study/sweep.toml")
    assert [name_of(point) in names for point in changed.points()] == [False, True]
    assert folder.copy_of(changed) != copy

    Path("posterior.csv").unlink()
    folder.write_cases(sweep.points())
    folder.write_copy(sweep)
    assert list(map(name_of, read_sweep(copy).points())) == names
    assert parameters(read(folder.case(names[0])))["b"]["values"] == [7]


def test_data_keeps_its_mean_on_a_grid_of_many_cells():
    data = {"model.initial": {"values": [-1.2, 0.3, 2.4], "x": [0.1, 1.7, 3.9]}}
    large = {"grid.x.cells": 400, "grid.w.cells": 400, "time": {"end": 1e-3}, "random": {}, "model.diffusion": 0.3}
    assert kinuq_hpc.run(small(data, large)).observables["w_mean"].mean[0] == pytest.approx(0.5, abs=1e-13)
