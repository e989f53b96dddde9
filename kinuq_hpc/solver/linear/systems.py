"""The linear systems of an implicit velocity step, each with the compiled function that solves it.

In every lane,  (1 + up[j] + down[j-1]) x[j] - up[j-1] x[j-1] - down[j] x[j+1] = b[j].
The arrays live as long as the system, so that PETSc and compiled code can hold their addresses.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ...arrays import Floats, Ints, aligned_zeros
from ...grid import Axis
from ...grid.compact import CompactAxis
from ..kernels import blocks, callbacks, chang_cooper, compact_solve, tridiagonal
from ..kernels.compact import wide_outflow
from ..kernels.compact_callback import AGAIN, KEEP, REACH, TASK, CompactContext, compact_tridiagonal
from ..kernels.native import Call, call
from ..kernels.steppers import StageData
from ..kernels.tridiagonal import TILE


class System(ABC):
    """The rates of a system that `is_factored` count only once `factor` has been called."""

    up: Floats
    down: Floats
    context: Ints

    def __init__(self, b: Floats, x: Floats, is_factored: bool) -> None:
        self.b, self.x, self.is_factored = b, x, is_factored

    @property
    def plain(self) -> "System":
        """The same system in `up`, `down` and `b` alone, as of the last `update_plain`."""
        return self

    def update_plain(self) -> None:  # noqa: B027 (most are plain already)
        pass

    def factor(self) -> None:  # noqa: B027 (not all can be)
        pass

    @abstractmethod
    def solve_address(self) -> int:
        """Of the C function solve(context, b, x). The first call compiles it."""


class Tridiagonal(System):
    """b[w, lane], and a rate for each [face, lane]; or the terms of separable rates."""

    def __init__(self, b: Floats, x: Floats, *, is_factored: bool = False) -> None:
        super().__init__(b, x, is_factored)
        cells, lanes = b.shape
        self.up, self.down = aligned_zeros(cells - 1, lanes), aligned_zeros(cells - 1, lanes)
        self._scratch = aligned_zeros(2, cells, lanes) if is_factored else aligned_zeros(cells, TILE)
        self._terms, self._near_zero = aligned_zeros(chang_cooper.TERMS, lanes), np.zeros(2, np.int64)
        self._set_context()

    def _set_context(self, *, is_signed: bool = False, first: int = 0) -> None:
        addresses = (array.ctypes.data for array in (self.up, self.down, self._scratch, self._terms, self._near_zero))
        cells, lanes = self.b.shape
        self.context = np.array(callbacks.Context(cells, lanes, is_signed, first, *addresses))

    def stage_data(self) -> StageData:
        return StageData(self.up, self.down, self._terms, self._near_zero, self.context)

    def factor(self) -> None:
        tridiagonal.factor_tridiagonal(self.up, self.down, self._scratch)

    def solve_address(self) -> int:
        return callbacks.address_of(callbacks.factored_tridiagonal if self.is_factored else callbacks.tridiagonal)


class SecondStage(Tridiagonal):
    """Of MPRK22(1). x holds the solution of `first`, and the solve blends the two systems' rates by b / x.

    If the first is factored its rates are constant, and so this one's too.
    """

    def __init__(self, first: Tridiagonal, *, is_signed: bool = False) -> None:
        super().__init__(first.b, first.x)
        self._first, self._widest = first, callbacks.WIDEST_SIGNED_WEIGHT if is_signed else np.inf
        if first.is_factored:
            self.up, self.down = first.up, first.down
        self._set_context(is_signed=is_signed, first=first.context.ctypes.data)

    @cached_property
    def plain(self) -> System:
        return Tridiagonal(self.b, self.x)

    def update_plain(self) -> None:
        weight = (self.b / (self.x + chang_cooper.EMPTY)).clip(1 / self._widest, self._widest)
        self.plain.up[:] = (self._first.up * weight[:-1] + self.up) / 2
        self.plain.down[:] = (self._first.down * weight[1:] + self.down) / 2


def stages_of(
    b: Floats, x: Floats, order: int, *, is_constant: bool = False, is_signed: bool = False
) -> list[Tridiagonal]:
    first = Tridiagonal(b, x, is_factored=is_constant)
    return [first, SecondStage(first, is_signed=is_signed)] if order > 1 else [first]


class Compact(System):
    """(M - dt L) x = M b along an `axis`. A kernel sets the flux and the task before each solve."""

    def __init__(self, b: Floats, x: Floats, axis: Axis) -> None:
        super().__init__(b, x, is_factored=False)
        cells, lanes = b.shape
        if isinstance(axis, CompactAxis):
            self._stencils, stored = compact_solve.compact_stencils(axis.volumes), 0
        else:
            self._stencils, stored = compact_solve.plain_stencils(cells), cells - 1
        self.up, self.down, self.numbers = aligned_zeros(stored, lanes), aligned_zeros(stored, lanes), np.zeros(3)
        self._factors = aligned_zeros(-(-lanes // TILE), cells, compact_solve.FACTORS, TILE)
        self._shares = aligned_zeros(cells, TILE)
        arrays = self._stencils, self.up, self.down, self._factors, self._shares, self.numbers
        self.context = np.array(CompactContext(cells, lanes, *(array.ctypes.data for array in arrays)))

    @cached_property
    def plain(self) -> System:
        return Tridiagonal(aligned_zeros(*self.b.shape), self.x)

    def update_plain(self) -> None:
        """Our own solve forms the matrix, and its x is thrown away."""
        plain, b, reach = self.plain, self.b, self.numbers[REACH]
        change = self.x - b if reach else np.zeros_like(b)
        b, around = b + reach * change, np.pad((1 + reach) * change, ((1, 1), (0, 0)))
        if self.context[TASK] != AGAIN:
            self.context[TASK] = KEEP
            call((self.solve_address(), self.context.ctypes.data, self.b.ctypes.data, plain.b.ctypes.data))
        kept = self._factors[:, :-1].transpose(2, 1, 0, 3).reshape(compact_solve.FACTORS, len(b) - 1, -1)
        lower, upper, up, inverse, ratio = kept[..., : b.shape[1]]
        plain.up[:], plain.down[:] = up, ratio / inverse
        wide = wide_outflow(lower, upper, (around[:-3], around[1:-2], around[2:-1], around[3:]))
        outflow = lower * b[:-1] + upper * b[1:] + self._stencils[:, compact_solve.WIDE, None] * wide
        plain.b[:] = b + np.diff(outflow, axis=0, prepend=0, append=0)

    def solve_address(self) -> int:
        return callbacks.address_of(compact_tridiagonal)


class BlockTridiagonal(System):
    """b[w, mode, lane], and a matrix of rates, stored by columns, for each face and lane: [face, column, row, lane]."""

    def __init__(self, b: Floats, x: Floats) -> None:
        super().__init__(b, x, is_factored=True)
        cells, modes, lanes = b.shape
        self.up, self.down = (aligned_zeros(cells - 1, modes, modes, lanes) for _ in range(2))
        self._factors = aligned_zeros(2 * cells + 1, modes, modes, lanes)
        self.context = _context(b.shape, self.up, self._factors)

    def factor(self) -> None:
        blocks.factor_blocks(self.up, self.down, self._factors)

    def solve_address(self) -> int:
        return callbacks.address_of(callbacks.block_tridiagonal)


def _context(sizes: tuple[int, ...], *arrays: Floats) -> Ints:
    return np.array([*sizes, *(array.ctypes.data for array in arrays)], np.int64)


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
