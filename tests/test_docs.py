"""The manual's examples run, and its case reference names everything in the schema."""

import re
import shlex
import shutil
import tomllib

import pytest

from kinuq_hpc import __version__
from kinuq_hpc.case import schema
from kinuq_hpc.case.case import Case
from kinuq_hpc.case.sweep import read_sweep
from kinuq_hpc.case.syntax import FUNCTIONS
from kinuq_hpc.cli.arguments import parse
from kinuq_hpc.cli.main import main

from .support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.M | re.S)


def examples(language):
    return [pytest.param(text, id=page.name) for page in PAGES for text in blocks(page.read_text(), language)]


@pytest.mark.parametrize("text", examples("python"))
def test_a_python_example_runs(text, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(text, {})
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize("text", examples("toml"))
def test_a_case_or_sweep_example_is_valid(text, tmp_path):
    cases = [tomllib.loads(text)]
    if "case" in cases[0]:
        (tmp_path / "sweep.toml").write_text(text)
        cases = [point.tables for point in read_sweep(tmp_path / "sweep.toml").points()]
    assert all(Case.from_tables(tables).inputs for tables in cases)


def test_the_case_reference_names_every_key_value_and_function():
    names = set(FUNCTIONS)
    for variants in (schema.MODELS, schema.LAWS, schema.METHODS):
        names.update(variants, *variants.values())
    for keys in (*schema.SECTIONS.values(), schema.SPACE_AXIS):
        names.update(keys, *(key.choices for key in keys.values()))
    code = " ".join(re.findall(r"`([^`\n]+)`", (ROOT / "docs/case-file.md").read_text()))
    assert names - set(re.findall(r"[\w-]+", code)) == set()


def reference_rows(heading):
    """Of the tables in that section of the case reference: for each cell, its words in code type."""
    section = (ROOT / "docs/case-file.md").read_text().partition(f"## `[{heading}]`")[2].partition("\n## ")[0]
    rows = [line.split("|")[1:-1] for line in section.splitlines() if line.startswith("|")]
    return [[re.findall(r"`([a-z][\w-]*)`", cell) for cell in row] for row in rows]


def test_the_case_reference_says_nothing_that_the_schema_does_not():
    schemes = {name: tuple(values) for (name,), values in reference_rows("scheme")[2:]}
    assert schemes == {name: key.choices for name, key in schema.SCHEME.items()}
    laws = {names[0]: set(keys) for names, keys in reference_rows("random.NAME")[2:] if names}
    assert {name: keys | {"low", "high"} for name, keys in laws.items()} == {
        name: {*keys, "low", "high"} for name, keys in schema.LAWS.items()
    }
    methods = {*schema.METHODS, *(key for keys in schema.METHODS.values() for key in keys)}
    assert {word for row in reference_rows("method") for cell in row for word in cell} == methods | {"name", "stderr"}

    documented, models = {name: {} for name in schema.MODELS}, list(schema.MODELS)
    for names, keys, _, variables, _ in reference_rows("model")[2:]:
        models = names or models
        for name in models:
            documented[name] |= {key: set(variables) for key in keys}
    assert documented == {
        model: {name: set(key.variables) for name, key in keys.items()} for model, keys in schema.MODELS.items()
    }


def test_the_case_reference_states_the_schemas_defaults():
    stated = dict(re.findall(r"`(\w+)` = ([\d,]*\d)", (ROOT / "docs/case-file.md").read_text()))
    for keys in schema.METHODS.values():
        for name, key in keys.items():
            if isinstance(key.default, int):
                assert stated[name] == f"{key.default:,}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w/.-]*)#?([\w-]*)\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / path if path else page).read_text(errors="replace"), re.M)
        assert anchor in ["", *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)]


def run_commands(page):
    for command in re.findall(r"^kinuq (.*)", page.replace("\\\n", ""), re.M):
        assert main(shlex.split(command, comments=True)) == 0, command


def assert_printed(quoted, capsys):
    printed = " ".join(capsys.readouterr().out.split())
    assert quoted
    assert [line for line in quoted if " ".join(line.split()) not in printed] == []


def test_the_worked_study_gives_what_its_page_says(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs/study.md").read_text()
    monkeypatch.chdir(shutil.copytree(ROOT / "docs/study", tmp_path / "study"))
    run_commands(page)
    assert_printed(re.findall(r"^  (strong .*| +\w+ +0\..*)", page, re.M), capsys)


def test_the_tutorial_gives_what_its_page_says(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs/tutorial.md").read_text()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "camps.toml").write_text(*blocks(page, "toml"))
    run_commands(page)
    exec(*blocks(page, "py"), {})
    assert_printed("".join(blocks(page, "text")).splitlines(), capsys)
    assert {path.name for path in tmp_path.iterdir()} > {"camps.html", "extremists.png"}


@pytest.mark.exhaustive
def test_the_figures_page_draws_what_it_says_and_its_sweep_opens_in_xarray(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_commands((ROOT / "docs/figures.md").read_text())
    exec(*blocks((ROOT / "docs/sweeps.md").read_text(), "py"), {})
    assert {path.name for path in tmp_path.iterdir()} > {"swarming.html", "swarming-maps.png", "threshold.svg"}


def test_every_command_in_the_manual_parses():
    lines = [
        line
        for page in PAGES
        for text in blocks(page.read_text(), "sh")
        for line in text.replace("\\\n", "").splitlines()
    ]
    commands = [found[1] for line in lines if (found := re.search(r"(?:^|\d )kinuq ([^>|]*?)(?: +#| >|$)", line))]
    assert len(commands) > 20
    assert all(parse(shlex.split(command)).command for command in commands)


def test_the_citation_names_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()
