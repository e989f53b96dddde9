"""The linear systems of an implicit velocity step, each with the compiled function that solves it.

In every lane,  (1 + up[j] + down[j-1]) x[j] - up[j-1] x[j-1] - down[j] x[j+1] = b[j].
The arrays live as long as the system, so that PETSc and compiled code can hold their addresses.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Floats, Ints, aligned_zeros
from .kernels import block_tridiagonal, callbacks, tridiagonal


class System(ABC):
    """The rates of a system that `is_factored` count only once `factor` has been called."""

    up: Floats
    down: Floats
    context: Ints

    def __init__(self, b: Floats, x: Floats, is_factored: bool) -> None:
        self.b, self.x, self.is_factored = b, x, is_factored

    @abstractmethod
    def factor(self) -> None: ...

    @abstractmethod
    def solve_address(self) -> int:
        """Of the C function solve(context, b, x). The first call compiles it."""


class Tridiagonal(System):
    """b[w, lane], and a rate for each [face, lane]."""

    def __init__(self, b: Floats, x: Floats, *, is_factored: bool = False) -> None:
        super().__init__(b, x, is_factored)
        cells, lanes = b.shape
        self.up, self.down = aligned_zeros(cells - 1, lanes), aligned_zeros(cells - 1, lanes)
        self._scratch = aligned_zeros(2 * cells if is_factored else cells + 1, lanes)
        self.context = _context((cells, lanes, len(self._scratch), is_factored), self.up, self.down, self._scratch)

    def factor(self) -> None:
        tridiagonal.factor_tridiagonal(self.up, self.down, self._scratch)

    def solve_address(self) -> int:
        return callbacks.address_of(callbacks.tridiagonal)


class BlockTridiagonal(System):
    """b[w, mode, lane], and a matrix of rates, stored by columns, for each face and lane: [face, column, row, lane]."""

    def __init__(self, b: Floats, x: Floats) -> None:
        super().__init__(b, x, is_factored=True)
        cells, modes, lanes = b.shape
        self.up, self.down = (aligned_zeros(cells - 1, modes, modes, lanes) for _ in range(2))
        self._factors = aligned_zeros(2 * cells + 1, modes, modes, lanes)
        self.context = _context(b.shape, self.up, self._factors)

    def factor(self) -> None:
        block_tridiagonal.factor_blocks(self.up, self.down, self._factors)

    def solve_address(self) -> int:
        return callbacks.address_of(callbacks.block_tridiagonal)


def _context(sizes: tuple[int, ...], *arrays: Floats) -> Ints:
    return np.array([*sizes, *(array.ctypes.data for array in arrays)], np.int64)
