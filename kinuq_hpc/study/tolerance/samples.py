"""The error of each count of samples, foretold from short runs of the case's own estimator on a cheap grid."""

import math
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from ...case import schema
from ...case.methods import read_method
from ...case.table import Table
from ...forward_map.map import ForwardMap
from ...uq import ESTIMATORS
from ...uq.estimators.sampler import Tolerance
from ...uq.scheduler import Scheduler
from .curves import Sizes, round_sizes
from .menus import Menu
from .trials import Trials

_FEWEST = 32
# The orders at which the error of Sobol points may fall with their count, and the one that is first assumed.
_OF_SOBOL_POINTS, _USUAL_OF_SOBOL_POINTS = (0.5, 1.25), 0.9
# Most of mlmc's samples are on coarse grids. They cost about this much beside plain samples, and are at most so many.
_COST_OF_LEVELS, _MOST_ON_A_LEVEL = 0.5, 3


class Sampling:
    """What trial runs have shown of a sampling method. Plain Monte Carlo stands in for mlmc."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self._options = trials, trials.case.method.options
        self._is_multilevel, self._scramblings = "levels" in self._options, self._options.get("scramblings")
        self._weight = _COST_OF_LEVELS if self._is_multilevel else 1 + ("coarsening" in self._options)
        self._order = _USUAL_OF_SOBOL_POINTS if self._scramblings else 0.5
        most = trials.goal.method.get("max_samples", schema.MOST_SOLVES)
        if self._scramblings:
            self._counts = [
                self._scramblings << bits for bits in range(1, 27) if bits == 1 or self._scramblings << bits <= most
            ]
        else:
            self._counts = round_sizes(_FEWEST, int(most)).astype(int).tolist()
        self.count, self._error, self._stderr = 0, 0.0, 0.0

    def run(self, sizes: Sizes, about: float) -> None:
        """Make a trial run at these sizes, of at most so many samples unless that is fewer than the least."""
        trials, case = self._trials, self._trials.case
        count = max([self._counts[0], *(count for count in self._counts if count <= about)])
        discretisation = trials.discretisation(sizes)
        table = trials.goal.method_with({"samples": count} | ({"name": "mc"} if self._is_multilevel else {}))
        kept = {name: table.value(name) for name in table.names() if name not in ("levels", "sensitivity_samples")}
        method = read_method(Table(kept, "method"), case.inputs, discretisation.grid)
        estimator = ESTIMATORS[method.name](trials.inputs, **method.options)
        for sample_set in estimator.sample_sets():
            for factor in sample_set.coarsenings:
                trials.validate(discretisation.coarser(factor), sample_set.design.take(range(sample_set.count)))
        trials.spent += trials.cost.of_solves(sizes, self._weight * count)
        with closing(ForwardMap(discretisation, trials.solvers, trials.comm.spatial)) as forward:
            estimator.prepare(forward, trials.comm)
            estimate = estimator.estimate(Scheduler(forward, trials.comm))
        assert estimate.bound is not None
        assert estimate.stderr is not None
        if trials.column is None:
            bounds = discretisation.fields.relative_norms(estimate.bound, estimate.mean, forward.spatial)
        else:
            bounds = estimate.bound[:, forward.first_observable + trials.column]
        error = float(np.nan_to_num(bounds, nan=1.0, posinf=1.0).max()) / trials.goal.tolerance
        if self._scramblings and self._error and error and count > self.count:
            self._order = float(np.clip(math.log(self._error / error, count / self.count), *_OF_SOBOL_POINTS))
        mean = forward.mean_over_cells(estimate.mean[:1])[0]
        self.count, self._error = count, error
        self._stderr = Tolerance(1.0, count, trials.goal.observable).size(estimate.stderr, mean, forward)

    def menu(self) -> Menu:
        return Menu.of(self._entries())

    def _entries(self) -> Iterator[tuple[int, float, dict[str, Any]]]:
        for_indices = self._options.get("sensitivity_samples", 0) * (len(self._trials.inputs.germs) + 2)
        for count in self._counts:
            gain = (self.count / count) ** self._order
            setting: dict[str, Any] = {"samples": count}
            if self._is_multilevel:
                setting = {"tolerance": float(f"{max(gain * self._stderr, 1e-15):.2g}")}
                setting["max_samples"] = min(_MOST_ON_A_LEVEL * count, self._counts[-1])
                setting |= {"observable": name} if (name := self._trials.goal.observable) else {}
            yield round(self._weight * count) + for_indices, gain * self._error, setting
