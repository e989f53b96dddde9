"""Array types and chunking shared by all layers."""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]


def chunks(indices: range, size: int) -> Iterator[range]:
    """Cut `indices` into consecutive ranges of at most `size` members."""
    for start in range(0, len(indices), size):
        yield indices[start : start + size]


def slices(count: int, size: int) -> Iterator[slice]:
    """Cut an axis of length `count` into consecutive slices of at most `size` entries."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that vector loads do not straddle two."""
    size = math.prod(shape)
    buffer = np.zeros(size + 8)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + size].reshape(shape)
