"""How far an expansion is from the truth, and what that leaves in a mean and a standard deviation.

By Cauchy and Schwarz neither is off by more than the root mean square misfit. Where the terms fall geometrically, a
rule of n nodes does far better: its mean is off by the term of degree 2 n, and its variance by about n squared misfits.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Flags, Floats
from ..expansion import decay, ratio

# With fewer nodes, one band holds all the terms.
_FEWEST_NODES_FOR_DECAY = 4
# The terms are then taken to fall no faster than this, since a large linear one says nothing of a small remainder.
_FASTEST_GUESS = 0.22
# For a misfit that is measured at few points, and for a decay that is extrapolated.
MARGIN, _MARGIN_OF_DECAY = 1.5, 2.5
# A smooth misfit is at most this many times what the check points show.
_MOST_UNSEEN = 5.0
# A check fails if its misfit is this many times what the terms foretold, and this share of the spread.
TOLERATED, _NOTABLE = 3.0, 0.01


@dataclass(frozen=True)
class Remainder:
    """The sizes of an expansion's parts, each for several quantities.

    Attributes:
        nodes: The fewest that a germ has; for a sparse grid or Galerkin, one more than the total degree.
        spread: The root of the sum of the squares of all terms but the constant.
        last: The same of the last band of degrees.
        before: The same of the band before it.
        measured: The root mean square misfit at the check points.
        floor: A misfit that is too small to act on.
        is_smooth: Whether the terms can be trusted to go on falling as they have begun.
    """

    nodes: int
    spread: Floats
    last: Floats
    before: Floats
    measured: Floats
    floor: Floats
    is_smooth: Flags

    @property
    def misfit(self) -> Floats:
        """Estimate the root mean square distance of the expansion from the truth."""
        if self.nodes < _FEWEST_NODES_FOR_DECAY:
            return self.measured
        return self._foretold.clip(self.measured, np.where(self.is_smooth, _MOST_UNSEEN * self.measured, np.inf))

    @property
    def fails(self) -> Flags:
        """Say where the check points show what the terms gave no sign of."""
        return np.asarray(self.measured > np.maximum(TOLERATED * self._foretold, _NOTABLE * self.spread + self.floor))

    def exceeds(self, share: float) -> Flags:
        """Say where the misfit is more than this share of the spread."""
        return self.misfit > share * self.spread + self.floor

    @property
    def bound(self) -> Floats:
        """Bound the error of the mean and of the standard deviation."""
        if self.nodes < _FEWEST_NODES_FOR_DECAY:
            first_left_out, rate = self.measured, ratio(self.measured, self.last) ** (1 / max(self.nodes - 1, 1))
            rate = np.maximum(rate, _FASTEST_GUESS)
        else:
            extrapolated = self.last * ratio(self.last, self.before)
            first_left_out = extrapolated.clip(self.measured, _MOST_UNSEEN * self.measured)
            rate = decay(first_left_out, self.last)
        gain = np.maximum(rate**self.nodes, self.nodes * ratio(first_left_out, self.spread))
        smooth, safe = _MARGIN_OF_DECAY * gain * first_left_out, MARGIN * self.misfit
        return np.where(self.is_smooth, np.minimum(smooth, safe), safe)

    @property
    def _foretold(self) -> Floats:
        return self.last * decay(self.last, self.before)
