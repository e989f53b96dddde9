"""Array types and chunking shared by all layers."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]


def chunks(indices: range, size: int) -> Iterator[range]:
    """Cut `indices` into consecutive ranges of at most `size` members."""
    for start in range(0, len(indices), size):
        yield indices[start : start + size]
