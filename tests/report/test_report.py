"""The HTML report, in a real browser."""

import re
import sys
import tomllib

import h5py
import numpy as np
import pytest

import kinuq_hpc
from kinuq_hpc.cli.main import main
from kinuq_hpc.report import verdict

from ..browser import chromium, visit
from ..plane import planar
from ..support import (
    ESTIMATED,
    HOMOGENEOUS,
    ROOT,
    assert_same_statistics,
    execute,
    method,
    observed,
    solve,
    sweep_of,
    uniform,
)

HOSTILE = '</pre></title><script>alert(1)</script><img src=x onerror=alert(2)> {{ 7*7 }} $\\bad{$ "é'


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def report(source, *options):
    page = source.with_name("report.html")
    assert main(["report", str(source), "-o", str(page), *options]) == 0
    return page


def shown(page, section):
    """The descriptions of its pictures that are visible, all of which the browser could decode."""
    images = page.locator(f"#{section} img:visible")
    assert all(images.evaluate_all("images => images.map(image => image.naturalWidth > 300)"))
    return images.evaluate_all("images => images.map(image => image.alt)")


def test_the_page_answers_steps_through_time_and_hands_back_the_case(browser, tmp_path):
    changes = {"time": {"end": 9, "outputs": [1]}, "random.z": uniform(0, 0.1), "model.alpha": "z"}
    result = solve(changes, method("fm3c", samples=12, sensitivity_samples=4), output=tmp_path / "flock.h5")
    path = report(tmp_path / "flock.h5")
    with visit(browser, path) as page:
        order = ["answer", "trust", "distribution", "observables", "sobol", "samples", "checks", "case"]
        assert page.locator("section").evaluate_all("all => all.map(section => section.id)") == order
        assert f"is {result.observables['w_variance'].mean[-1]:.5g} " in page.inner_text("#answer")
        assert result.warnings
        assert page.locator("#checks li").all_inner_texts() == list(result.warnings)
        assert [len(shown(page, section)) for section in order[2:7]] == [2, 1, 1, 1, 1]

        for act, time in [
            (lambda: None, 9),
            (page.get_by_text("Previous").click, 1),
            (lambda: page.get_by_label("time").press("Home"), 0),
            (page.get_by_text("Previous").click, 0),
            (page.get_by_text("Next").click, 1),
        ]:
            act()
            assert [text.rpartition(" at ")[2] for text in shown(page, "distribution")] == [f"t = {time}"] * 2
            assert page.inner_text("output") == f"t = {time}"
        assert len(set(page.locator(".frame img").evaluate_all("all => all.map(image => image.src)"))) == 6

        with page.expect_download() as download:
            page.get_by_role("link", name="case.toml").click()
        assert download.value.path().read_text() == page.text_content("#case pre") == result.case
    assert_same_statistics(kinuq_hpc.run(tomllib.loads(result.case)), result, tolerance=0)

    with visit(browser, path, java_script_enabled=False, viewport={"width": 380, "height": 700}) as page:
        assert page.locator("#distribution img:visible").count() == 2
        assert page.locator("button:visible").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_users_text_stays_text(browser, tmp_path):
    changes = {"random._\u03b8": uniform(), "observables": {"_\u4e2d x": "(w < _\u03b8) * theta"}, "time": {"end": 1}}
    path = tmp_path / "result.h5"
    solve(HOMOGENEOUS, changes, output=path)
    with h5py.File(path, "r+") as file:
        file.attrs.update(warnings=HOSTILE, petsc_options=HOSTILE, case=f"# {HOSTILE}\n{file.attrs['case']}")
    with visit(browser, report(path, "--title", HOSTILE)) as page:
        assert page.title() == page.inner_text("h1") == page.inner_text("#checks li") == HOSTILE
        assert page.text_content("#case").count(HOSTILE) == 2
        assert "(w < _\u03b8) * theta" in page.inner_text("#answer")
        assert page.locator("script").count() == 1


def test_a_sweep_gets_phase_diagrams_and_owns_up_to_what_is_missing(browser, tmp_path):
    vary = {"model.diffusion": [0.2, 0.3], "model.alpha": [0, "1 * (theta < 2)"], "time.end": [0.6, 1]}
    folder = sweep_of(tmp_path, vary, lose_a_point=True)
    with visit(browser, report(folder)) as page:
        assert "7 done, 1 missing" in page.inner_text("#trust")
        assert "model.alpha = 1 * (theta < 2)" in page.inner_text("#answer") + page.inner_text("#checks")
        assert "Phase diagram of w_mean" in shown(page, "phase")
        page.get_by_text("Next").click()
        assert page.inner_text("output") == "time.end = 1"


ONE_OUTPUT = {"time": {"end": 0.5}}
KINDS = {
    "no inputs": lambda **to: solve(HOMOGENEOUS, ONE_OUTPUT, {"random": {}, "model.diffusion": 0.3}, **to),
    "one node": lambda **to: solve(HOMOGENEOUS, ONE_OUTPUT, method("collocation", nodes=1), **to),
    "total error": lambda **to: solve(HOMOGENEOUS, ONE_OUTPUT, ESTIMATED, **to),
    "galerkin": lambda **to: solve(HOMOGENEOUS, ONE_OUTPUT, method("galerkin", degree=2), **to),
    "mlmc": lambda **to: solve(HOMOGENEOUS, ONE_OUTPUT, method("mlmc", tolerance=0.1), **to),
    "moments": lambda **to: solve(ONE_OUTPUT, {"output.store": "moments", "model.alpha": lambda w: 0 * w}, **to),
    "plane": lambda **to: planar(ONE_OUTPUT, **to),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow_cases
def test_every_kind_of_result_has_a_report(browser, tmp_path, kind):
    KINDS[kind](output=tmp_path / "result.h5")
    with visit(browser, report(tmp_path / "result.h5")) as page:
        assert len(shown(page, "distribution")) == 2
        assert not re.search(r"\b(nan|inf|None)\b", page.inner_text("body").partition("The case")[0])
        assert page.inner_text(".headline").startswith("The total error of f is") == (kind == "total error")
        assert len(shown(page, "errors")) == (kind == "total error")
        assert ("callables" in page.inner_text("#case")) == (kind == "moments")


def test_a_stored_file_is_reported_without_mpi_or_a_display(tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nbackend: TkAgg\n")
    program = (
        "import sys; from kinuq_hpc.cli.main import main; "
        f"main(['report', {str(ROOT / 'tests/data/format-1.h5')!r}]); "
        "print([name for name in ('mpi4py.MPI', 'petsc4py', 'numba', 'matplotlib.pyplot') if name in sys.modules])"
    )
    done = execute([sys.executable, "-c", program], cwd=tmp_path, DISPLAY="")
    assert done.stdout == "format-1.html\n[]\n", done.stderr


def test_the_words_agree_with_a_closed_form():
    """y is uniform on [1, 3] but for a hundredth of b."""
    result = observed("2 + a + b/100", {"b": uniform(), "a": uniform()}, method("collocation", nodes=4))
    first, *others = verdict.answer(result)
    assert "is 2 on average, with a standard deviation of 0.58." in first
    ends = re.search(r"between (\S+) and (\S+)\. a matters most", first).groups()
    np.testing.assert_allclose(np.array(ends, float), [1.1, 2.9], atol=2e-3)
    assert [text.endswith("in every solve.") for text in others] == [True, True]


@pytest.mark.parametrize(
    ("expression", "changes", "said", "unsaid"),
    [
        ("a > 0.7", method("collocation", nodes=10), "do not resolve", "outcomes"),
        ("a * b", method("collocation", nodes=5), "more together than alone", "matters most"),
        ("a + b", method("collocation", nodes=4), "No single input", "alone"),
        ("1 + a + w**2", method("collocation", nodes=1), "cannot tell how much", "deviation"),
        ("a + b", method("collocation", nodes={"a": 1, "b": 6}), "cannot tell how much", "deviation"),
        ("a > 0.8", method("galerkin", degree=2), "do not resolve", "outcomes"),
        ("a > 0.96", method("mc", samples=400, sensitivity_samples=16, seed=3), "cannot tell which", "together"),
        ("a + 0.9*b", method("mc", samples=9, sensitivity_samples=16), "cannot tell which input", "outcomes"),
        ("a + b/9", method("mc", samples=50, sensitivity_samples=256), "a matters most", "cannot"),
    ],
)
def test_the_words_claim_only_what_the_run_resolves(expression, changes, said, unsaid):
    text = verdict.answer(observed(expression, {"a": uniform(), "b": uniform()}, changes))
    text = next(line for line in text if line.startswith("y,"))
    assert said in text
    assert unsaid not in text


@pytest.mark.parametrize(
    ("expression", "ending", "is_fine"), [("a > 0.996", "%.", False), ("a", "% of its standard deviation.", True)]
)
def test_only_a_mean_that_can_cancel_is_judged_by_its_spread(expression, ending, is_fine):
    check = verdict.checks(observed(expression, {"a": uniform()}, method("mc", samples=2000)))[0]
    assert (check.text.endswith(ending), check.is_fine) == (True, is_fine)


def test_an_interval_from_three_samples_is_students():
    result = observed("a", {"a": uniform()}, method("mc", samples=3))
    assert f"\xb1 {4.303 * result.observables['y'].stderr[-1]:.2g} on average" in verdict.answer(result)[0]


def test_a_sweeps_words_name_zipped_keys_average_repeats_and_pass_over_round_off(browser, tmp_path):
    zipped = {"model.diffusion": [0.2, 0.2, 0.4], "observables.y": ["w**2 + theta", "w**4 + theta", "9 + theta"]}
    changes = method("mc", samples=2), {"observables.y": "w"}
    with visit(browser, report(sweep_of(tmp_path, {}, *changes, repeats=2, zip=[zipped]))) as page:
        first, _, last = page.locator("#answer p").all_inner_texts()
    seeds = [solve({"observables.y": "9 + theta"}, method("mc", samples=2, seed=seed)) for seed in (0, 1)]
    greatest = np.mean([result.observables["y"].mean[-1] for result in seeds])
    assert first.startswith("y, as each point defines it,")
    assert first.endswith(f"to {greatest:.5g} (model.diffusion = 0.4, observables.y = 9 + theta).")
    assert "e-1" not in last


@pytest.mark.parametrize(
    ("changes", "marked"),
    [
        ({}, []),
        ({"observables.tail": "theta > 0.7"}, ["The means above"]),
        ({"model.diffusion": "0.3 + 0.28*theta"} | method("mc", samples=3), ["The means above", "Sampling error"]),
        ({"model.diffusion": 0.01, "scheme.flux": "central"}, ["Positivity", "Warnings"]),
    ],
)
def test_what_is_wrong_with_a_result_is_marked(changes, marked):
    result = solve(HOMOGENEOUS, {"method.nodes": 6}, changes)
    assert [check.subject for check in verdict.checks(result) if check.is_fine is False] == marked
