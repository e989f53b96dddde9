"""What the sampling methods share: their points, and rounds of samples until a tolerance is met."""

from abc import abstractmethod
from collections.abc import Sequence
from enum import IntEnum
from typing import Protocol

from ...arrays import Floats
from ...errors import InputError
from ...parallel.communicator import Communicator
from ..accumulators import Shelf
from ..designs import Samples
from ..inputs import Inputs
from ..problem import Problem, mean_over_cells
from ..quantiles import samples_kept
from ..queue import Recorder
from ..scheduler import SampleSet, Scheduler
from .base import Estimate, Estimator
from .sensitivity import SampledSensitivity
from .tolerance import Tolerance


class Stream(IntEnum):
    """The independent sets of points that one seed gives."""

    MAIN = 0
    EQUILIBRIUM = 1
    SENSITIVITY = 2
    COARSE = 3  # and onwards, for ever coarser grids


class Tally(Protocol):
    """The accumulators of one method."""

    def recorders(self) -> list[Recorder]:
        """One for each load."""

    def estimate(self) -> tuple[Estimate, list[Floats]]:
        """From merged accumulators. The list has the stderr that is due to each of the method's counts."""


class Sampler(Estimator):
    design: Samples
    first_round = 64
    sample_moments = 1  # for the memory estimate, since each keeps a sum for every scrambling

    def __init__(
        self,
        inputs: Inputs,
        *,
        seed: int,
        samples: int | None = None,
        tolerance: float | None = None,
        max_samples: int = 0,
        observable: str | None = None,
        points: str = "random",
        scramblings: int = 0,
        sensitivity_samples: int = 0,
    ) -> None:
        self._inputs, self._seed = inputs, seed
        self._scramblings = scramblings if points == "sobol" and inputs.germs else 0
        self._tolerance = Tolerance(tolerance, max_samples, observable) if tolerance and inputs.germs else None
        first = samples or min(2 * self._scramblings or self.first_round, max_samples)
        self.design = self._samples(first, Stream.MAIN)
        self._first_counts = [self.design.size]
        self._most = max_samples if self._tolerance else self.design.size
        self._sensitivity = None
        if sensitivity_samples and inputs.germs and not inputs.dependent:
            self._sensitivity = SampledSensitivity(
                inputs, sensitivity_samples, seed, self._scramblings, Stream.SENSITIVITY
            )
        self._is_sensitivity_denied = bool(sensitivity_samples and inputs.dependent)
        self.peak_arrays += self.sample_moments * self._scramblings

    def sample_sets(self) -> list[SampleSet]:
        return self._all_sample_sets(self._first_counts)

    def largest_sample_sets(self) -> list[SampleSet]:
        return self._all_sample_sets([self._most] * len(self._first_counts))

    def values_held(self, outputs: int, observables: int) -> int:
        tables = (2 * len(self._first_counts) - 1) * min(self._most, samples_kept(outputs, observables))
        for_indices = self._sensitivity.values_held(outputs, observables) if self._sensitivity else 0
        return tables * outputs * (1 + observables) + for_indices

    def prepare(self, forward: Problem, comm: Communicator) -> None:
        if self._tolerance and self._tolerance.observable not in (None, *forward.observables):
            raise InputError(
                f"method.observable: this case has no {self._tolerance.observable!r}; "
                f"choose from {', '.join(forward.observables)}"
            )

    def estimate(self, forward: Problem, comm: Communicator) -> Estimate:
        scheduler = Scheduler(forward, comm)
        sobol = self._sensitivity.estimate(scheduler) if self._sensitivity else None
        estimate = self._sample(Shelf(scheduler, self._scramblings, max(self._wanted(scheduler).values())))
        estimate.sobol = sobol
        if self._is_sensitivity_denied:
            estimate.warnings.append(
                "method.sensitivity_samples were not drawn: dependent inputs have no Sobol indices."
            )
        return estimate

    @abstractmethod
    def _tally(self, shelf: Shelf) -> Tally: ...

    def _sample_sets(self, counts: Sequence[int]) -> list[SampleSet]:
        return [SampleSet("main", self.design, counts[0])]

    def _all_sample_sets(self, counts: Sequence[int]) -> list[SampleSet]:
        return self._sample_sets(counts) + ([self._sensitivity.sample_set] if self._sensitivity else [])

    def _samples(self, count: int, stream: int, noun: str = "sample") -> Samples:
        return Samples(self._inputs, count, self._seed, self._scramblings, stream, noun)

    def _wanted(self, scheduler: Scheduler) -> dict[str, int]:
        """The counts that the present round is to reach, by their names in a checkpoint."""
        firsts = {f"wanted_{number}": count for number, count in enumerate(self._first_counts)}
        return {name: scheduler.counts.get(name, first) for name, first in firsts.items()}

    def _sample(self, shelf: Shelf) -> Estimate:
        tally, tolerance, scheduler = self._tally(shelf), self._tolerance, shelf.scheduler
        counts = list(self._wanted(scheduler).values())
        while True:
            for sample_set, record in zip(self._sample_sets(counts), tally.recorders(), strict=True):
                scheduler.solve(sample_set, record)
            scheduler.merge()
            estimate, parts = tally.estimate()
            if not tolerance:
                return estimate
            error, wanted = self._judge(scheduler, tolerance, counts, estimate, parts)
            obstacle = None
            while wanted != counts and (cause := self._admit(counts, wanted, shelf.forward, scheduler.comm)):
                obstacle, wanted = cause, list(map(_next_smaller, counts, wanted))
            if wanted == counts:
                if error > tolerance.bound:
                    remedy = obstacle or f"Raise method.max_samples above {tolerance.max_samples:,}."
                    estimate.warnings.append(tolerance.shortfall(error, remedy))
                return estimate
            counts = wanted
            scheduler.counts.update(zip(self._wanted(scheduler), counts, strict=True))
            shelf.make_room(max(counts))
            del estimate, parts  # they are as large as the accumulators

    def _judge(
        self, scheduler: Scheduler, tolerance: Tolerance, counts: list[int], estimate: Estimate, parts: list[Floats]
    ) -> tuple[float, list[int]]:
        """The error so far and the next counts. Rank 0 decides, so that round-off cannot split the ranks."""
        forward = scheduler.forward
        assert estimate.stderr is not None
        sample_sets, mean = self._sample_sets(counts)[: len(counts)], mean_over_cells(estimate.mean[:1], forward)[0]
        error, costs = (
            tolerance.size(estimate.stderr, mean, forward),
            [_cost(sample_set, forward) for sample_set in sample_sets],
        )
        sizes = [
            tolerance.size(part, mean, forward.coarser(sample_set.coarsenings[0]))
            for part, sample_set in zip(parts, sample_sets, strict=True)
        ]
        return scheduler.comm.on_root(
            lambda: (error, tolerance.next_counts(counts, costs, sizes, error, doubling=bool(self._scramblings)))
        )

    def _admit(self, counts: list[int], wanted: list[int], forward: Problem, comm: Communicator) -> str | None:
        """Check and announce the next round. If the model rejects a point, the rounds so far are not to be lost."""
        rounds = list(zip(self._sample_sets(counts), self._sample_sets(wanted), strict=True))
        try:
            for done, sample_set in rounds:
                for factor in sample_set.coarsenings:
                    forward.coarser(factor).check(sample_set.design, range(done.count, sample_set.count), comm)
        except InputError as error:
            return f"Sampling ended, because in the next round {error}."
        forward.expect(sum((sample_set.count - done.count) * _cost(sample_set, forward) for done, sample_set in rounds))
        return None


def _next_smaller(count: int, wanted: int) -> int:
    """The most doublings of `count` that stay below `wanted`."""
    return count << max(((wanted - 1) // count).bit_length() - 1, 0)


def _cost(sample_set: SampleSet, forward: Problem) -> float:
    return sum(forward.coarser(factor).cost for factor in sample_set.coarsenings)
