"""Every path and estimator gives the numbers of the release fd2d8d7, and resumes that release's checkpoints."""

import gzip
import json
import shutil

import numpy as np
import pytest

from .pinned import CASES, CHECKPOINTS, summary
from .support import ESTIMATED, ROOT, solve

PINS = json.loads(gzip.decompress((ROOT / "tests/data/pinned-fd2d8d7.json.gz").read_bytes()))


# A parabola through three nodes stood for the length of the mean velocity, and gave wrong quantiles.
WRONG_QUANTILES = "plane-pulled", "plane-long-steps", "plane-in-t"
# In these a jump in t lay inside a step.
WRONG_STEPS = "line-callable", "opinion-in-t"


def assert_pinned(result, name):
    found = summary(result)
    for path, values in PINS[name].items():
        if name in WRONG_QUANTILES and path == "observables/w_mean/quantiles":
            continue
        is_withheld = np.isnan(found[path]) & ("sobol" in path and result.total_error is not None)
        values = np.where(is_withheld, np.nan, values)  # the indices of a spread that is only the grid's
        np.testing.assert_allclose(found[path], values, rtol=1e-12, atol=1e-12, err_msg=path)


@pytest.mark.parametrize("name", [name for name in CASES if name not in (*WRONG_STEPS, "plane-mlmc")])
def test_a_case_gives_the_released_numbers(name):
    assert_pinned(solve(*CASES[name]), name)


@pytest.mark.parametrize("name", WRONG_STEPS)
def test_steps_that_end_on_a_jump_are_nearer_to_the_limit_than_the_release_was(name):
    released = np.array(PINS[name]["mean"])
    now, limit = (np.array(summary(solve(*CASES[name], time))["mean"]) for time in ({}, {"time.step": 1e-3}))
    assert np.abs(now - limit).max() < np.abs(released - limit).max()


def test_mlmc_keeps_its_levels_where_the_coarser_no_longer_takes_point_values_of_narrow_data():
    found = summary(solve(*CASES["plane-mlmc"]))
    for path in ("step", "levels/cells", "levels/samples"):
        assert found[path] == PINS["plane-mlmc"][path]


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_released_checkpoint_resumes_to_the_released_numbers(name, tmp_path):
    shutil.copy(ROOT / f"tests/data/checkpoint-2-{name}.h5", tmp_path / "out.h5.checkpoint")
    result = solve(*CASES[name], ESTIMATED, output=tmp_path / "out.h5", resume=True)
    assert result.attrs["restarts"] > 0
    assert np.isfinite(result.total_error).all()
    assert_pinned(result, name)
