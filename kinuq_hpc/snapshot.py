"""A run in mid-course: what the scheduler hands to a checkpoint, and gets back from one."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from .arrays import Flags, Floats, Ints
from .grid.decomposition import Layout


@dataclass(frozen=True)
class SavedSolves:
    """The states of some solves that have all taken `step` steps."""

    indices: Ints  # [solve], in the design
    step: int
    f: Floats  # [solve, value]: the cells of f, then the solver's auxiliary values

    def __getitem__(self, selection: slice | Flags) -> "SavedSolves":
        return SavedSolves(self.indices[selection], self.step, self.f[selection])


@dataclass(frozen=True)
class Snapshot:
    """A rank's part of a checkpoint, with its own `solves`.

    To be saved, `arrays` must be equal across the ensemble communicator. Read back, only its root has them.
    """

    arrays: dict[str, NDArray[Any]]
    solves: list[SavedSolves]
    # How the last axis is cut into patches, for the arrays that hold a rank's patch, and for the solves.
    layouts: dict[str, Layout] = field(default_factory=dict)
    solve_layout: Layout = ()
    # Once it is read back: the format of the run's first checkpoint, which tells the release that began it.
    first_format: int | None = None
