"""What solves the linear systems."""

from typing import TypeAlias

from ..kernels.native import Call
from .systems import System


class LinearSolver:
    """Calls the system's own kernel directly. It is what runs where PETSc is not installed."""

    def __init__(self, system: System) -> None:
        self.system = system

    @classmethod
    def ignoring_options(cls) -> type["LinearSolver"]:
        """The solvers that a run without options gets."""
        return cls

    @classmethod
    def is_assembled(cls) -> bool:
        """Whether the options in force need a matrix."""
        return False

    def factor(self) -> None:
        """Take note of the system's rates, if it `is_factored`."""
        self.system.factor()

    def call(self) -> Call:
        """The solve, which returns 0 or an error code."""
        system = self.system
        return system.solve_address(), system.context.ctypes.data, system.b.ctypes.data, system.x.ctypes.data

    def close(self) -> None:
        """Release what Python's garbage collector must not be left to release."""


SolverFactory: TypeAlias = type[LinearSolver]
