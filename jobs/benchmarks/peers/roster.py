"""The solvers, and their ladders in ladders.csv: the cheapest setting that the search has found for each error."""

import csv
import importlib
import os
from collections.abc import Callable
from math import prod
from pathlib import Path
from typing import NamedTuple

from .problem import EXACT, FLOCKING, Prepared, Problem, Setting

os.environ["FIPY_SOLVERS"] = "scipy"  # or it starts a PETSc of its own
LADDERS = Path(__file__).with_name("ladders.csv")
PROBLEMS = {problem.name: problem for problem in (EXACT, FLOCKING)}


class Solver(NamedTuple):
    label: str
    module: str
    package: str
    # About proportional to its time. The search goes by this, since it needs finer differences than a clock can tell.
    work: Callable[[Setting], float] = lambda s: prod(s[:2]) * (s.steps + s.halvings / 2)
    has_one_diffusion: bool = False

    def posed(self, problem: Problem) -> Problem:
        return problem._replace(spread=0) if self.has_one_diffusion else problem

    def prepare(self, problem: Problem, setting: Setting) -> Prepared:
        return importlib.import_module(f".{self.module}", __package__).prepare(self.posed(problem), setting)


def _etd_work(s: Setting) -> float:
    return s.w_cells * (s.steps * (s.x_cells + 2) * (s.w_cells + 40) + (6 + 2 * s.halvings) * s.w_cells * 50)


def _lawson_work(s: Setting) -> float:
    return (s.x_cells // 2 + 1) * s.w_cells * (s.w_cells + 20) * (s.steps + (1 + s.halvings / 12) * s.w_cells / 2)


SOLVERS = {
    "kinuq": Solver("kinuq, order 4", "with_kinuq", "kinuq-hpc"),
    "kinuq-2": Solver("kinuq, order 2", "with_kinuq", "kinuq-hpc"),
    "etd": Solver("NumPy, spectral, ETDRK4", "with_etd", "numpy", _etd_work),
    "lawson": Solver("NumPy, spectral, Lawson", "with_lawson", "numpy", _lawson_work),
    "dedalus": Solver("Dedalus", "with_dedalus", "dedalus", lambda s: prod(s[:2]) * (s.steps + s.halvings)),
    "jax": Solver("Order 2 in JAX", "with_jax", "jax", has_one_diffusion=True),
    "lapack": Solver("Order 2 in NumPy and LAPACK", "with_lapack", "numpy", has_one_diffusion=True),
    "py-pde": Solver("py-pde", "with_py_pde", "py-pde", has_one_diffusion=True),
    "fipy": Solver("FiPy", "with_fipy", "fipy", has_one_diffusion=True),
}


class Rung(NamedTuple):
    solver: str
    problem: str
    error: float  # at most


def read_ladders() -> dict[Rung, Setting]:
    kinds = Setting.__annotations__.values()
    _, *rows = csv.reader(LADDERS.read_text().splitlines())
    return {
        Rung(solver, problem, float(error)): Setting(*(kind(text) for kind, text in zip(kinds, rest, strict=True)))
        for solver, problem, error, *rest in rows
    }


def write_ladders(ladders: dict[Rung, Setting]) -> None:
    rows = [(*rung[:2], f"{rung.error:.0e}", *setting) for rung, setting in ladders.items()]
    LADDERS.write_text("".join(",".join(map(str, row)) + "\n" for row in [Rung._fields + Setting._fields, *rows]))
