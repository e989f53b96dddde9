"""`kinuq plot`: each figure holds the result's own numbers, and no file is lost to it."""

import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

import kinuq_hpc
from kinuq_hpc.cli.main import main
from kinuq_hpc.report.figures import FIGURES, Request, choose
from kinuq_hpc.report.phase_diagram import shortened, texts_of
from kinuq_hpc.report.style import panels, plain, render
from kinuq_hpc.storage.collection import load_to_draw

from ..support import method, solve, sweep_of, uniform


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("figures") / "flock.h5"
    changes = {"random.z": uniform(0, 1), "model.alpha": "z", "time": {"end": 12, "outputs": [0.5]}}
    lopsided = {"model.initial": "(1.5 + cos(pi*x/2 - 1)) * exp(-2*(w - 0.5)**2)"}
    solve(changes, lopsided, method("fm3c", samples=12, min_samples=3, sensitivity_samples=4), output=path)
    return path


@pytest.fixture(scope="module")
def result(path):
    return kinuq_hpc.load(path)


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    vary = {"model.diffusion": [0.3, 0.1, 0.2], "model.alpha": [0, "1 + theta/2"]}
    return sweep_of(tmp_path_factory.mktemp("sweep"), vary, method("mc", samples=2), repeats=2)


def extent(band):
    """Of a filled band: its least and greatest value at each abscissa."""
    x, y = band.get_paths()[0].vertices.T
    return np.array([(y[x == at].min(), y[x == at].max()) for at in np.unique(x)]).T


def test_the_mean_is_cut_where_asked_and_otherwise_through_its_peak(result):
    along_x, along_w, *_ = choose(result, Request("mean", 0.5, {"x": "1.2"}))().axes
    peak = np.unravel_index(result.mean[1].argmax(), result.mean[1].shape)[1]
    np.testing.assert_array_equal(along_x.lines[0].get_xydata().T, [result.x, result.mean[1, :, peak]])
    mean, spread = result.mean[1, 3], np.sqrt(result.variance[1, 3].clip(0))
    np.testing.assert_array_equal(along_w.lines[0].get_ydata(), mean)
    np.testing.assert_allclose(extent(along_w.collections[0]), [mean - spread, mean + spread])
    assert along_w.get_title() == "at $x$ = 1.167"


def test_maps_have_x_across_and_w_up(result):
    images = [axes.images[0] for axes in choose(result, Request("maps"))().axes if axes.images]
    for image, values in zip(images, (result.mean, result.variance), strict=True):
        np.testing.assert_array_equal(image.get_array(), values[-1].T)
        assert (image.origin, image.get_extent()) == ("lower", pytest.approx([0, 4, -3, 3]))


def test_series_are_the_results_own(result):
    def panel(figure, *names):
        return choose(result, Request(figure, observables=names))().axes[0]

    found = result.observables["w_variance"]
    bands = panel("observables", "w_variance").collections
    np.testing.assert_array_equal([extent(band) for band in bands[:2]], found.quantiles.T[[[0, 6], [2, 4]]])
    lines = [line.get_ydata() for line in panel("sobol", "w_variance").lines if line.get_linestyle() != "None"]
    np.testing.assert_array_equal(
        lines, [kind[:, at] for at in (0, 1) for kind in (found.sobol_total, found.sobol_first)]
    )
    np.testing.assert_array_equal(panel("samples").lines[0].get_ydata()[:-1], result.sample_history.count)


def test_a_phase_diagram_holds_each_points_own_result(sweep):
    expected = np.zeros((3, 2, 2))
    for (i, j, seed), _ in np.ndenumerate(expected):
        point = {"model.diffusion": [0.3, 0.1, 0.2][i], "model.alpha": [0, "1 + theta/2"][j]}
        expected[i, j, seed] = solve(point, method("mc", samples=2, seed=seed)).observables["w_variance"].mean[-1]
    collected = load_to_draw(sweep)
    panel = choose(collected, Request("phase", observables=["w_variance"]))().axes[0]
    np.testing.assert_allclose(panel.images[0].get_array().T, expected.mean(axis=2)[[1, 2, 0]], rtol=1e-13)
    assert [label.get_text() for label in panel.get_xticklabels()] == ["0.1", "0.2", "0.3"]
    held = {"model.alpha": "1 + theta/2", "method.seed": "1"}
    line = choose(collected, Request("phase", 1, held, ["w_variance"]))().axes[0].lines[0]
    np.testing.assert_allclose(line.get_xydata().T, [[0.1, 0.2, 0.3], expected[[1, 2, 0], 1, 1]], rtol=1e-13)


@pytest.mark.parametrize("figure", [name for name in FIGURES if name != "errors"])
def test_every_figure_labels_its_axes_and_is_written(path, sweep, figure, tmp_path, monkeypatch):
    source = sweep / "collected.h5" if figure == "phase" else path
    for axes in choose(load_to_draw(source), Request(figure))().axes:
        assert axes.get_ylabel()
        assert axes.get_xlabel() or axes.get_label() == "<colorbar>" or not axes.get_subplotspec().is_last_row()
    monkeypatch.chdir(tmp_path)
    assert main(["plot", str(source), figure]) == 0
    (written,) = tmp_path.iterdir()
    assert written.name == f"{'sweep' if figure == 'phase' else 'flock'}-{figure}.png"
    assert imread(written).std() > 0.05


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")])
def test_only_our_own_figure_is_replaced_without_force(path, tmp_path, capsys, name, start):
    output = tmp_path / name
    command = ["plot", str(path), "samples", "-o", str(output)]
    output.write_text("somebody else's")
    assert main(command) == 2
    assert "--force" in capsys.readouterr().err
    assert output.read_text() == "somebody else's"
    assert main([*command, "--force"]) == main(command) == 0
    assert output.read_bytes().startswith(start)
    assert list(tmp_path.iterdir()) == [output]
    if name == "a.PNG":
        assert imread(output, "png").size  # which checks each chunk
    output.write_bytes(output.read_bytes() + b"a note in the margin")
    assert main(command) == 2


@pytest.mark.parametrize(
    ("values", "ticks"),
    [
        ([0.20001, 0.20002], ["0.20001", "0.20002"]),
        ([0.1 + 0.2, 1e-7], ["0.3", "1e-07"]),
        ([f'law = "uniform" high = {high} low = 0' for high in (1, 2)], ["... high = 1 ...", "... high = 2 ..."]),
    ],
)
def test_ticks_tell_the_values_apart(values, ticks):
    assert shortened(texts_of(values)) == ticks


def test_a_result_is_never_drawn_over(path, tmp_path):
    disguised = shutil.copy(path, tmp_path / "result.png")
    (tmp_path / "link.html").symlink_to(disguised)
    assert main(["plot", str(disguised), "-o", str(disguised), "--force"]) == 2
    assert main(["report", str(disguised), "-o", str(tmp_path / "link.html"), "--force"]) == 2
    assert disguised.read_bytes() == path.read_bytes()


def test_random_text_is_drawn_as_it_is():
    letters = list("$$\\{}_^%&<>\"'#~ a\n\0\x1b\u4e2d")
    texts = ["".join(np.random.default_rng(seed).choice(letters, 9)) for seed in range(40)]

    def draw():
        figure, (panel,) = panels(1)
        panel.set_yticks(range(len(texts)), map(plain, texts))
        return figure

    assert ElementTree.fromstring(render(draw, "svg")).tag.endswith("svg")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["pie"], "expected one of mean, maps"),
        (["phase"], "a collected sweep has only"),
        (["--time", "13"], "outputs run from 0 to 12"),
        (["--time", "nan"], "outputs run from 0 to 12"),
        (["--at", "x"], "expected NAME=VALUE"),
        (["--at", "y=1"], "expected one of x, w"),
        (["--at", "x=5"], "a value of x on its grid"),
        (["--at", "x=one"], "a value of x on its grid"),
        (["checks", "--time", "0"], "does not apply"),
        (["observables", "--observable", "gini"], "expected one of mass"),
        (["errors"], "has no total error"),
        (["sobol", "--observable", "mass"], "no Sobol indices"),
        (["-o", "figure.gif"], "must end in .png or .pdf or .svg"),
        (["-o", "nowhere/figure.png"], "does not exist"),
    ],
)
def test_a_bad_request_names_its_cause_and_writes_nothing(path, tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    assert main(["plot", str(path), *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_formulas_without_spaces_keep_what_tells_them_apart():
    start = "exp(-(w-1)**2)+exp(-(w+1)**2)+0.1*exp(-w**2)"
    assert shortened([f"{start}*(1+a)", f"{start}*(2+a)"]) == ["...-w**2)*(1...", "...-w**2)*(2..."]


def test_a_map_of_no_variance_is_dark_and_its_scale_is_not_negative():
    figure = choose(solve({"random": {}, "model.diffusion": 0.3}), Request("maps", None, {}, []))()
    (variance,) = figure.axes[1].images
    assert variance.get_clim()[0] == 0 < variance.get_clim()[1]
