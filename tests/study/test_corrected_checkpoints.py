"""Checkpoints that the release fd2d8d7 wrote for cases that it got wrong: tests/data/checkpoint-2-NAME.h5."""

import shutil

import pytest

from ..support import ESTIMATED, ROOT, assert_same_statistics, method, solve, solve_in_stages, uniform

COMMON = ESTIMATED | method("collocation", nodes=2) | {"time": {"end": 4, "outputs": [1]}}
TRAP = COMMON | {
    "model": {"name": "custom", "drift": "-s*w*(1-w)", "diffusion": "w*(1-w)/2", "initial": "exp(-(w-0.3)**2/0.02)"},
    "random": {"s": uniform(1, 2)},
    "grid": {"w": {"min": 0, "max": 1, "cells": 20}},
}
THRESHOLD = COMMON | {
    "model": {"name": "custom", "drift": "w", "diffusion": "0.3 + 0.1*theta", "initial": "exp(-w**2)"},
    "grid": {"w": {"min": -4, "max": 4, "cells": 20}},
    "observables": {"above": "w > 0.9"},
}


@pytest.fixture
def output(name, tmp_path):
    shutil.copy(ROOT / f"tests/data/checkpoint-2-{name}.h5", tmp_path / "out.h5.checkpoint")
    return tmp_path / "out.h5"


@pytest.mark.parametrize("name", ["trap"])
@pytest.mark.parametrize("is_staged", [False, True])
def test_solves_that_let_agents_leak_are_redone_with_the_old_steps(output, is_staged):
    result = solve_in_stages(TRAP, output=output) if is_staged else solve(TRAP, output=output, resume=True)
    assert is_staged or "Its solves are redone" in result.warnings[0]
    assert_same_statistics(result, solve(TRAP, {"time.step": result.attrs["step"]}))


@pytest.mark.parametrize("name", ["threshold"])
def test_solves_that_snapped_a_threshold_are_kept_and_warned_of(output):
    result = solve_in_stages(THRESHOLD, output=output)
    assert "older release, which mistreated the jumps of above within a cell" in result.warnings[0]
