"""What the sampling methods share: their points, and rounds of samples until a tolerance is met."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError
from ...forward_map.map import ForwardMap, validate_points
from ...parallel.communicator import Communicator
from ..accumulators import SampleMoments
from ..designs.samples import PickFreeze, Samples
from ..inputs import Inputs
from ..quantiles import ValueTable, samples_kept
from ..ranges import confined
from ..scheduler import Recorder, SampleSet, Scheduler
from .base import Estimate, Estimator
from .bounds import Margins
from .sensitivity import SampledSensitivity
from .unseen import Parts, UnseenEvents, departure

# A variance from few samples is not to be trusted far, and a round that falls just short costs another.
_GREATEST_GROWTH, _MARGIN = 8, 1.1
# Twice the Sobol points divide the variance by 8 at best. This allows for the noise in it.
_GREATEST_GAIN = 12
# An error below this share of an observable's size is worth no warning.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Tolerance:
    """A bound on stderr at every output: on its integral, which is relative to f's unit mass, or on an observable's."""

    bound: float
    max_samples: int
    observable: str | None

    def size(self, stderr: Floats, mean: float, forward: ForwardMap) -> float:
        """Collectively measure stderr[output, quantity] of `forward`. `mean` is the first field's at t = 0."""
        if self.observable:
            return float(stderr[:, forward.first_observable + forward.observables.index(self.observable)].max())
        return float(forward.mean_over_cells(stderr).max() / mean)

    def next_counts(
        self, counts: Sequence[int], costs: Sequence[float], parts: Sequence[float], error: float, *, doubling: bool
    ) -> list[int]:
        """Size the next round of independent sample sets, from each one's cost a sample and part in the `error`.

        Counts in proportion to sqrt(variance / cost) meet the bound at the least cost (Giles).
        Sobol points are at their best in powers of two, so those are doubled instead, as often as they must be at the
        least. That skips rounds that could meet the bound only by chance, as when scramblings agree across a jump.
        """
        if error <= self.bound:
            return list(counts)
        shares = np.square(np.divide(parts, math.hypot(*parts)))
        spreads = np.sqrt(shares * counts)
        with np.errstate(over="ignore", invalid="ignore"):
            excess = np.square(error / self.bound)
            ideal = np.nan_to_num(excess * spreads / np.sqrt(costs) * (spreads * np.sqrt(costs)).sum())

        def grown(count: int, wanted: float) -> int:
            if doubling:
                return count << math.ceil(math.log(wanted / count, _GREATEST_GAIN))
            return math.ceil(min(_MARGIN * wanted, _GREATEST_GROWTH * count))

        return [
            min(grown(count, wanted), self.max_samples) if wanted > count else count
            for count, wanted in zip(counts, ideal.tolist(), strict=True)
        ]

    def shortfall(self, error: float, cause: str) -> str:
        subject = f"the stderr of {self.observable}" if self.observable else "the integral of stderr"
        return f"the tolerance of {self.bound:g} is not met: {subject} reaches {error:.2g}. {cause}"


class Stream(IntEnum):
    """The independent sets of points that one seed gives."""

    MAIN = 0
    EQUILIBRIUM = 1
    SENSITIVITY = 2
    COARSE = 3  # and onwards, for ever coarser grids


class Sampler(Estimator):
    """A sampling method. It provides `_accumulate` and `_statistics`, and `_sample_sets` if it has several."""

    design: Samples
    first_round = 64
    _uses_equilibrium = False
    _control_ratios: Sequence[int] = ()  # of the tables for controls, for the memory estimate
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
            pairs = PickFreeze(inputs, sensitivity_samples, seed, self._scramblings, Stream.SENSITIVITY)
            self._sensitivity = SampledSensitivity(pairs, self._scramblings)
        self._for_indices = [self._sensitivity.sample_set] if self._sensitivity else []
        self._is_sensitivity_denied = bool(sensitivity_samples and inputs.dependent)
        self.peak_arrays += self.sample_moments * self._scramblings

    def sample_sets(self) -> list[SampleSet]:
        return self._sample_sets(self._first_counts) + self._for_indices

    def largest_sample_sets(self) -> list[SampleSet]:
        return self._sample_sets([self._most] * len(self._first_counts)) + self._for_indices

    def values_held(self, outputs: int, observables: int) -> int:
        counts = [self._most] * (2 * len(self._first_counts) - 1) + [
            ratio * self._most for ratio in self._control_ratios
        ]
        tables = sum(min(count, samples_kept(outputs, observables)) for count in counts)
        for_indices = self._sensitivity.values_held(outputs, observables) if self._sensitivity else 0
        return tables * outputs * (1 + observables) + for_indices

    def prepare(self, forward: ForwardMap, comm: Communicator) -> None:
        self._parts = Parts(forward, self._inputs)
        if self._tolerance and self._tolerance.observable not in (None, *forward.observables):
            raise InputError(
                f"method.observable: this case has no {self._tolerance.observable!r}; "
                f"choose from {', '.join(forward.observables)}"
            )

    def estimate(self, scheduler: Scheduler) -> Estimate:
        sobol = self._sensitivity.estimate(scheduler) if self._sensitivity else None
        self._tables: list[tuple[ValueTable, int]] = []
        estimate = self._sample(scheduler)
        assert estimate.quantiles is not None
        solved, _ = self._tables[0]
        estimate.quantiles = confined(estimate.quantiles, solved.seen(), scheduler.forward, self._inputs)
        estimate.sobol = sobol
        if self._is_sensitivity_denied:
            estimate.warnings.append(
                "method.sensitivity_samples were not drawn: dependent inputs have no Sobol indices."
            )
        return estimate

    @abstractmethod
    def _accumulate(self, scheduler: Scheduler) -> list[Recorder]:
        """Make the accumulators with `_moments` and `_table`, and return a recorder for each sample set.

        The first table is that of the solves on the case's own grid.
        """

    @abstractmethod
    def _statistics(self, forward: ForwardMap) -> tuple[Estimate, list[Floats]]:
        """Return the merged accumulators' estimate, and the stderr[output, quantity] that is due to each count."""

    def _departure(self, events: UnseenEvents, estimate: Estimate) -> Floats:
        """Return what the estimate lacks of the events' `departure`."""
        return departure(events.f, estimate.mean, estimate.variance)

    @property
    def _widest_design(self) -> Samples:
        """The design of the last count, whose samples cover the inputs best."""
        return self.design

    def _events(self, scheduler: Scheduler, count: int) -> UnseenEvents:
        return UnseenEvents(self._parts, self._widest_design, count, scheduler, with_equilibria=self._uses_equilibrium)

    def _estimate_so_far(
        self, forward: ForwardMap, events: UnseenEvents, counts: Ints
    ) -> tuple[Estimate, list[Floats]]:
        """Return `_statistics`, with errors that allow for the events that counts[output] samples miss. Collective.

        If there are such events, their error comes as one more part.
        """
        probabilities = events.probabilities(counts)
        if not probabilities.any():
            return self._statistics(forward)
        events.solve()
        (estimate, parts), observed = self._statistics(forward), slice(forward.first_observable, None)
        assert estimate.stderr is not None
        assert estimate.bound is not None
        shift, square = probabilities[:, None] * np.abs(self._departure(events, estimate))
        lacking = Margins(2 * shift, 2 * square[:, observed], 2 * square[:, observed]).bound(estimate.variance)
        floor, is_known = estimate.bound + _NEGLIGIBLE * forward.scales(estimate.mean), events.f.weight.all()
        if (lacking > floor)[:, observed].any() or not is_known:
            count, probability = counts[-1], probabilities[-1]
            effect = (
                "The stated errors allow for them"
                if is_known
                else "They cannot be solved, and no error allows for them"
            )
            estimate.warnings.append(
                f"{events.likeliest(count)} is the same in all {count:,} samples, which miss events of probability "
                f"{probability:.1g}. {effect}; use many more than {1 / probability:,.0f} samples."
            )
        estimate.bound += lacking
        estimate.stderr = np.hypot(estimate.stderr, shift)
        return estimate, [*parts, shift]

    def _allow_for_tails(self, bound: Floats, table: ValueTable, count: float) -> Floats:
        """Raise bound[output, quantity] to what the `count` samples of the widest design miss of a long tail."""
        if table.counts()[0] == count:
            observed = bound[:, -table.observables :]
            np.maximum(observed, 1.5 * self._parts.missed_spread(self._widest_design, table), out=observed)
        return bound

    def _moments(self, scheduler: Scheduler, name: str, coarsening: int = 1) -> SampleMoments:
        forward = scheduler.forward.coarser(coarsening)
        moments = SampleMoments(len(forward.timeline.outputs), forward.quantities, self._scramblings)
        return scheduler.keep(name, moments, forward.layout)

    def _table(self, scheduler: Scheduler, name: str, ratio: int = 1) -> ValueTable:
        """Keep a table for `ratio` times the points of the largest sample set."""
        outputs, observables = len(scheduler.forward.timeline.outputs), len(scheduler.forward.observables)
        table = scheduler.keep(name, ValueTable(outputs, self._places(scheduler, ratio), observables))
        self._tables.append((table, ratio))
        return table

    def _places(self, scheduler: Scheduler, ratio: int) -> int:
        most = samples_kept(len(scheduler.forward.timeline.outputs), len(scheduler.forward.observables))
        return min(ratio * max(self._wanted(scheduler).values()), most)

    def _sample_sets(self, counts: Sequence[int]) -> list[SampleSet]:
        return [SampleSet("main", self.design, counts[0])]

    def _samples(self, count: int, stream: int, noun: str = "sample") -> Samples:
        return Samples(self._inputs, count, self._seed, self._scramblings, stream, noun)

    def _wanted(self, scheduler: Scheduler) -> dict[str, int]:
        """Return the counts that the present round is to reach, by their names in a checkpoint."""
        firsts = {f"wanted_{number}": count for number, count in enumerate(self._first_counts)}
        return {name: scheduler.counts.get(name, first) for name, first in firsts.items()}

    def _sample(self, scheduler: Scheduler) -> Estimate:
        recorders, tolerance = self._accumulate(scheduler), self._tolerance
        counts, outputs = list(self._wanted(scheduler).values()), len(scheduler.forward.timeline.outputs)
        events = self._events(scheduler, self._first_counts[-1])
        while True:
            for sample_set, record in zip(self._sample_sets(counts), recorders, strict=True):
                scheduler.solve(sample_set, record)
            scheduler.merge()
            estimate, parts = self._estimate_so_far(scheduler.forward, events, np.full(outputs, counts[-1]))
            if not tolerance:
                return estimate
            error, wanted = self._judge(scheduler, tolerance, counts, estimate, parts)
            obstacle = None
            while wanted != counts and (cause := self._admit(scheduler, counts, wanted)):
                obstacle, wanted = cause, list(map(_next_smaller, counts, wanted))
            if wanted == counts:
                if error > tolerance.bound:
                    remedy = obstacle or f"Raise method.max_samples above {tolerance.max_samples:,}."
                    estimate.warnings.append(tolerance.shortfall(error, remedy))
                return estimate
            counts = wanted
            scheduler.counts.update(zip(self._wanted(scheduler), counts, strict=True))
            for table, ratio in self._tables:
                table.grow(self._places(scheduler, ratio))
            del estimate, parts  # they are as large as the accumulators

    def _judge(
        self, scheduler: Scheduler, tolerance: Tolerance, counts: list[int], estimate: Estimate, parts: list[Floats]
    ) -> tuple[float, list[int]]:
        """Return the error so far and the next counts. Rank 0 decides, so that round-off cannot split the ranks."""
        forward = scheduler.forward
        assert estimate.stderr is not None
        sets, mean = self._sample_sets(counts)[: len(counts)], forward.mean_over_cells(estimate.mean[:1])[0]
        error = tolerance.size(estimate.stderr, mean, forward)
        costs = [own.cost(forward.discretisation) for own in sets]
        sizes = [
            tolerance.size(part, mean, forward.coarser(own.coarsenings[0]))
            for part, own in zip(parts, sets, strict=False)
        ]
        for unseen in parts[len(sets) :]:
            sizes[-1] = math.hypot(sizes[-1], tolerance.size(unseen, mean, forward))
        return scheduler.comm.on_root(
            lambda: (error, tolerance.next_counts(counts, costs, sizes, error, doubling=bool(self._scramblings)))
        )

    def _admit(self, scheduler: Scheduler, counts: list[int], wanted: list[int]) -> str | None:
        """Check and announce the next round. If the model rejects a point, the rounds so far are not to be lost."""
        forward, work = scheduler.forward, 0.0
        try:
            for done, grown in zip(self._sample_sets(counts), self._sample_sets(wanted), strict=True):
                new = range(done.count, grown.count)
                work += len(new) * grown.cost(forward.discretisation)
                for factor in grown.coarsenings:
                    validate_points(forward.discretisation.coarser(factor), grown.design.take, new, scheduler.comm)
        except InputError as error:
            return f"Sampling ended, because in the next round {error}."
        scheduler.expect(work)
        return None


def _next_smaller(count: int, wanted: int) -> int:
    """Double `count` as often as stays below `wanted`."""
    return count << max(((wanted - 1) // count).bit_length() - 1, 0)
