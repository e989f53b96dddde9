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
from ..accumulators import Sums
from ..estimators.base import Estimate, Estimator
from ..estimators.galerkin import Galerkin
from ..estimators.m3c import FastMicroMacro
from ..quantiles import ValueTable, samples_kept
from ..scheduler import SampleSet, Scheduler
from .subset import Subset

COARSENINGS = (2, 4)
_ROUND_OFF = 1e-9  # of a spread, relative to the observable's scale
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

    def statistics(
        self, estimate: Estimate, scales: Floats, make_map: MapMaker, comm: EnsembleCommunicator
    ) -> list[GridStatistics]:
        """Solve what is missing on the ranks of `comm`, and return each grid's statistics, from the finest down.

        `scales[output, observable]` are the sizes that round-off is proportional to.
        """
        scheduler, own = self._scheduler, self._on_own_grid(estimate, scales)
        found = [own] if own else []
        with comm.together():
            grids = list(self._discretisations())[len(found) :]
        for discretisation in grids:
            with closing(make_map(discretisation)) as forward:
                scheduler = scheduler.successor(forward, comm)
                found.append(self._solve(scheduler))
        return found

    @abstractmethod
    def _on_own_grid(self, estimate: Estimate, scales: Floats) -> GridStatistics | None:
        """Return what the estimator's own solves gave, if that is known."""

    @abstractmethod
    def _solve(self, scheduler: Scheduler) -> GridStatistics: ...

    def _discretisations(self) -> Iterator[Discretisation]:
        times = tuple(self._finest.timeline.outputs[output] for output in self.outputs)
        yield self._finest
        for factor in COARSENINGS:
            yield self._finest.coarser(factor, times)


class _Record:
    """The mean fields[output, value] of some solves on one grid, and a table of the first `count` ones' observables."""

    def __init__(self, scheduler: Scheduler, outputs: int, count: int) -> None:
        forward = scheduler.forward
        self.fields = scheduler.keep("subset", Sums(outputs, forward.first_observable), forward.layout[:-1])
        self.table = scheduler.keep("subset_values", ValueTable(outputs, count, len(forward.observables)))

    def add_fields(self, output: int, weights: Floats, quantities: Floats) -> None:
        total = self.fields.total[output]
        total += np.einsum("s,sq->q", weights, quantities[:, : len(total)])


class SubsetComparison(GridComparison):
    """Compares a few of an estimator's solves. Only a checkpoint that lacks them has them solved again."""

    def __init__(self, scheduler: Scheduler, estimator: Estimator) -> None:
        self._estimator, self._design, count = estimator, estimator.design, _lasting_points(estimator)
        self._subset = Subset.of(self._design, count)
        super().__init__(scheduler, self._subset.size)
        self._rows = {output: row for row, output in enumerate(self.outputs.tolist())}
        # With room for the observables of all points, outliers can be added afterwards.
        self._has_all = count <= samples_kept(len(self.outputs), len(scheduler.forward.observables))
        self._own = _Record(scheduler, len(self.outputs), count if self._has_all else self._subset.size)
        scheduler.listen(estimator.design, self._listen)

    def _listen(self, output: int, points: Points, quantities: Floats) -> None:
        if (row := self._rows.get(output)) is None:
            return
        chosen = self._subset.points.indices
        places = np.searchsorted(chosen, points.indices).clip(max=len(chosen) - 1)
        is_chosen = chosen[places] == points.indices
        self._own.table.add(
            row, points.indices if self._has_all else np.where(is_chosen, places, len(chosen)), quantities
        )
        if is_chosen.any():
            self._own.add_fields(row, self._subset.field_weights[places] * is_chosen, quantities)

    def _on_own_grid(self, estimate: Estimate, scales: Floats) -> GridStatistics | None:
        if self._estimator.design is not self._design:  # it has found that it needs other nodes
            self._subset = Subset.of(self._estimator.design, _lasting_points(self._estimator))
            return None
        self._scheduler.merge()
        if (values := self._own.table.by_point()) is None:
            return None
        if self._has_all:
            self._subset = self._subset.with_outliers(self._design, values, _ROUND_OFF * scales[self.outputs])
            values = values[self._subset.points.indices]
        return self._summarised(self._finest, self._own.fields.total, values)

    def _solve(self, scheduler: Scheduler) -> GridStatistics:
        discretisation, subset = scheduler.forward.discretisation, self._subset
        record = _Record(scheduler, len(self.outputs), subset.size)
        rows = self._rows if discretisation is self._finest else {row: row for row in self._rows.values()}

        def add(output: int, ensemble: Ensemble) -> None:
            if output in rows:
                places, quantities = ensemble.points.indices, ensemble.quantities(output)
                record.add_fields(rows[output], subset.field_weights[places], quantities)
                record.table.add(rows[output], places, quantities)

        scheduler.solve(SampleSet("subset", subset, subset.size, looks=1), add)
        scheduler.merge()
        values = record.table.by_point()
        assert values is not None
        return self._summarised(discretisation, record.fields.total, values)

    def _summarised(self, discretisation: Discretisation, fields: Floats, values: Floats) -> GridStatistics:
        weights = self._subset.points.weights
        mean = values[0] + np.einsum("s,soq->oq", weights, values - values[0])
        spread = _root(np.einsum("s,soq->oq", weights, (values - mean) ** 2))
        sample = None if self._subset.is_exact else values[self._subset.field_weights > 0]
        return GridStatistics(discretisation, fields, np.stack([mean, spread]), sample)


class GalerkinComparison(GridComparison):
    """Compares whole Galerkin systems, which have no single solves."""

    def __init__(self, scheduler: Scheduler, estimator: Galerkin) -> None:
        super().__init__(scheduler, estimator.modes)
        self._estimator = estimator

    def _on_own_grid(self, estimate: Estimate, scales: Floats) -> GridStatistics:
        return _of_estimate(estimate, self.outputs, self._scheduler.forward)

    def _solve(self, scheduler: Scheduler) -> GridStatistics:
        self._estimator.prepare(scheduler.forward, scheduler.comm)
        return _of_estimate(self._estimator.moments(scheduler), slice(None), scheduler.forward)


def comparison_for(scheduler: Scheduler, estimator: Estimator) -> GridComparison:
    if isinstance(estimator, Galerkin):
        return GalerkinComparison(scheduler, estimator)
    return SubsetComparison(scheduler, estimator)


def _lasting_points(estimator: Estimator) -> int:
    """Count the points that an estimator is sure to follow to the end on the case's own grid."""
    count = estimator.design.size
    return min(count, estimator.min_samples) if isinstance(estimator, FastMicroMacro) else count


def _of_estimate(estimate: Estimate, outputs: Ints | slice, forward: ForwardMap) -> GridStatistics:
    mean, first = estimate.mean[outputs], forward.first_observable
    moments = np.stack([mean[:, first:], _root(estimate.variance[outputs, first:])])
    return GridStatistics(forward.discretisation, mean[:, :first], moments)


def _root(variance: Floats) -> Floats:
    """Weights of both signs can make a variance negative."""
    return np.sqrt(np.maximum(variance, 0))
