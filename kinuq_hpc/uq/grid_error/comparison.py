"""The same statistics on a case's grid and on two coarser ones."""

from abc import ABC, abstractmethod
from collections.abc import Callable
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
from ..accumulators import Sums
from ..estimators.base import Estimate, Estimator
from ..estimators.galerkin import Galerkin
from ..estimators.m3c import FastMicroMacro
from ..quantiles import ValueTable
from ..scheduler import SampleSet, Scheduler
from .ladder import Ladder
from .subset import Subset

_ROUND_OFF = 1e-9  # of a spread, relative to the observable's scale
MapMaker: TypeAlias = Callable[[Discretisation], ForwardMap]


@dataclass(frozen=True)
class GridStatistics:
    """What one grid gives at the outputs that are compared."""

    discretisation: Discretisation
    fields: Floats  # their mean, [output, value]
    moments: Floats  # of the observables, [mean or standard deviation, output, observable]
    samples: Floats | None = None  # [point, output, observable], if the moments are only those of a sample


class GridComparison(ABC):
    """It is made before the estimator runs on `scheduler`, and goes on after it. All of it is collective."""

    def __init__(self, scheduler: Scheduler, solves: int) -> None:
        self._scheduler, self._finest, self._solves = scheduler, scheduler.forward.discretisation, solves
        self.ladder = Ladder(self._finest)
        self.outputs = self.ladder.outputs

    @property
    def work(self) -> int:
        """About that of the coarser solves, in the units of `Discretisation.cost`."""
        return self._solves * self.ladder.cost

    def statistics(
        self, estimate: Estimate, scales: Floats, make_map: MapMaker, comm: EnsembleCommunicator
    ) -> list[GridStatistics]:
        """Solve what is missing on the ranks of `comm`, and return each grid's statistics, from the finest down.

        `scales[output, observable]` are the sizes that round-off is proportional to.
        """
        scheduler, own = self._scheduler, self._on_own_grid(estimate, scales)
        found = [own] if own else []
        with comm.together():
            grids = self.ladder.discretisations[len(found) :]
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


class _Record:
    """The mean fields[output, value] of a `subset`'s solves on one grid, and each one's observables."""

    def __init__(self, subset: Subset, outputs: int, scheduler: Scheduler) -> None:
        forward, self._weights = scheduler.forward, subset.field_weights
        self.fields = scheduler.keep("subset", Sums(outputs, forward.first_observable), forward.layout[:-1])
        self.table = scheduler.keep("subset_values", ValueTable(outputs, subset.size, len(forward.observables)))

    def add(self, output: int, places: Ints, quantities: Floats) -> None:
        """Enter the quantities[point, quantity] of the points at these places in the subset."""
        total = self.fields.total[output]
        total += np.einsum("s,sq->q", self._weights[places], quantities[:, : len(total)])
        self.table.add(output, places, quantities)


class SubsetComparison(GridComparison):
    """Compares a few of an estimator's solves. They are solved again only if they were not recorded."""

    def __init__(self, scheduler: Scheduler, estimator: Estimator) -> None:
        self._estimator, self._design, self._subset = estimator, estimator.design, _subset_of(estimator)
        super().__init__(scheduler, self._subset.size)
        self._rows = {output: row for row, output in enumerate(self.outputs.tolist())}
        self._own = _Record(self._subset, len(self.outputs), scheduler)
        scheduler.listen(estimator.design, self._listen)

    def _listen(self, output: int, points: Points, quantities: Floats) -> None:
        chosen = self._subset.points.indices
        if output in self._rows and points.indices[0] <= chosen[-1]:
            places = np.searchsorted(chosen, points.indices).clip(max=len(chosen) - 1)
            is_chosen = chosen[places] == points.indices
            rows = slice(None) if is_chosen.all() else is_chosen  # a slice makes no copy
            self._own.add(self._rows[output], places[rows], quantities[rows])

    def _on_own_grid(self, estimate: Estimate, scales: Floats) -> GridStatistics | None:
        self._scheduler.merge()
        design, values = self._estimator.design, self._own.table.by_point()
        if design is not self._design:  # the estimator has found that it needs other nodes
            self._subset, values = _subset_of(self._estimator), None
        if estimate.at_nodes is not None:
            at_nodes = estimate.at_nodes[:, self.outputs]
            self._subset = self._subset.with_outliers(design, at_nodes, _ROUND_OFF * scales[self.outputs])
            values = None if values is None else at_nodes[self._subset.points.indices]
        return None if values is None else self._summarised(self._finest, self._own.fields.total, values)

    def _solve(self, scheduler: Scheduler) -> GridStatistics:
        discretisation, subset = scheduler.forward.discretisation, self._subset
        record = _Record(subset, len(self.outputs), scheduler)
        rows = self._rows if discretisation is self._finest else {row: row for row in self._rows.values()}

        def add(output: int, ensemble: Ensemble) -> None:
            if output in rows:
                record.add(rows[output], ensemble.points.indices, ensemble.quantities(output))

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


def _subset_of(estimator: Estimator) -> Subset:
    """Choose among the points that an estimator is sure to follow to the end on the case's own grid."""
    design = estimator.design
    return Subset.of(
        design, min(design.size, estimator.min_samples) if isinstance(estimator, FastMicroMacro) else design.size
    )


def _of_estimate(estimate: Estimate, outputs: Ints | slice, forward: ForwardMap) -> GridStatistics:
    mean, first = estimate.mean[outputs], forward.first_observable
    moments = np.stack([mean[:, first:], _root(estimate.variance[outputs, first:])])
    return GridStatistics(forward.discretisation, mean[:, :first], moments)


def _root(variance: Floats) -> Floats:
    """Weights of both signs can make a variance negative."""
    return np.asarray(np.sqrt(np.maximum(variance, 0)))
