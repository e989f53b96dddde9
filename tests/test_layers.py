"""Imports run one way, as docs/architecture.md says."""

import pytest

from .imports import edges_in_circles, import_graph
from .support import ROOT

# A module of the top level that is not named here may be imported by all, and imports no layer but `grid`.
MAY_IMPORT = {
    "grid": set(),
    "case": set(),
    "equation": {"case"},
    "solver": {"equation", "numba", "petsc4py"},
    "models": {"case", "equation", "solver"},
    "parallel": {"mpi4py"},
    "forward_map": {"case", "equation", "solver", "models", "parallel"},
    "uq": {"equation", "solver", "parallel", "forward_map"},
    "storage": {"parallel", "h5py"},
    "study": {"case", "equation", "solver", "parallel", "forward_map", "uq", "storage", "numba"},
    "api": {"case", "parallel", "forward_map", "storage", "study"},
    "cluster": {"case", "parallel", "storage", "study"},
    "report": {"storage", "matplotlib"},
    "paper": {"case", "parallel", "storage", "api", "report", "matplotlib"},
    "cli": {"case", "solver", "parallel", "storage", "study", "api", "cluster", "report", "paper", "numba"},
    "__init__": {"storage", "api"},
    "__main__": {"cli"},
}
GUARDED = {*MAY_IMPORT, "mpi4py", "petsc4py", "h5py", "numba", "matplotlib"} - {"grid"}


def layer_of(module):
    top, _, rest = module.partition(".")
    return (rest.partition(".")[0] or "__init__") if top == "kinuq_hpc" else top


def breaches(graph):
    """Each (importer, imported) that the layers forbid."""
    return {
        (module, target)
        for module, targets in graph.items()
        for target in targets
        if layer_of(target) in GUARDED - {layer_of(module)} - MAY_IMPORT.get(layer_of(module), set())
    }


@pytest.fixture(scope="module")
def graph():
    return import_graph(ROOT / "kinuq_hpc")


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in ROOT.glob("kinuq_hpc/*/__init__.py")} <= set(MAY_IMPORT)


def test_a_layer_imports_only_what_it_may(graph):
    assert breaches(graph) == set()


def test_no_imports_form_a_circle(graph):
    assert edges_in_circles(graph) == set()


def sample(folder, **sources):
    """The graph of a small package with these sources, each under its path with _ for /."""
    empty = dict.fromkeys(("__init__", "case/__init__", "case/a", "case/b", "study/__init__", "study/plan"), "")
    for name, source in (empty | {name.replace("_", "/"): source for name, source in sources.items()}).items():
        path = folder / "kinuq_hpc" / f"{name}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(source)
    return import_graph(folder / "kinuq_hpc")


@pytest.mark.parametrize(
    "source",
    [
        "import kinuq_hpc.study.plan as plan",
        "from kinuq_hpc.study.plan import Plan",
        "from kinuq_hpc import study",
        "from ..study import plan",
        "from .. import study",
        "from .. import run",
        "def late():\n    from ..study.plan import Plan",
        "if TYPE_CHECKING:\n    from ..study.plan import Plan",
        "importlib.import_module('kinuq_hpc.study.plan')",
        "import_module('..study', __package__)",
        "HOMES = {'b': '.b', 'plan': '..study.plan'}\nimport_module(HOMES[name], __package__)",
        "HOMES: dict = {'plan': '..study.plan'}\nimport_module(HOMES[name], __package__)",
        "__import__('h5py')",
        "from mpi4py.MPI import COMM_WORLD",
    ],
)
def test_the_check_sees_every_form_of_import(source, tmp_path):
    assert {module for module, _ in breaches(sample(tmp_path, case_a=source))} == {"kinuq_hpc.case.a"}


def test_the_check_refuses_an_import_that_it_cannot_follow(tmp_path):
    with pytest.raises(AssertionError, match="cannot tell"):
        sample(tmp_path, case_a="import_module(f'.{name}', __package__)")


def test_the_check_finds_the_imports_of_a_circle_and_no_others(tmp_path):
    sources = {"case_a": "from . import b", "case_b": "from .c import f", "study_plan": "from ..case import a"}
    assert not breaches(graph := sample(tmp_path, **sources, case_c="import math"))
    assert not edges_in_circles(graph)
    circle = edges_in_circles(sample(tmp_path, **sources, case_c="def f():\n    from . import a"))
    assert circle == {(f"kinuq_hpc.case.{one}", f"kinuq_hpc.case.{other}") for one, other in ("ab", "bc", "ca")}
