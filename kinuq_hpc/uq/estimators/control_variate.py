"""Control variates with estimated coefficients (Dimarco and Pareschi, arXiv:1810.10844).

A control is the equilibrium, whose moments cost no solves, or the same model on a coarser grid, whose moments come
from many more samples of their own. `regression` has the estimator.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Floats
from ...forward_map.ensemble import Ensemble
from ...forward_map.map import ForwardMap
from ...parallel.communicator import Communicator
from ..inputs import Inputs
from ..scheduler import Recorder, SampleSet, Scheduler
from .base import Estimate, warn_if_negative
from .equilibrium import Equilibrium, by_quadrature, by_sampling
from .regression import Control, Statistics, blended, controlled
from .sampler import Sampler, Stream


class ControlVariate(Sampler):
    peak_arrays = 26
    sample_moments = 3

    def __init__(
        self,
        inputs: Inputs,
        controls: Sequence[str],
        equilibrium_samples: int = 0,
        coarsening: int = 0,
        coarse_ratio: int = 0,
        **keys: Any,
    ) -> None:
        if coarsening:
            self.peak_arrays, self.sample_moments = 40, 6
        super().__init__(inputs, **keys)
        self._names, self._equilibrium_samples = controls, equilibrium_samples
        self._coarsening, self._coarse_ratio = coarsening, coarse_ratio if inputs.germs else 1
        self._equilibrium: Equilibrium | None = None

    def prepare(self, forward: ForwardMap, comm: Communicator) -> None:
        super().prepare(forward, comm)
        if self._equilibrium_samples:
            design = self._samples(self._equilibrium_samples, Stream.EQUILIBRIUM, "equilibrium sample")
            self._equilibrium = by_sampling(forward, comm, design)
        elif "equilibrium" in self._names:
            self._equilibrium = by_quadrature(forward, comm, self._inputs)

    def _sample_sets(self, counts: Sequence[int]) -> list[SampleSet]:
        if not self._coarsening:
            return super()._sample_sets(counts)
        cheap = self._samples(self._coarse_ratio * counts[0], Stream.COARSE, "coarse sample")
        return [
            SampleSet("main", self.design, counts[0], (1, self._coarsening)),
            SampleSet("coarse", cheap, cheap.size, (self._coarsening,)),
        ]

    def _accumulate(self, scheduler: Scheduler) -> list[Recorder]:
        """Keep the moments of f, and of c and f - c for each control c, all on the case's own grid."""
        self._forward = scheduler.forward
        self._f, self._values = self._moments(scheduler, "f"), self._table(scheduler, "values")
        self._controls = {
            name: (self._moments(scheduler, name), self._moments(scheduler, f"less_{name}")) for name in self._names
        }
        if not self._coarsening:
            return [self._record]
        self._cheap = self._moments(scheduler, "cheap")
        return [self._record, self._record_cheap]

    def _record(self, output: int, fine: Ensemble, *coarse: Ensemble) -> None:
        f = fine.quantities(output)
        self._f.record(output, f, fine.points)
        self._values.add(output, fine.points.indices, f)
        for name, (of_c, of_g) in self._controls.items():
            c = fine.equilibrium(output) if name == "equilibrium" else self._refined(output, *coarse)
            of_c.record(output, c, fine.points)
            of_g.record(output, f - c, fine.points)

    def _record_cheap(self, output: int, coarse: Ensemble) -> None:
        self._cheap.record(output, self._refined(output, coarse), coarse.points)

    def _refined(self, output: int, coarse: Ensemble) -> Floats:
        return self._forward.refined(coarse.quantities(output), self._forward.coarser(self._coarsening))

    def _statistics(self, forward: ForwardMap) -> tuple[Estimate, list[Floats]]:
        exact, scales = self._equilibrium, forward.scales(self._f.mean)
        best = blended([controlled(self._f, self._control(name), scales, forward) for name in self._controls])
        solves = self._f.weight.astype(int)
        estimate = Estimate(best.mean, best.variance, best.error, solves, quantiles=self._values.quantiles())
        if exact:
            estimate.warnings += exact.warnings + exact.warn_if_quadrature_dominates(best.mean, best.error, forward)
        estimate.warnings += warn_if_negative(estimate, forward, "sampling error takes")
        return estimate, [best.error]

    def _control(self, name: str) -> Control:
        if name == "coarse":
            known = Statistics(self._cheap.mean, self._cheap.variance(), np.sqrt(self._cheap.error_squared()))
            return Control(*self._controls[name], known, is_sampled=True)
        exact, outputs = self._equilibrium, range(len(self._f.mean))
        assert exact
        packed = np.array([exact.mean, exact.variance, exact.error])
        known = Statistics(*np.stack([self._forward.equilibria.unpack(packed, output) for output in outputs], axis=1))
        return Control(*self._controls[name], known, is_sampled=bool(np.isfinite(exact.samples)))
