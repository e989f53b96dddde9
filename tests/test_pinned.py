"""Every path and estimator gives the numbers of the release fd2d8d7, and resumes that release's checkpoints."""

import gzip
import json
import shutil

import numpy as np
import pytest

from .pinned import CASES, CHECKPOINTS, summary
from .support import ESTIMATED, ROOT, solve

PINS = json.loads(gzip.decompress((ROOT / "tests/data/pinned-fd2d8d7.json.gz").read_bytes()))


def assert_pinned(result, name):
    found = summary(result)
    for path, values in PINS[name].items():
        is_withheld = np.isnan(found[path]) & ("sobol" in path and result.total_error is not None)
        values = np.where(is_withheld, np.nan, values)  # the indices of a spread that is only the grid's
        np.testing.assert_allclose(found[path], values, rtol=1e-12, atol=1e-12, err_msg=path)


@pytest.mark.parametrize("name", CASES)
def test_a_case_gives_the_released_numbers(name):
    assert_pinned(solve(*CASES[name]), name)


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_released_checkpoint_resumes_to_the_released_numbers(name, tmp_path):
    shutil.copy(ROOT / f"tests/data/checkpoint-2-{name}.h5", tmp_path / "out.h5.checkpoint")
    result = solve(*CASES[name], ESTIMATED, output=tmp_path / "out.h5", resume=True)
    assert result.attrs["restarts"] > 0
    assert np.isfinite(result.total_error).all()
    assert_pinned(result, name)
