"""Each limitation is really refused, and docs/limitations.md lists them all. Run as a module, this writes that page."""

import pytest
import tomli_w

from kinuq_hpc import InputError
from kinuq_hpc.case.case import Case
from kinuq_hpc.case.support import LIMITATIONS, Feature
from kinuq_hpc.cli.main import main

from ..plane import PLANE
from ..support import ROOT, small, uniform

PAGE = ROOT / "docs/limitations.md"
REGENERATE = "python -m tests.case.test_limitations"
HEAD = f"""<!-- Made from kinuq_hpc/case/support.py by `{REGENERATE}`. Do not edit. -->
# Limitations

These combinations are refused before anything is solved, also by `kinuq check`.

| Key | Asked for | Does not work with | Because it | Use instead |
|---|---|---|---|---|
"""
FOOT = """
A split is [`--ranks-per-sample`](plane.md#one-sample-on-many-ranks) above 1. Joint draws are several columns of one
[data file](data.md). Without space, `scheme.transport` has no effect and is never refused. A case also has
[limits of size](case-file.md#limits).
"""


def page():
    def listed(facts):
        return ", ".join(fact if isinstance(fact, Feature) else f"`{fact}`" for fact in facts) or "any"

    rows = [(f"`{row.key}`", listed(row.asked), listed(row.obstacles), row.reason, row.instead) for row in LIMITATIONS]
    return HEAD + "".join(f"| {' | '.join(cells)} |\n" for cells in rows) + FOOT


def test_the_manuals_page_is_that_of_the_table():
    assert PAGE.read_text() == page(), f"docs/limitations.md is out of date; run `{REGENERATE}`"


CUSTOM = {"model": {"name": "custom", "diffusion": 1, "initial": 1}}
DRAWS = {"distribution": "data", "source": "fit", "values": [0.1, 0.2, 0.4]}
# The changes that give a case each feature, or a key that is refused whatever its value.
EXAMPLES = {
    Feature.FOURTH_ORDER: {"scheme.order": 4},
    Feature.TWO_VELOCITIES: {"grid": PLANE["grid"]},
    Feature.WALLS: {"grid.x.boundary": "reflecting"},
    Feature.HOMOGENEOUS: {"grid": {"w": {"min": -3, "max": 3, "cells": 18}}},
    Feature.INITIAL_DATA: {"model.initial": {"values": [0.5]}},
    Feature.PARTNER: {"model.interaction": "ws1"},
    Feature.COUPLED_SPACE: {"model.interaction": "exp(-r)"},
    Feature.JOINT_DRAWS: {"random": {"a": DRAWS, "b": DRAWS}},
    Feature.CORRELATION: {"random.a": uniform(), "correlation.matrix": [[1, 0.5], [0.5, 1]]},
    Feature.SPLIT: {},
    Feature.DEPENDS_ON_X: {"model.diffusion": "2 + sin(x)"},
    Feature.DEPENDS_ON_T: {"model.diffusion": "1 + t"},
    Feature.NO_CLOSED_FORM: {},
    "model.potential": {"model.potential": "z**2"},
}


def example(fact):
    key, is_setting, value = fact.partition(" = ")
    return {key: value} if is_setting and fact not in EXAMPLES else EXAMPLES[fact]


@pytest.mark.parametrize(
    ("row", "asked", "obstacle"),
    [
        pytest.param(row, asked, obstacle, id=f"{asked} with {obstacle}")
        for row in LIMITATIONS
        for asked in [each if isinstance(each, Feature) else f"{row.key} = {each}" for each in row.asked] or [row.key]
        for obstacle in row.obstacles
    ],
)
def test_each_limitation_is_refused_with_its_key_and_its_alternative(row, asked, obstacle, tmp_path, capsys):
    (tmp_path / "case.toml").write_text(tomli_w.dumps(small(CUSTOM, example(obstacle), example(asked))))
    split = ["--ranks=2", "--ranks-per-sample=2"] if asked is Feature.SPLIT else []
    assert main(["check", str(tmp_path / "case.toml"), *split]) == 2
    message = capsys.readouterr().err.strip()
    assert message.startswith(f"kinuq: error: {row.key}: ")
    assert f"does not work with {obstacle}" in message
    assert message.endswith(f". Use {row.instead}")


def test_a_refusal_names_only_the_inputs_that_are_correlated():
    matrix = [[1, 0, 0], [0, 1, 0.5], [0, 0.5, 1]]
    changes = {"random.a": uniform(), "random.b": uniform(), "method.name": "galerkin"}
    with pytest.raises(InputError, match=r"correlated inputs \(a, b\)"):
        Case.from_tables(small(changes, {"correlation.matrix": matrix}))
    assert Case.from_tables(small(changes, {"correlation.matrix": [[1, 0, 0], [0, 1, 0], [0, 0, 1]]})).correlation


if __name__ == "__main__":
    PAGE.write_text(page())
