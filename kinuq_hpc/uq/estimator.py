"""What every estimator provides, and the loop that most of them share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from ..arrays import Floats, Ints
from ..parallel.team import Team
from ..polynomials import Basis
from ..snapshot import Snapshot
from .designs import Design
from .laws import Law
from .moments import Moments, Tally, combined, restore
from .problem import Ensemble, Problem
from .queue import SolveQueue


@dataclass
class Estimate:
    """Statistics indexed [output, quantity], the same on every rank."""

    mean: Floats
    variance: Floats
    stderr: Floats | None
    solves: Ints  # active at each output
    history: list[tuple[float, int]] | None = None  # (time, solves left), where solves are dropped
    warnings: list[str] = field(default_factory=list)
    expansion: tuple[Floats, Basis] | None = None  # coefficients[output, mode, cell]


class Estimator(ABC):
    """Built from the inputs' laws and the keys of the case's [method] table."""

    design: Design
    # For the memory estimate: the most arrays [output, quantity] alive at once, and whether
    # a batch of solves is finished before the next one starts.
    peak_arrays: ClassVar[int]
    streams: ClassVar[bool] = True
    has_stderr: ClassVar[bool] = True

    @abstractmethod
    def __init__(self, laws: Mapping[str, Law], *options: Any, **keys: Any) -> None: ...

    def prepare(self, problem: Problem, team: Team) -> None:  # noqa: B027
        """Cheap work before the first solve, which may still refuse the case."""

    @abstractmethod
    def estimate(self, problem: Problem, team: Team) -> Estimate: ...

    def _stream(self, problem: Problem, team: Team, tally: Tally, record: Callable[[int, Ensemble], None]) -> None:
        """Solve this rank's share a batch at a time. At each output `record` adds to the moments in `tally`."""
        queue = SolveQueue(self.design, problem, team)
        restore(tally, problem.restored)
        while True:
            with team.together():
                queue.work(record)
            if not team.any(queue.has_work):
                return
            with combined(tally, team) as arrays:
                problem.save(Snapshot({**arrays, "started": team.union(queue.started)}, queue.in_progress()), team)

    def _streamed_moments(self, problem: Problem, team: Team) -> Moments:
        moments = Moments(len(problem.timeline.outputs), problem.quantities)

        def record(output: int, ensemble: Ensemble) -> None:
            moments.add(output, ensemble.quantities(output), ensemble.points.weights)

        self._stream(problem, team, {"f": moments}, record)
        return moments.combine(team)
