"""Compiles every set of kernels."""

from mpi4py import MPI

from kinuq_hpc.solver.collision.steppers import WORKSPACES
from kinuq_hpc.solver.linear.petsc_session import start_linear_solver
from kinuq_hpc.solver.warm_up import compile_kernels

for kind in (*WORKSPACES, "galerkin", *(f"{kind}-bounded" for kind in WORKSPACES), "planar"):
    compile_kernels(kind, start_linear_solver([], MPI.COMM_SELF))
