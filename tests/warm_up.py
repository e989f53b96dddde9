"""Compiles every set of kernels."""

from mpi4py import MPI

from kinuq_hpc.solver.linear.petsc_session import start_linear_solver
from kinuq_hpc.solver.warm_up import KERNEL_SETS, compile_kernels

for kind in KERNEL_SETS:
    compile_kernels(kind, start_linear_solver([], MPI.COMM_SELF))
