"""The linear solvers and the compiled kernels that solves need. All of it is collective."""

import logging

from ..parallel.communicator import Communicator
from ..solver.kernels.jit import is_cached
from ..solver.linear.petsc_options import read_options
from ..solver.linear.petsc_session import petsc_is_started, start_linear_solver
from ..solver.linear.systems import SolverFactory
from ..solver.warm_up import compile_kernels

log = logging.getLogger("kinuq_hpc")


def start_solvers(petsc: str, world: Communicator) -> SolverFactory:
    options = world.on_root(lambda: read_options(petsc))
    mpi = world.library_comm(petsc_is_started())
    with world.together():
        return start_linear_solver(options, mpi)


def compile_once(kinds: list[str], solvers: SolverFactory, world: Communicator) -> None:
    """Compile missing kernels, on rank 0 first. Then ranks with another processor or cache folder take turns."""

    def compile_missing() -> None:
        for kind in kinds:
            if not is_cached(kind):
                compile_kernels(kind, solvers)

    if not world.any(not all(map(is_cached, kinds))):
        return
    if world.is_root:
        log.info("compiling the kernels for this processor; later runs reuse them")
    world.on_root(compile_missing)
    with world.together():
        compile_missing()
