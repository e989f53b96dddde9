"""Compiles the kernels that tests call directly. A run compiles any other set when it needs it, under a lock."""

from mpi4py import MPI

from kinuq_hpc.solver.linear.petsc_session import start_linear_solver
from kinuq_hpc.solver.warm_up import KERNEL_SETS, compile_kernels

for kind in KERNEL_SETS:
    if not kind.startswith("interacting") and not kind.endswith("fronts"):
        compile_kernels(kind, start_linear_solver([], MPI.COMM_SELF))
