"""The linear system of an implicit velocity step."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .kernels.tridiagonal import solve_tridiagonal


class ImplicitSystem:
    """A x = b for all lanes at once, with A given by the rates `up` and `down` (see `solve_tridiagonal`).

    The arrays live as long as the system, so that PETSc can share their memory.
    This class calls the kernel directly; it is what runs where PETSc is not installed.
    """

    def __init__(self, cells: int, lanes: int) -> None:
        self.up = np.zeros((cells - 1, lanes))
        self.down = np.zeros((cells - 1, lanes))
        self.b = np.zeros((cells, lanes))
        self.x = np.zeros((cells, lanes))
        self.scratch = np.zeros((cells + 1, lanes))

    def solve(self) -> None:
        solve_tridiagonal(self.up, self.down, self.b, self.x, self.scratch)

    def close(self) -> None:
        """Release what Python's garbage collector must not be left to release."""


SystemFactory: TypeAlias = Callable[[int, int], ImplicitSystem]
