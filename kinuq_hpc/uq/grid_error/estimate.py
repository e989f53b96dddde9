"""From the statistics of three grids to the error of the finest, at every output."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...arrays import Flags, Floats, Ints
from ...grid.decomposition import SpatialCommunicator
from .comparison import GridStatistics
from .ladder import Ladder
from .richardson import Richardson

# As f's first change grows between these, in L1, the grid ceases to resolve it.
_RESOLVED, _UNRESOLVED = 0.05, 0.25
# A jump's error is as good as random on each grid, so both changes may be small by chance.
_OF_A_JUMP = 1.5
# A grid of one or two steps errs less than its order predicts, and so hides that the first change is small by chance.
_OF_FEW_STEPS = 0.5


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
    ladder: Ladder

    @classmethod
    def between(cls, grids: Sequence[GridStatistics], ladder: Ladder, spatial: SpatialCommunicator) -> "Changes":
        fields = [
            fine.discretisation.fields.distances(fine.fields, coarse.discretisation.fields, coarse.fields, spatial)
            for fine, coarse in pairwise(grids)
        ]
        moments = np.array([fine.moments - coarse.moments for fine, coarse in pairwise(grids)])
        fine, coarse = (grid.samples for grid in grids[:2])
        if fine is None or coarse is None or len(fine) == 1:
            return cls(np.array(fields), moments, 0.0, ladder)
        return cls(np.array(fields), moments, (fine - coarse).std(axis=0, ddof=1) / np.sqrt(len(fine)), ladder)

    def errors(self) -> tuple[Floats, Floats]:
        """Bound the error of the fields[output] and of the moments[2, output, observable]."""
        worst = np.maximum.accumulate(self.fields[0])  # what was once unresolved leaves its error behind
        least = np.maximum(_OF_FEW_STEPS * self.ladder.is_hasty, self.ladder.has_weak_noise)
        irregularity = ((worst - _RESOLVED) / (_UNRESOLVED - _RESOLVED)).clip(least, 1)
        if self.ladder.is_erratic:
            irregularity.fill(_OF_A_JUMP)
        # An observable's changes may vanish, or show a high order, by chance. Those of f are norms, and hardly can.
        rule, (first, second) = self.ladder.rule, self.fields
        orders = np.where(self.ladder.is_in_doubt[:, None], rule.seen_order(first, second), rule.order)
        if rule.order == 4:  # what falls faster, as the error in x does, would otherwise pass for such a chance
            second = np.where(second > _RESOLVED, second, np.minimum(second, first * rule.ratio**4))
        fields = self._bound(replace(rule, order=orders[0], is_of_norms=True), np.array([first, second]), irregularity)
        if rule.order == 4:  # norms do not show that the cells' and the steps' errors have cancelled in a change
            fields = np.maximum(fields, self.ladder.is_refined * rule.of_hidden_steps(second))
        moments = self._bound(replace(rule, order=orders[1:]), self.moments.swapaxes(-1, -2), irregularity)
        moments = moments.swapaxes(-1, -2) + self.noise
        return _at_all_outputs(fields, self.ladder.outputs, 0), _at_all_outputs(moments, self.ladder.outputs, 1)

    def _bound(self, rule: Richardson, changes: Floats, irregularity: Floats) -> Floats:
        """The outputs are on the last axis of the changes."""
        (first, second), is_refined = changes, self.ladder.is_refined
        bound = rule.bound(first, second, irregularity, self.ladder.first_ratios)
        bound = np.where(is_refined, np.maximum(bound, rule.term_by_term(first, second)), bound)
        # What lasts of the refined steps' error enters later changes with the other sign, and may cancel in them.
        last_refined = np.maximum.accumulate(is_refined * np.arange(len(is_refined)))
        lasting = np.minimum(self.ladder.refined_shares * bound[..., last_refined], np.abs(changes).max(axis=0))
        return np.asarray(bound + lasting)

    def stalls(self, least_field: float, least_moments: Floats) -> tuple[bool, Flags]:
        """Say whether the fields, and each observable, change by more than these amounts and hardly less each time."""
        later, least_growth = ~self.ladder.is_refined, self.ladder.rule.least_growth
        fields, moments = (
            self.fields[:, later].max(axis=1, initial=0),
            np.abs(self.moments[:, :, later]).max(axis=(1, 2), initial=0),
        )
        return (
            bool(fields[0] > max(least_field, fields[1] / least_growth)),
            moments[0] > np.maximum(least_moments, moments[1] / least_growth),
        )


def _at_all_outputs(errors: Floats, seen: Ints, axis: int) -> Floats:
    """An output that was not seen takes the larger error of its neighbours that were."""
    outputs = np.arange(seen[-1] + 1)
    before, after = np.searchsorted(seen, outputs, "right") - 1, np.searchsorted(seen, outputs)
    return np.asarray(np.maximum(errors.take(before, axis), errors.take(after, axis)))
