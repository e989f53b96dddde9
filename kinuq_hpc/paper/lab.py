"""What an experiment has to work with, and what it hands back."""

import logging
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias, TypeVar

from matplotlib.figure import Figure

from ..api import run
from ..case.text import bundled_case
from ..parallel.communicator import Communicator
from ..parallel.mpi import MPI
from ..storage.result import Result

Overrides: TypeAlias = Mapping[str, Any]
Measure = TypeVar("Measure")


class Claim(NamedTuple):
    source: str
    statement: str
    measured: str
    holds: bool


class Reproduction(NamedTuple):
    claims: list[Claim]
    figures: dict[int, Callable[[], Figure]]  # by their numbers in the paper


class Lab:
    """Runs variants of the bundled cases. Its methods are collective, and every rank gets their results."""

    def __init__(self, comm: Communicator, is_full: bool) -> None:
        self._comm, self.is_full = comm, is_full

    def run(self, case: str, overrides: Overrides) -> Result:
        """Run the bundled `case` with these overrides, on all ranks."""
        with _quietly():
            return run(_tables(case), self._comm.mpi, overrides=overrides)

    def each(self, case: str, variants: Sequence[Overrides], measure: Callable[[Result], Measure]) -> list[Measure]:
        """Run each of the `variants` of a bundled case on one rank, and return the `measure` of every result."""
        comm, own = self._comm, {}
        with _quietly(), comm.together():
            for index in comm.share(len(variants)):
                own[index] = measure(run(_tables(case), MPI.COMM_SELF, overrides=variants[index]))
                comm.heartbeat.beat()
        found = {index: value for part in comm.mpi.allgather(own) for index, value in part.items()}
        return [found[index] for index in range(len(variants))]


def _tables(case: str) -> dict[str, Any]:
    """The tables of a bundled case. Given only its name, `run` would prefer a user's file of that name."""
    # The experiments measure their errors against references.
    return tomllib.loads(bundled_case(case)) | {"accuracy": {"estimate": False}}


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence warnings: the experiments go on purpose where runs warn, a thousand times over."""
    log = logging.getLogger("kinuq_hpc")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
