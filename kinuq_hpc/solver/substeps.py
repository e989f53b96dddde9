"""When the substeps of the fourth-order scheme fall. See `kernels.extrapolation`."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .kernels.extrapolation import WEIGHTS
from .timeline import Segment

_COUNTS = range(1, len(WEIGHTS) + 1)
# As fractions of a step, the middle of each collision and of each transport, in the order in which they are taken.
_COLLISIONS = np.concatenate([(np.arange(count) + 0.5) / count for count in _COUNTS])
_TRANSPORTS = np.concatenate([np.array([0.25, *range(1, count), count - 0.25]) / count for count in _COUNTS])


@dataclass(frozen=True)
class ExtrapolatedSteps(Segment):
    """A segment as the operators of the fourth-order scheme see it."""

    @classmethod
    def of(cls, segment: Segment) -> "ExtrapolatedSteps":
        return cls(**vars(segment))

    def times(self) -> Floats:
        """The middle of each collision, `inside` the segment."""
        return self._at(_COLLISIONS).clip(*self.span)

    def transport_times(self) -> Floats:
        """The middle of each transport."""
        return self._at(_TRANSPORTS)

    def _at(self, fractions: Floats) -> Floats:
        return self.origin + self.step * np.add.outer(self.steps, fractions).ravel()
