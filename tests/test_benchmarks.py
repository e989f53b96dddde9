"""The benchmarks reach into the package, and nothing else would notice when a name that they use has moved."""

import importlib

import pytest

from .support import ROOT

# Those that need no peer installed.
MODULES = [path.stem for path in sorted((ROOT / "jobs" / "benchmarks").glob("[!_]*.py"))] + ["peers.with_kinuq"]


@pytest.mark.parametrize("name", MODULES)
def test_a_benchmark_finds_what_it_imports(name):
    assert importlib.import_module(f"jobs.benchmarks.{name}").__doc__
