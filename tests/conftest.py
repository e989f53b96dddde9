import logging
import sys
import zlib
from collections import Counter, defaultdict
from itertools import count

import pytest
import tomli_w

from .support import SMALL

# They start first, lest one worker be left with them at the end.
LONGEST_FILES = ("test_slurm", "test_checkpoints", "test_paper", "test_suite", "test_error_bars", "test_galerkin")
# In these folders a test with this many cases sweeps seeds or combinations, and solves for each.
SWEPT_FOLDERS, LONG_SWEEP = ("solver", "kernels", "models", "study"), 20


def pytest_addoption(parser):
    parser.addoption("--exhaustive", action="store_true", help="also slow variants, and each MPI case on any ranks")


def pytest_collection_modifyitems(config, items):
    """By default a long or slow sweep runs a third of its cases, and an MPI test's are dealt between 2 and 3 ranks."""
    items.sort(key=lambda item: item.path.stem not in LONGEST_FILES)
    if config.getoption("--exhaustive"):
        return
    if config.getoption("--with-mpi"):
        from mpi4py import MPI

        items[:] = [item for item in items if _is_turn_of(item, MPI.COMM_WORLD.size)]
    else:
        cases = Counter((item.path, item.originalname) for item in items if item.path.parent.name in SWEPT_FOLDERS)
        items[:] = [
            item
            for item in items
            if cases[item.path, item.originalname] < LONG_SWEEP or zlib.crc32(item.name.encode()) % 3 == 0
        ]
    items[:] = [item for item in items if not item.get_closest_marker("exhaustive")]
    numbers = defaultdict(count)
    items[:] = [
        item
        for item in items
        if not item.get_closest_marker("slow_cases") or next(numbers[item.path, item.originalname]) % 3 == 0
    ]


def _is_turn_of(item, ranks):
    return ranks > 3 or not hasattr(item, "callspec") or zlib.crc32(item.name.encode()) % 2 == ranks % 2


@pytest.fixture
def case_file(tmp_path):
    path = tmp_path / "small.toml"
    path.write_text(tomli_w.dumps(SMALL))
    return path


@pytest.fixture(autouse=True)
def _without_the_commands_log_handler():
    """It would outlive the stream that pytest gave it."""
    yield
    logging.getLogger("kinuq_hpc").handlers.clear()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """One rank's failure would leave the others waiting in their next collective call."""
    report = yield
    if report.failed and item.config.getoption("--with-mpi"):
        from mpi4py import MPI

        if MPI.COMM_WORLD.size > 1:
            item.config.pluginmanager.getplugin("capturemanager").suspend_global_capture(in_=True)
            print(
                f"\nrank {MPI.COMM_WORLD.rank}: {item.nodeid} failed\n{report.longreprtext}",
                file=sys.stderr,
                flush=True,
            )
            MPI.COMM_WORLD.Abort(1)
    return report
