"""What every estimator provides."""

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ...arrays import Floats, Ints
from ...forward_map.map import ForwardMap
from ...parallel.communicator import Communicator
from ...polynomials import Basis
from ..designs import Design
from ..inputs import Inputs
from ..scheduler import SampleSet, Scheduler

# Spreads below this share of f are round-off.
ROUND_OFF = 1e-13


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


def warn_if_negative(estimate: Estimate, forward: ForwardMap, cause: str, amplification: float = 1.0) -> list[str]:
    """Warn of a negative mean or variance of the first field, or variance of an observable. Collective.

    `amplification` is that of round-off, by weights of both signs.
    """
    fields = estimate.mean[:, : forward.cells], estimate.variance[:, : forward.cells]
    extremes = [[field.max() for field in fields], [-field.min() for field in fields]]
    peaks, depths = forward.spatial.max(np.array(extremes))
    round_off = ROUND_OFF * amplification
    floors = round_off * peaks[0], max((round_off * peaks[0]) ** 2, round_off * peaks[1])
    dips = [
        f"{name} to {-depth:.1e} (its peak is {peak:.1e})"
        for name, peak, depth, floor in zip(("the mean", "the variance"), peaks, depths, floors, strict=True)
        if depth > floor
    ]
    observed = slice(forward.first_observable, None)
    noise = 1e3 * round_off * forward.scales(estimate.mean)[:, observed]
    is_negative = estimate.variance[:, observed] < -(noise**2)
    if names := list(itertools.compress(forward.observables, is_negative.any(axis=0))):
        dips.append(f"the variance of {', '.join(names)} below zero")
    return [f"{cause} {', and '.join(dips)}. Nothing was clipped."] if dips else []
