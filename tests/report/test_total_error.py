"""Every display leads with the total error, and shows no spread that is within it."""

import csv
import json
import re
from dataclasses import replace

import h5py
import numpy as np
import pytest

from kinuq_hpc.cli.main import main
from kinuq_hpc.cli.summary import summarise
from kinuq_hpc.report import verdict
from kinuq_hpc.report.figures import Request, choose
from kinuq_hpc.report.pages import sweep_page
from kinuq_hpc.report.style import render
from kinuq_hpc.storage.budget import remedy
from kinuq_hpc.storage.collection import load_to_draw
from kinuq_hpc.storage.columns import columns_of
from kinuq_hpc.storage.reader import load

from ..support import ESTIMATED, EVERY_METHOD, HOMOGENEOUS, method, observed, solve, sweep_of, uniform

# Its mean is 2, its standard deviation sqrt(1.01 / 3) = 0.5802, and a's index 1 / 1.01.
LINEAR = "2 + a + b/10", {"a": uniform(), "b": uniform()}


@pytest.fixture(scope="module")
def plain():
    return observed(*LINEAR, method("collocation", nodes=4))


def stating(result, total, grid):
    """`result` with these errors in f and in y, and none in the other observables."""

    def errors(total, grid):
        return {"total_error": np.full(len(result.t), total), "grid_error": np.full(len(result.t), grid)}

    found = {name: replace(of, **errors(0.0, 0.0)) for name, of in result.observables.items()}
    found["y"] = replace(found["y"], **errors(total, grid))
    return replace(result, observables=found, **errors(total, grid), attrs=result.attrs | {"grid_advice": "widen w"})


def words(result):
    return " ".join(summarise(result, "name").split())


def visible(page):
    return re.sub(r"<[^>]*>", " ", page.decode().partition("<body>")[2].partition('<section id="case">')[0])


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


@pytest.mark.parametrize(
    ("grid", "parts", "part", "advice"),
    [
        (0.0119, "grid 1.2%, expansion 0.011%", "grid", "widen w"),
        (0.001, "grid 0.1%, expansion 1.2%", "expansion", "raise method.nodes to about 6"),
    ],
)
def test_the_largest_part_and_its_remedy_lead(plain, grid, parts, part, advice):
    result = stating(plain, 0.01201, grid)
    said = f"he {part} error is the largest part in f, y: {advice}"
    assert words(result).startswith(f"name error in total 1.3% of f at t = 0.1 ({parts}) advice t{said} model")
    assert f"y 2.00 1.3e-02 {part} 0.58 1.10 2.00 2.90" in words(result)
    assert said in verdict.headline(result)
    assert "is 2.00 \xb1 0.02 on average, with a standard deviation of 0.58." in verdict.answer(result)[0]
    assert said in choose(result, Request("observables"))().get_suptitle()
    assert advice in choose(result, Request("mean"))().get_suptitle()
    assert [column[-1] for column in columns_of(result).values()][:4] == [0.013, pytest.approx(grid, 0.1), part, advice]


def test_a_spread_within_the_error_is_no_finding(plain):
    found, hidden = stating(plain, 0.01, 0.01), stating(plain, 0.6, 0.6)
    assert "y a 0.99 0.99" in words(found)
    assert "y 2.0 6.0e-01 grid < 2 - - -" in words(hidden)
    assert words(hidden).endswith("no Sobol indices for a spread that is not resolved: y")
    assert verdict.answer(hidden)[0].endswith("deviation is under 2, and cannot be told from the error.")
    assert "The spreads above" in [check.subject for check in verdict.checks(hidden) if check.is_fine is False]
    assert [columns_of(result)["y_sobol_first_a"][-1] for result in (found, hidden)] == [0.99, ""]
    request = Request("observables", observables=["y"])
    assert "middle 95% of outcomes" in legend(choose(found, request)())
    assert legend(choose(hidden, request)()) == ["mean", "total error of the mean, 95%"]
    assert "a spread within the grid's error" in legend(choose(hidden, Request("mean"))())


def test_the_bars_and_the_parts_are_the_results_own(plain):
    result = stating(plain, 0.03, 0.01)
    bars = choose(result, Request("observables", observables=["y"]))().axes[0].collections[-1].get_segments()
    np.testing.assert_allclose(np.array(bars)[..., 1], [[1.97, 2.03]] * 2)
    _, panel = choose(result, Request("errors"))().axes
    np.testing.assert_allclose([line.get_ydata()[-1] for line in panel.lines], [0.03, 0.01, 0.02, (1.01 / 3) ** 0.5])


def test_the_csv_keeps_its_columns_and_moves_no_value_by_much(plain):
    before = columns_of(plain)
    for error in (10 ** np.random.default_rng(0).uniform(-10, 1, 30)).tolist():
        after = columns_of(stating(plain, error, error))
        assert [heading for heading in after if heading in before] == list(before)
        assert "y_mean y_total_error y_grid_error y_variance" in " ".join(after)
        assert error <= after["y_total_error"][-1] <= 1.1 * error
        for heading in ("y_mean", "y_quantiles_0.05"):
            assert after[heading] == pytest.approx(before[heading], abs=0.0501 * error)
        assert after["y_variance"][-1] ** 0.5 == pytest.approx(before["y_variance"][-1] ** 0.5, abs=0.25 * error)


@pytest.mark.parametrize("grid", [0.01, np.inf])
def test_an_unknown_error_is_said_to_be(plain, grid):
    result = stating(plain, np.inf, grid)
    assert f"y about 2 unknown {'expansion' if grid < 1 else 'grid'} unknown - - -" in words(result)
    assert verdict.answer(result)[0].endswith("is about 2 on average, but its error is unknown.")
    assert [check.is_fine for check in verdict.checks(result)[:2]] == [False, False]
    assert columns_of(result)["y_total_error"] == [np.inf] * 2
    for figure in ("observables", "errors"):
        assert "error unknown" in legend(choose(result, Request(figure))())
    assert render(choose(result, Request("errors")), dpi=20)


def test_a_result_without_the_grids_error_owns_up(plain):
    assert "the grid and the step is not included" in summarise(plain, "name").splitlines()[1]
    assert "not included" in verdict.headline(plain)
    for figure in ("mean", "observables"):
        assert "not included" in choose(plain, Request(figure))().get_suptitle()


@pytest.mark.parametrize("error", [None, 0.01])
def test_quantiles_that_are_missing_give_way_to_the_deviation(plain, error):
    result = stating(plain, error, error) if error else plain
    y = result.observables["y"]
    gaps = replace(y, quantiles=np.where(np.abs(result.quantile - 0.5) > 0.3, np.nan, y.quantiles))
    result = replace(result, observables=result.observables | {"y": gaps})
    assert "nan" not in words(result) + "".join(verdict.answer(result))
    drawn = legend(choose(result, Request("observables", observables=["y"]))())
    assert drawn[1:3] == [r"$\pm$ one standard deviation", "middle 50% of outcomes"]


@pytest.mark.parametrize("changes", [*EVERY_METHOD, {"random": {}, "model.diffusion": 0.3}])
def test_every_method_is_summarised_and_its_remedy_names_its_own_key(changes):
    result = solve(HOMOGENEOUS, ESTIMATED, changes)
    assert words(result).startswith("name error in total ")
    assert not re.search(r"\b(nan|inf|None)\b", words(result) + str(verdict.checks(result)))
    key = re.search(r"method\.(\w+)", remedy(result, "sampling"))[1]
    assert f"\n{key} = " in result.case


def test_json_keeps_every_digit(tmp_path, capsys):
    result = solve(HOMOGENEOUS, ESTIMATED, {"time": {"end": 1}}, output=tmp_path / "out.h5")
    assert main(["show", str(tmp_path / "out.h5"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["total_error"] == result.total_error.tolist()


def test_a_sweep_states_its_errors_even_if_some_points_do_not(tmp_path, capsys):
    vary = {"model.diffusion": ["0.3 + 0.1*theta", "0.5 + 0.1*theta"], "model.alpha": [0, 0.2]}
    folder = sweep_of(tmp_path, vary, HOMOGENEOUS, ESTIMATED)
    with h5py.File(folder / "collected.h5") as file:
        first, *others = (folder / name for name in file["file"].asstr()[()].ravel())
    with h5py.File(first, "r+") as file:
        for group in (file, *file["observables"].values()):
            del group["total_error"], group["grid_error"]
    place = [str(tmp_path / "sweep.toml"), "-o", str(folder)]
    capsys.readouterr()
    assert main(["sweep", "status", *place]) == main(["sweep", "collect", *place]) == 0
    status, results = capsys.readouterr().out, list(map(load, others))
    worst = max(result.total_error[-1] for result in results)
    assert worst <= float(re.search(r"at worst (\S+)%", status)[1]) / 100 <= 1.1 * worst
    assert "1 point(s) do not include the error" in status

    with (folder / "observables.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[4:] == list(columns_of(results[0]))
    assert [bool(row["w_variance_total_error"]) for row in rows[::3]] == [False, True, True, True]

    sweep = load_to_draw(folder)
    panel = choose(sweep, Request("phase", observables=["w_variance"]))().axes[1]
    expected = [np.nan, *(result.observables["w_variance"].total_error[-1] for result in results)]
    np.testing.assert_array_equal(panel.images[0].get_array().T.filled(np.nan).ravel(), expected)
    one = replace(sweep, observables={"w_variance": sweep.observables["w_variance"]})
    text = visible(sweep_page(one, "title"))
    assert "The total error of f is at worst" in text
    assert "Their error is not included at 1 point." in text
    assert not re.search(r"\b(nan|inf|None)\b", text)
