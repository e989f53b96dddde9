"""What every estimator provides."""

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ...arrays import Flags, Floats, Ints
from ...forward_map.map import ForwardMap
from ...parallel.communicator import Communicator
from ...polynomials import Basis
from ..designs import Design
from ..inputs import Inputs
from ..scheduler import SampleSet, Scheduler

# Spreads below this share of f are round-off.
ROUND_OFF = 1e-13
# An error below this share of a quantity's size is worth no warning.
HARMLESS = 1e-3
# Shares of its peak: a dip below zero that is never worth a warning, and one that always is.
_SHALLOW, _DEEP = 1e-6, 1e-2


@dataclass(frozen=True)
class SobolIndices:
    """First-order and total Sobol indices, each as [output, observable, input]."""

    first: Floats
    total: Floats
    first_stderr: Floats | None = None
    total_stderr: Floats | None = None


@dataclass
class Estimate:
    """Statistics indexed [output, quantity], the same on every rank."""

    mean: Floats
    variance: Floats
    stderr: Floats | None
    solves: Ints  # active at each output
    error: Floats | None = None  # of a quadrature
    # A 95% bound on what the method leaves in the mean, and for an observable in its standard deviation too.
    bound: Floats | None = None
    quantiles: Floats | None = None  # [output, observable, level]
    sobol: SobolIndices | None = None
    at_nodes: Floats | None = None  # a quadrature's observables, [node, output, observable]
    history: list[tuple[float, int]] | None = None  # (time, solves left), where solves are dropped
    levels: dict[int, int] | None = None  # the solves for each coarsening, where there are several
    warnings: list[str] = field(default_factory=list)
    expansion: tuple[Floats, Basis] | None = None  # coefficients[output, mode, cell]


class Estimator(ABC):
    """A method, built from the joint law of the `inputs` and the keys of the case's [method] table."""

    design: Design  # of the solves on the case's own grid
    # For the memory estimate: the most arrays [output, quantity] alive at once, and whether
    # a batch of solves is finished before the next one starts.
    peak_arrays: int
    streams: ClassVar[bool] = True

    @abstractmethod
    def __init__(self, inputs: Inputs, *options: Any, **keys: Any) -> None: ...

    def sample_sets(self) -> list[SampleSet]:
        """List the sample sets that are certain to be solved."""
        return [SampleSet("main", self.design, self.design.size)]

    def largest_sample_sets(self) -> list[SampleSet]:
        """List the sample sets as large as a tolerance may make them."""
        return self.sample_sets()

    @abstractmethod
    def values_held(self, outputs: int, observables: int) -> int:
        """Count the most numbers in tables of single solves' observables, for the memory estimate."""

    def prepare(self, forward: ForwardMap, comm: Communicator) -> None:  # noqa: B027
        """Do the cheap work before the first solve, which may still refuse the case. Collective."""

    @abstractmethod
    def estimate(self, scheduler: Scheduler) -> Estimate:
        """Have the scheduler solve the sample sets, and form their statistics. Collective."""


def is_an_answer(forward: ForwardMap) -> Flags:
    """Flag the observables that are worth a warning. The entropies are not: they are rough wherever f is near zero."""
    return ~np.isin(forward.observables, forward.discretisation.observables.entropies)


def warn_if_negative(estimate: Estimate, forward: ForwardMap, cause: str) -> list[str]:
    """Warn of a mean or variance of the first field, or variance of an observable, that is well below zero. Collective.

    A small dip of the mean that its bound allows for is no news.
    """
    assert estimate.bound is not None
    mean, variance, bound = (own[:, : forward.cells] for own in (estimate.mean, estimate.variance, estimate.bound))
    extremes = [[mean.max(), variance.max(), bound.max()], [-mean.min(), -variance.min(), 0.0]]
    (*peaks, allowed), depths = forward.spatial.max(np.array(extremes))
    least = _SHALLOW * peaks[0]
    floors = np.clip(allowed, least, _DEEP * peaks[0]), max(least**2, _DEEP * peaks[1])
    dips = [
        f"{name} to {-depth:.1e} (its peak is {peak:.1e})"
        for name, peak, depth, floor in zip(("the mean", "the variance"), peaks, depths, floors, strict=False)
        if depth > floor
    ]
    variance, scales = (
        own[:, forward.first_observable :] for own in (estimate.variance, forward.scales(estimate.mean))
    )
    is_negative = -variance > np.maximum(_DEEP * variance.max(axis=0), (HARMLESS * scales) ** 2)
    if names := list(itertools.compress(forward.observables, is_negative.any(axis=0) & is_an_answer(forward))):
        dips.append(f"the variance of {', '.join(names)} below zero")
    return [f"{cause} {', and '.join(dips)}. Nothing was clipped."] if dips else []
