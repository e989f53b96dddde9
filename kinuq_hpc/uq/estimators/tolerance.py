"""How many samples a tolerance takes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...forward_map.map import ForwardMap

# A variance from few samples is not to be trusted far, and a round that falls just short costs another.
_GREATEST_GROWTH, _MARGIN = 8, 1.1
# Twice the Sobol points divide the variance by 8 at best. This allows for the noise in it.
_GREATEST_GAIN = 12


@dataclass(frozen=True)
class Tolerance:
    """A bound on stderr at every output: on its integral, which is relative to f's unit mass, or on an observable's."""

    bound: float
    max_samples: int
    observable: str | None

    def size(self, stderr: Floats, mean: float, forward: ForwardMap) -> float:
        """Collective. `stderr` is on the grid of `forward`, and `mean` is the mean over the first field at t = 0."""
        if self.observable:
            return float(stderr[:, forward.first_observable + forward.observables.index(self.observable)].max())
        return float(forward.mean_over_cells(stderr).max() / mean)

    def next_counts(
        self, counts: Sequence[int], costs: Sequence[float], parts: Sequence[float], error: float, *, doubling: bool
    ) -> list[int]:
        """From independent sets of samples, each with its cost a sample and its part in the `error`.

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
