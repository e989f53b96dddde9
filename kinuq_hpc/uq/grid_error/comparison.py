"""The same statistics on a case's grid and on two coarser ones, whose cells and steps are 2 and 4 times as large."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...arrays import Floats, Ints
from ...forward_map.discretisation import Discretisation
from ...forward_map.ensemble import Ensemble
from ...forward_map.map import ForwardMap
from ...parallel.ensemble import EnsembleCommunicator
from ...points import Points
from ...solver.timeline import Timeline
from ..estimators.base import Estimate, Estimator
from ..estimators.galerkin import Galerkin
from ..estimators.m3c import FastMicroMacro
from ..scheduler import SampleSet, Scheduler
from .subset import Subset, SubsetRecord

COARSENINGS = (2, 4)
MapMaker: TypeAlias = Callable[[Discretisation], ForwardMap]


@dataclass(frozen=True)
class GridStatistics:
    """What one grid gives at the outputs that are compared."""

    discretisation: Discretisation
    fields: Floats  # their mean, [output, value]
    moments: Floats  # of the observables, [mean or standard deviation, output, observable]
    samples: Floats | None = None  # [point, output, observable], if the moments are only those of a sample


def compared_outputs(timeline: Timeline) -> Ints:
    """Number the first output, the last, and as many between as leave the coarsest grid a whole step for each."""
    steps, chosen = timeline.steps_to_outputs, [0]
    for output, step in enumerate(steps):
        if min(step - steps[chosen[-1]], steps[-1] - step) >= COARSENINGS[-1]:
            chosen.append(output)
    return np.array([*chosen, len(steps) - 1])


class GridComparison(ABC):
    """It is made before the estimator runs on `scheduler`, and goes on after it. All of it is collective."""

    def __init__(self, scheduler: Scheduler, solves: int) -> None:
        self._scheduler, self._finest, self._solves = scheduler, scheduler.forward.discretisation, solves
        self.outputs = compared_outputs(self._finest.timeline)

    @property
    def work(self) -> int:
        """Count about the cells times the steps of the coarser solves."""
        grid, steps = self._finest.grid, self._finest.timeline.steps
        return self._solves * sum(grid.coarser(factor).cells * math.ceil(steps / factor) for factor in COARSENINGS)

    def statistics(self, estimate: Estimate, make_map: MapMaker, comm: EnsembleCommunicator) -> list[GridStatistics]:
        """Solve what is missing on the ranks of `comm`, and return each grid's statistics, from the finest down."""
        scheduler, own = self._scheduler, self._on_own_grid(estimate)
        found = [own] if own else []
        with comm.together():
            grids = list(self._discretisations())[len(found) :]
        for discretisation in grids:
            with closing(make_map(discretisation)) as forward:
                scheduler = scheduler.successor(forward, comm)
                found.append(self._solve(scheduler))
        return found

    @abstractmethod
    def _on_own_grid(self, estimate: Estimate) -> GridStatistics | None:
        """Return what the estimator's own solves gave, if that is known."""

    @abstractmethod
    def _solve(self, scheduler: Scheduler) -> GridStatistics: ...

    def _discretisations(self) -> Iterator[Discretisation]:
        times = tuple(self._finest.timeline.outputs[output] for output in self.outputs)
        yield self._finest
        for factor in COARSENINGS:
            yield self._finest.coarser(factor, times)


class SubsetComparison(GridComparison):
    """Compares a few of an estimator's solves. Only a checkpoint that lacks them has them solved again."""

    def __init__(self, scheduler: Scheduler, estimator: Estimator) -> None:
        self._estimator, self._design, self._subset = estimator, estimator.design, subset_of(estimator)
        super().__init__(scheduler, self._subset.size)
        self._rows = {output: row for row, output in enumerate(self.outputs.tolist())}
        self._own = SubsetRecord(self._subset, len(self.outputs), scheduler.forward, scheduler)
        scheduler.listen(estimator.design, self._listen)

    def _listen(self, output: int, points: Points, quantities: Floats) -> None:
        chosen = self._subset.chosen
        if output in self._rows and points.indices[0] <= chosen[-1]:
            places = np.searchsorted(chosen, points.indices).clip(max=len(chosen) - 1)
            is_chosen = chosen[places] == points.indices
            if is_chosen.any():
                self._own.add(
                    self._rows[output], places[is_chosen], quantities[slice(None) if is_chosen.all() else is_chosen]
                )

    def _on_own_grid(self, estimate: Estimate) -> GridStatistics | None:
        if self._estimator.design is not self._design:  # it has found that it needs other nodes
            self._subset = subset_of(self._estimator)
            return None
        self._scheduler.merge()
        return None if self._own.table.by_point() is None else self._summarised(self._own, self._finest)

    def _solve(self, scheduler: Scheduler) -> GridStatistics:
        forward, subset = scheduler.forward, self._subset
        record = SubsetRecord(subset, len(self.outputs), forward, scheduler)
        rows = self._rows if forward.discretisation is self._finest else {row: row for row in self._rows.values()}

        def add(output: int, ensemble: Ensemble) -> None:
            if output in rows:
                record.add(rows[output], ensemble.points.indices, ensemble.quantities(output))

        scheduler.solve(SampleSet("subset", subset, subset.size, looks=1), add)
        scheduler.merge()
        return self._summarised(record, forward.discretisation)

    def _summarised(self, record: SubsetRecord, discretisation: Discretisation) -> GridStatistics:
        values, weights = record.table.by_point(), self._subset.weights
        assert values is not None
        mean = values[0] + np.einsum("s,soq->oq", weights, values - values[0])
        spread = _root(np.einsum("s,soq->oq", weights, (values - mean) ** 2))
        samples = None if self._subset.is_exact else values
        return GridStatistics(discretisation, record.fields.total, np.stack([mean, spread]), samples)


class GalerkinComparison(GridComparison):
    """Compares whole Galerkin systems, which have no single solves."""

    def __init__(self, scheduler: Scheduler, estimator: Galerkin) -> None:
        super().__init__(scheduler, estimator.modes)
        self._estimator = estimator

    def _on_own_grid(self, estimate: Estimate) -> GridStatistics:
        return _of_estimate(estimate, self.outputs, self._scheduler.forward)

    def _solve(self, scheduler: Scheduler) -> GridStatistics:
        self._estimator.prepare(scheduler.forward, scheduler.comm)
        return _of_estimate(self._estimator.moments(scheduler), slice(None), scheduler.forward)


def comparison_for(scheduler: Scheduler, estimator: Estimator) -> GridComparison:
    if isinstance(estimator, Galerkin):
        return GalerkinComparison(scheduler, estimator)
    return SubsetComparison(scheduler, estimator)


def subset_of(estimator: Estimator) -> Subset:
    """Choose among the points that an estimator is sure to follow to the end on the case's own grid."""
    count = estimator.design.size
    return Subset(
        estimator.design, min(count, estimator.min_samples) if isinstance(estimator, FastMicroMacro) else count
    )


def _of_estimate(estimate: Estimate, outputs: Ints | slice, forward: ForwardMap) -> GridStatistics:
    mean, first = estimate.mean[outputs], forward.first_observable
    moments = np.stack([mean[:, first:], _root(estimate.variance[outputs, first:])])
    return GridStatistics(forward.discretisation, mean[:, :first], moments)


def _root(variance: Floats) -> Floats:
    """Weights of both signs can make a variance negative."""
    return np.sqrt(np.maximum(variance, 0))
