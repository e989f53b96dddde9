"""Fast micro-macro Monte Carlo: as the variance of g falls, so does the number of samples."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ...arrays import chunks
from ...parallel.communicator import Communicator
from ...snapshot import Snapshot
from ...solver.timeline import Segment
from ..accumulators import Shelf
from ..inputs import Inputs
from ..moments import Moments
from ..problem import Ensemble, Problem
from ..queue import in_batches
from .base import ROUND_OFF, Estimate
from .m3c import MicroMacro, MicroMacroTally


class SampleBudget:
    """A real number of samples that follows the variance of g.

    The paper rounds down at every step, which drops at least one sample a step whatever the
    variance does. Here the ratios telescope, so the count does not depend on how often we look.
    """

    def __init__(self, samples: int, fewest: int) -> None:
        self.active = samples
        self.budget = float(samples)
        self._fewest = min(samples, fewest)

    @property
    def can_shrink(self) -> bool:
        return self.active > self._fewest

    def follow(self, before: float, after: float) -> None:
        """Take in two variances of the same samples. A dropped sample never returns."""
        if before > 0:
            self.budget *= after / before
        # The slack stops round-off, which depends on the number of ranks, from costing a sample.
        affordable = math.floor(min(self.budget + 1e-6, self.active))
        self.active = max(self._fewest, affordable)


class FastMicroMacro(MicroMacro):
    """All samples advance side by side. Those with the highest indices go first."""

    streams = False

    def __init__(self, inputs: Inputs, min_samples: int, **keys: Any) -> None:
        super().__init__(inputs, **keys)
        self._min_samples = max(min_samples, self._scramblings)  # the error bar needs every scrambling

    def _sample(self, shelf: Shelf) -> Estimate:
        scheduler, tally = shelf.scheduler, self._tally(shelf)
        forward, comm = scheduler.forward, scheduler.comm
        budget = SampleBudget(self.design.size, self._min_samples)
        if restored := scheduler.take_restored():
            history, (behind, budget.budget, variance) = comm.on_root(partial(_course, restored))
            budget.active = history[-1][1]
            with comm.together():
                batches = in_batches(restored.solves, forward.batch_size)
                ensembles = [forward.start(self.design.take(saved.indices), saved) for saved in batches]
        else:
            with comm.together():
                shares = chunks(comm.share(self.design.size), forward.batch_size)
                ensembles = [forward.start(self.design.take(indices)) for indices in shares]
            _record(comm, tally, 0, ensembles)
            history, behind, variance = [(0.0, budget.active)], 0, self._variance_of_g(forward, comm, ensembles)

        for segment in forward.timeline.segments():
            if segment.stop <= behind:
                continue
            for _ in _pauses_on(segment, forward, comm, ensembles):
                course = {"history": np.array(history), "course": np.array([behind, budget.budget, variance])}
                scheduler.save([ensemble.saved() for ensemble in ensembles], [forward], **course)
            behind = segment.stop
            if budget.can_shrink:
                before, variance = variance, self._variance_of_g(forward, comm, ensembles)
                budget.follow(before, variance)
            if budget.active < history[-1][1]:
                history.append((segment.end, budget.active))
                ensembles = _drop_from(budget.active, comm, ensembles)
                variance = self._variance_of_g(forward, comm, ensembles)
            if segment.output is not None:
                _record(comm, tally, segment.output, ensembles)

        scheduler.merge()
        estimate, _ = tally.estimate()
        estimate.history = history
        return estimate

    def _variance_of_g(self, forward: Problem, comm: Communicator, ensembles: list[Ensemble]) -> float:
        """Summed over the grid and taken over all ranks; 0 if it is only round-off.

        Transport all but keeps this sum, so it does not matter that f lags half a step between outputs.
        """
        moments = Moments(1, forward.phase_cells)
        with comm.together():
            for ensemble in ensembles:
                moments.add(0, ensemble.perturbation(), ensemble.points.weights)
        variance, cells = forward.spatial.sum(np.array([moments.combine(comm).variance().sum(), forward.phase_cells]))
        f = forward.profile(self._equilibrium.mean) + forward.spatial.max(np.abs(moments.mean).max(axis=1))
        is_round_off = variance <= ROUND_OFF**2 * (f**2).mean() * cells
        return 0.0 if is_round_off else float(variance)


def _course(snapshot: Snapshot) -> tuple[list[tuple[float, int]], list[float]]:
    """The history; and the steps whose looks are behind us, the budget, and the variance at the last of those."""
    history = [(time, int(count)) for time, count in snapshot.arrays["history"].tolist()]
    return history, snapshot.arrays["course"].tolist()


def _pauses_on(segment: Segment, forward: Problem, comm: Communicator, ensembles: list[Ensemble]) -> Iterator[None]:
    """Takes all solves over the leg, and yields on all ranks whenever a pause is called after some work."""
    is_unfinished = True
    while is_unfinished:
        has_worked = False
        with comm.together():
            for ensemble in ensembles:
                if ensemble.step < segment.stop and not (has_worked and forward.should_pause):
                    ensemble.advance(segment)
                    has_worked = True
        news = [any(ensemble.step < segment.stop for ensemble in ensembles), has_worked, forward.should_pause]
        is_unfinished, has_worked, should_pause = comm.max(np.array(news, float)) > 0
        if should_pause and has_worked and (is_unfinished or segment.stop < forward.timeline.steps):
            yield


def _record(comm: Communicator, tally: MicroMacroTally, output: int, ensembles: list[Ensemble]) -> None:
    with comm.together():
        for ensemble in ensembles:
            tally.record(output, ensemble)


def _drop_from(first_dropped: int, comm: Communicator, ensembles: list[Ensemble]) -> list[Ensemble]:
    with comm.together():
        for ensemble in ensembles:
            ensemble.keep(int(np.count_nonzero(ensemble.points.indices < first_dropped)))
    return [ensemble for ensemble in ensembles if len(ensemble.points)]
