"""A team whose members are crews."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from ..errors import InputError
from .communicator import Team, Value
from .spatial import MpiCrew


class Crews(Team):
    """`rank` and `size` count crews, and sums run over the ranks that hold the same patch of different samples.

    Failures, pauses and decisions still concern `everyone`.
    """

    def __init__(self, everyone: Team, across: object, within: object) -> None:
        super().__init__(across, everyone.traffic)
        self.everyone, self.pulse = everyone, everyone.pulse
        self.crew = MpiCrew(within, self.pulse, self.traffic)

    def together(self) -> AbstractContextManager[None]:  # type: ignore[override]
        return self.everyone.together()

    def any(self, condition: bool) -> bool:
        return self.everyone.any(condition)

    def first(self, value: Value | None) -> Value | None:
        return self.everyone.first(value)

    def on_root(self, work: Callable[[], Value]) -> Value:
        return self.everyone.on_root(work)


@contextmanager
def in_crews(team: Team, size: int) -> Iterator[Crews]:
    """Neighbouring ranks, which are likely to share a node, make a crew."""
    if team.size % size:
        raise InputError(f"ranks_per_sample: {team.size} rank(s) do not make groups of {size}")
    across, within = team.comm.Split(team.rank % size), team.comm.Split(team.rank // size)
    try:
        yield Crews(team, across, within)
    except BaseException:
        if size == 1:  # otherwise messages may be under way, and must not meet those of a later communicator
            within.Free()
        raise
    else:
        within.Free()
    finally:
        across.Free()
