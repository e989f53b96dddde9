"""A checkpoint's checksums: sums of its values' bits, modulo 2^64, to which each rank can add its own patch."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints
from ..grid.decomposition import Decomposition, Layout
from ..snapshot import SavedSolves

# Odd, so that a change of a row's index or step always changes its sum.
_FOR_INDEX, _FOR_STEP = 0x2545F4914F6CDD1D, 0x5851F42D4C957F2D


def checksum(values: NDArray[Any], layout: Layout, split: Decomposition) -> int:
    return int(_along_rows(values.reshape(-1, values.shape[-1]), layout, split).sum())


def row_checksums(solves: SavedSolves, layout: Layout, split: Decomposition) -> Ints:
    labels = solves.indices * _FOR_INDEX + np.array([solves.step]) * _FOR_STEP
    return np.asarray(_along_rows(solves.f, layout, split) + labels * (split.position == 0))


def _along_rows(values: NDArray[Any], layout: Layout, split: Decomposition) -> Ints:
    """What all ranks have is counted by the first."""
    bits, sums = values.view(f"i{values.itemsize}"), np.zeros(len(values), np.int64)
    for here, _, is_shared in split.stretches(layout):
        if not (is_shared and split.position):
            sums += bits[:, here].sum(axis=1, dtype=np.int64)
    return sums


def crc(values: NDArray[Any], start: int = 0) -> int:
    """What format 1 has instead."""
    return zlib.crc32(np.ascontiguousarray(values).data, start)


def row_crcs(solves: SavedSolves) -> Ints:
    labels = (np.array([index, solves.step], np.int64) for index in solves.indices)
    return np.array([crc(f, crc(label)) for f, label in zip(solves.f, labels, strict=True)])
