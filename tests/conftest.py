import logging
import sys

import pytest
import tomli_w

from .support import SMALL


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
