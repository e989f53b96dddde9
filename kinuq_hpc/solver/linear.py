"""The linear system of an implicit velocity step."""

from typing import TypeAlias

from ..arrays import Floats, aligned_zeros
from .kernels.native import Call
from .kernels.system import describe, direct_solver
from .kernels.tridiagonal import factor_tridiagonal


class ImplicitSystem:
    """A x = b for all lanes at once, with A given by the rates `up` and `down` (see `solve_tridiagonal`).

    The rates of a system that `is_constant` count only once `factor` has been called.
    The arrays live as long as the system, so that PETSc can share their memory.
    This class calls the kernel directly; it is what runs where PETSc is not installed.
    """

    def __init__(self, b: Floats, x: Floats, *, is_constant: bool = False) -> None:
        cells, lanes = b.shape
        self.b, self.x = b, x
        self.up = aligned_zeros(cells - 1, lanes)
        self.down = aligned_zeros(cells - 1, lanes)
        self.is_constant = is_constant
        self._scratch = aligned_zeros(2 * cells if is_constant else cells + 1, lanes)
        self._context = describe(self.up, self.down, self._scratch, is_constant)

    @classmethod
    def ignoring_options(cls) -> type["ImplicitSystem"]:
        """The systems that a run without solver options gets."""
        return cls

    @classmethod
    def is_assembled(cls) -> bool:
        """Whether the solver options in force need a matrix."""
        return False

    def factor(self) -> None:
        factor_tridiagonal(self.up, self.down, self._scratch)

    def call(self) -> Call:
        """The solve, for the time loop. It returns 0 or an error code."""
        return direct_solver().address, self._context.ctypes.data, self.b.ctypes.data, self.x.ctypes.data

    def close(self) -> None:
        """Release what Python's garbage collector must not be left to release."""


SystemFactory: TypeAlias = type[ImplicitSystem]
