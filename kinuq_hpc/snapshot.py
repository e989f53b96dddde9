"""A run in mid-course: what an estimator hands to a checkpoint, and gets back from one."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from .arrays import Floats, Ints


@dataclass(frozen=True)
class SavedSolves:
    """Solves that have all taken `step` steps."""

    indices: Ints
    step: int
    f: Floats  # [sample, cell]


@dataclass(frozen=True)
class Snapshot:
    """To be saved, `arrays` are equal on all ranks. Read back, only rank 0 has them. `solves` are each rank's own."""

    arrays: dict[str, NDArray[Any]]
    solves: list[SavedSolves]
