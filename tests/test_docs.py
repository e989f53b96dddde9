"""The manual's examples run, and its case reference names everything in the schema."""

import re
import shlex
import shutil
import tomllib

import pytest

from kinuq_hpc.case import schema
from kinuq_hpc.case.case import Case
from kinuq_hpc.case.sweep import read_sweep
from kinuq_hpc.case.syntax import FUNCTIONS
from kinuq_hpc.cli.main import main

from .support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(language):
    pattern = rf"^```{language}\n(.*?)^```"
    return [
        pytest.param(text, id=page.name)
        for page in PAGES
        for text in re.findall(pattern, page.read_text(), re.M | re.S)
    ]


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
    for table in (schema.MODELS, schema.LAWS, schema.METHODS, schema.SCHEME):
        names.update(table, *table.values())
    code = " ".join(re.findall(r"`([^`\n]+)`", (ROOT / "docs/case-file.md").read_text()))
    assert names - set(re.findall(r"[\w-]+", code)) == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w/.-]*)#?([\w-]*)\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / path if path else page).read_text(), re.M)
        assert anchor in ["", *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)]


def test_the_worked_study_gives_what_its_page_says(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs/study.md").read_text()
    monkeypatch.chdir(shutil.copytree(ROOT / "docs/study", tmp_path / "study"))
    for command in re.findall(r"^kinuq (.*)", page.replace("\\\n", ""), re.M):
        assert main(shlex.split(command)) == 0
    printed = " ".join(capsys.readouterr().out.split())
    quoted = re.findall(r"^  (strong .*| +\w+ +0\..*)", page, re.M)
    assert quoted
    assert [line for line in quoted if " ".join(line.split()) not in printed] == []
