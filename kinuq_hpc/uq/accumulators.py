"""Hands out the accumulators of a sampling method, which its campaign then keeps."""

from .moments import SampleMoments
from .quantiles import ValueTable, samples_kept
from .scheduler import Scheduler


class Shelf:
    def __init__(self, scheduler: Scheduler, scramblings: int, samples: int) -> None:
        self.scheduler, self.forward, self.scramblings = scheduler, scheduler.forward, scramblings
        self._outputs, self._observables = len(self.forward.timeline.outputs), len(self.forward.observables)
        self._tables: list[ValueTable] = []
        self.make_room(samples)

    def moments(self, name: str, coarsening: int = 1) -> SampleMoments:
        forward = self.forward.coarser(coarsening)
        return self.scheduler.keep(
            name, SampleMoments(self._outputs, forward.quantities, self.scramblings), forward.layout
        )

    def table(self, name: str) -> ValueTable:
        self._tables.append(self.scheduler.keep(name, ValueTable(self._outputs, self._places, self._observables)))
        return self._tables[-1]

    def make_room(self, samples: int) -> None:
        self._places = min(samples, samples_kept(self._outputs, self._observables))
        for table in self._tables:
            table.grow(self._places)
