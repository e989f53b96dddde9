"""A run in mid-course: what an estimator hands to a checkpoint, and gets back from one."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from .arrays import Floats, Ints
from .grid.decomposition import Layout


@dataclass(frozen=True)
class SavedSolves:
    """Solves that have all taken `step` steps."""

    indices: Ints
    step: int
    f: Floats  # [sample, cell]


@dataclass(frozen=True)
class Snapshot:
    """To be saved, `arrays` are equal in all crews; read back, only the first has them. `solves` are a crew's own."""

    arrays: dict[str, NDArray[Any]]
    solves: list[SavedSolves]
    # Of the last axis, for the arrays that hold a rank's patch, and for the solves.
    layouts: dict[str, Layout] = field(default_factory=dict)
    solve_layout: Layout = ()
