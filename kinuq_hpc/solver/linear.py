"""The linear system of an implicit velocity step."""

from collections.abc import Callable
from typing import Self, TypeAlias

from ..arrays import aligned_zeros
from .kernels.tridiagonal import solve_tridiagonal


class ImplicitSystem:
    """A x = b for all lanes at once, with A given by the rates `up` and `down` (see `solve_tridiagonal`).

    The arrays live as long as the system, so that PETSc can share their memory.
    This class calls the kernel directly; it is what runs where PETSc is not installed.
    """

    solves_in_c = False

    def __init__(self, cells: int, lanes: int) -> None:
        self.up = aligned_zeros(cells - 1, lanes)
        self.down = aligned_zeros(cells - 1, lanes)
        self.b = aligned_zeros(cells, lanes)
        self.x = aligned_zeros(cells, lanes)
        self.scratch = aligned_zeros(cells + 1, lanes)

    @classmethod
    def ignoring_options(cls, cells: int, lanes: int) -> Self:
        """The system that a run without solver options gets."""
        return cls(cells, lanes)

    @classmethod
    def is_assembled(cls) -> bool:
        """Whether the solver options in force need a matrix."""
        return False

    def solve(self) -> None:
        solve_tridiagonal(self.up, self.down, self.b, self.x, self.scratch)

    def call(self) -> tuple[Callable[[int, int, int], int], tuple[int, int, int]]:
        """`solve` for the time loop: a function shaped like KSPSolve, and its arguments."""
        return self._solve_with_status, (0, 0, 0)

    def _solve_with_status(self, *handles: int) -> int:
        self.solve()
        return 0

    def close(self) -> None:
        """Release what Python's garbage collector must not be left to release."""


SystemFactory: TypeAlias = type[ImplicitSystem]
