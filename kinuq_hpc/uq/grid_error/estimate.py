"""From the statistics of three grids to the error of the finest, at every output."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...arrays import Flags, Floats, Ints
from ...grid.decomposition import SpatialCommunicator
from .comparison import GridStatistics
from .richardson import LEAST_RATIO, richardson

# As f's first change grows between these, in L1, the grid ceases to resolve it.
_RESOLVED, _UNRESOLVED = 0.05, 0.25


@dataclass(frozen=True)
class Changes:
    """How each statistic changes from the case's grid to the next, and from that to the coarsest.

    Attributes:
        fields: Relative L1 distances, as [change, output].
        moments: As [change, mean or standard deviation, output, observable].
        noise: The standard error[output, observable] of the first change, if it is that of a sample.
    """

    fields: Floats
    moments: Floats
    noise: Floats | float

    @classmethod
    def between(cls, grids: Sequence[GridStatistics], spatial: SpatialCommunicator) -> "Changes":
        fields = [
            fine.discretisation.fields.distances(fine.fields, coarse.discretisation.fields, coarse.fields, spatial)
            for fine, coarse in pairwise(grids)
        ]
        moments = np.array([fine.moments - coarse.moments for fine, coarse in pairwise(grids)])
        fine, coarse = (grid.samples for grid in grids[:2])
        if fine is None or coarse is None or len(fine) == 1:
            return cls(np.array(fields), moments, 0.0)
        return cls(np.array(fields), moments, (fine - coarse).std(axis=0, ddof=1) / np.sqrt(len(fine)))

    def errors(self, outputs: Ints, is_irregular: bool) -> tuple[Floats, Floats]:
        """Bound the error of the fields[output] and of the moments[2, output, observable], given the `outputs` seen.

        The error `is_irregular` if it depends on where a jump falls among the cells.
        """
        irregularity = ((self.fields[0] - _RESOLVED) / (_UNRESOLVED - _RESOLVED)).clip(float(is_irregular), 1)
        moments = richardson(self.moments[0], self.moments[1], irregularity[:, None]) + self.noise
        fields = richardson(self.fields[0], self.fields[1], irregularity)
        return _at_all_outputs(fields, outputs, 0), _at_all_outputs(moments, outputs, 1)

    def stalls(self, least_field: float, least_moments: Floats) -> tuple[bool, Flags]:
        """Say whether the fields, and each observable, change by more than these amounts and hardly less each time."""
        fields, moments = self.fields[:, 1:].max(axis=1), np.abs(self.moments[:, :, 1:]).max(axis=(1, 2))
        return (
            bool(fields[0] > max(least_field, fields[1] / LEAST_RATIO)),
            moments[0] > np.maximum(least_moments, moments[1] / LEAST_RATIO),
        )


def _at_all_outputs(errors: Floats, seen: Ints, axis: int) -> Floats:
    """An output that was not seen takes the larger error of its neighbours that were."""
    outputs = np.arange(seen[-1] + 1)
    before, after = np.searchsorted(seen, outputs, "right") - 1, np.searchsorted(seen, outputs)
    return np.asarray(np.maximum(errors.take(before, axis), errors.take(after, axis)))
