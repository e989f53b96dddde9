"""Imports run one way, as docs/architecture.md says."""

import ast

import pytest

from .support import ROOT

PACKAGE = ROOT / "kinuq_hpc"
MAY_IMPORT = {
    "case": set(),
    "equation": {"case", "solver"},
    "solver": {"equation", "numba", "petsc4py"},
    "parallel": {"mpi4py"},
    "models": {"case", "equation", "solver"},
    "forward_map": {"case", "equation", "solver", "parallel", "models", "uq"},
    "uq": {"parallel", "solver"},
    "storage": {"parallel", "h5py"},
    "study": {"case", "solver", "parallel", "forward_map", "uq", "storage", "numba"},
    "cluster": {"case", "parallel", "storage", "study"},
    "report": {"storage", "matplotlib"},
    "paper": {"case", "parallel", "storage", "report", "matplotlib"},
}
GUARDED = {*MAY_IMPORT, "cli", "mpi4py", "petsc4py", "h5py", "numba", "matplotlib"}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif (
            isinstance(node, ast.ImportFrom)
            and node.module
            and (not node.level or path.parents[node.level - 1] == PACKAGE)
        ):
            yield node.module.split(".")[0]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_what_it_may(layer):
    imported = {name for path in (PACKAGE / layer).rglob("*.py") for name in imports_of(path)}
    assert imported & GUARDED == MAY_IMPORT[layer]
