"""One field f[w, mode, x], spread over the ranks in slabs of x, or for transport in slabs of w."""

import math
from itertools import pairwise

import numpy as np

from ..arrays import Floats
from .communicator import Communicator

_VECTOR = 4


class MpiSlabs:
    """Implements `solver.galerkin.transport.Slabs`. There must be no more ranks than cells on either axis."""

    def __init__(self, comm: Communicator, w_cells: int, x_cells: int) -> None:
        self._mpi, self._traffic, self._is_alone = comm.mpi, comm.traffic, comm.size == 1
        self._all_w, self._all_x = (_cut(cells, comm.size) for cells in (w_cells, x_cells))
        self.own_w, self.own_x = self._all_w[comm.rank], self._all_x[comm.rank]

    def gather(self, values: Floats) -> Floats:
        if self._is_alone:
            return values
        whole = np.empty((self._all_x[-1].stop, *values.shape[-2::-1]))
        counts = [_length(part) * whole[0].size for part in self._all_x]
        with self._traffic.message(values.nbytes):
            self._mpi.Allgatherv(np.ascontiguousarray(values.T), [whole, counts])
        return np.ascontiguousarray(whole.T)

    def to_lines(self, f: Floats) -> Floats:
        if self._is_alone:
            return f
        shapes = [(_length(self.own_w), f.shape[1], _length(part)) for part in self._all_x]
        return np.concatenate(self._exchange([f[part] for part in self._all_w], shapes), axis=2)

    def from_lines(self, lines: Floats) -> Floats:
        if self._is_alone:
            return lines
        shapes = [(_length(part), lines.shape[1], _length(self.own_x)) for part in self._all_w]
        return np.concatenate(self._exchange([lines[:, :, part] for part in self._all_x], shapes))

    def _exchange(self, send_buffers: list[Floats], shapes: list[tuple[int, int, int]]) -> list[Floats]:
        """Send each rank its buffer, and receive from each one of the given shape."""
        sizes = [math.prod(shape) for shape in shapes]
        received = np.empty(sum(sizes))
        sent = np.concatenate([send_buffer.ravel() for send_buffer in send_buffers])
        with self._traffic.message(sent.nbytes):
            self._mpi.Alltoallv([sent, [send_buffer.size for send_buffer in send_buffers]], [received, sizes])
        parts = np.split(received, np.cumsum(sizes)[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _cut(cells: int, ranks: int) -> list[slice]:
    """Wide slabs hold whole vector registers, which saves more than their being uneven costs."""
    unit = _VECTOR if cells >= 8 * _VECTOR * ranks else 1
    edges = [cells * rank // ranks // unit * unit for rank in range(ranks)]
    return [slice(*pair) for pair in pairwise([*edges, cells])]


def _length(part: slice) -> int:
    return int(part.stop - part.start)
