"""The two coarser grids that a case's own is compared with: their cells, their outputs and their steps."""

import copy
import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...arrays import Flags, Floats, Ints
from ...forward_map.discretisation import Discretisation, resized
from ...grid import Grid
from ...grid.compact import is_compact
from ...solver.spikes import has_spike
from ...solver.steppers import STEPPERS
from ...solver.timeline import Timeline
from .richardson import Richardson

# By the cells' order. Useful grids of the fourth are so small that one 4 times coarser would say nothing.
_RATIOS = {2: 2.0, 4: 1.5}
# Cells that resolve the noise have the sixth order, so with this power of the ratio their error grows as the steps'.
_POWER_OF_CELLS = 4 / 6
_PECLET_OF_WEAK_NOISE = 20.0
# In four dimensions they are smaller still, and grids this near cost no more than those do without space.
_RATIO_OF_FOUR_AXES = 1.3
# By the scheme's. Steps that are too few to be lengthened are made this many times as many.
_REFINEMENTS = {2: 4.0, 4: 1.5}
# Jumps or a bound may leave a coarser grid all the steps of a stretch, which would make the error infinite.
_LEAST_RATIO = 1.2


def rule_for(discretisation: Discretisation) -> Richardson:
    """Return the rule of the highest order that the cells can have in this problem, which the scheme's may exceed."""
    model = discretisation.model
    order = 4 if is_compact(model.mass.grid) and not model.converges_irregularly else 2
    ratio = _RATIO_OF_FOUR_AXES if order == 4 and model.grid.x2 else _RATIOS[order]
    return Richardson(ratio, ratio**_POWER_OF_CELLS if order == 4 else ratio, order)


class Ladder:
    """Each grid has steps `rule.ratio` times as long as the one before, and cells `rule.cell_ratio` times as large.

    Attributes:
        outputs: The numbers of those that are compared.
        is_refined: For each of them, whether it is the start, or the coarser grids reach it by shorter steps.
    """

    def __init__(self, finest: Discretisation) -> None:
        self._finest, order, timeline = finest, finest.scheme.order, finest.timeline
        self.rule = rule_for(finest)
        self._factors = self.rule.ratio, self.rule.ratio**2
        self._has_long_steps = order == 4 or timeline.is_graded
        choose = _outputs_of_long_steps if self._has_long_steps else _outputs_of_short_steps
        self.outputs, self.is_refined = choose(
            timeline, math.ceil(max(self._factors[-1], 1 + round(1 / (self.rule.ratio - 1))))
        )
        self._times = tuple(timeline.outputs[output] for output in self.outputs)
        self._steps = np.diff(np.take(timeline.steps_to_outputs, self.outputs))

    @property
    def cost(self) -> int:
        """About the work of one solve on both coarser grids, in the units of `Discretisation.cost`."""
        cells_and_steps = (self._grid(factor).cells * int(self._counts(factor).sum()) for factor in self._factors)
        return self._finest.step_cost * sum(cells_and_steps)

    @property
    def first_ratios(self) -> Floats:
        """For each compared output, the ratio of the first coarser grid, or of its steps if whole ones fall short."""
        ratio = self.rule.ratio
        if not self._has_long_steps:
            return np.full(len(self.outputs), ratio)
        actual = self._steps / np.diff(self.discretisations[1].timeline.steps_to_outputs)
        return np.append(ratio, np.where(self.is_refined[1:], ratio, actual.clip(_LEAST_RATIO, ratio)))

    @property
    def refined_shares(self) -> Floats:
        """For each compared output that is not refined, the share of the long steps before it that are."""
        shares = (self._steps * self.is_refined[1:]).cumsum() / self._steps.cumsum()
        return np.append(0.0, shares * ~self.is_refined[1:] * self._has_long_steps)

    @property
    def is_hasty(self) -> Flags:
        """For each compared output, whether its adaptive steps of order 2 are too few to show that order."""
        is_prone = self._has_long_steps and self._finest.scheme.order == 2
        return np.append(False, self._steps < 2 * self._factors[-1]) & is_prone

    @property
    def is_erratic(self) -> bool:
        """Whether the error depends on where a jump falls among the cells, or at the fourth order a spike."""
        model = self._finest.model
        is_spiked = self.rule.order == 4 and has_spike(model.initial.fractions(model.typical), model.grid)
        return model.converges_irregularly or is_spiked

    @property
    def has_weak_noise(self) -> bool:
        """Whether a run of fourth order may show only the second, at a point where the drift vanishes."""
        return self.rule.order == 4 and self._finest.model.peclet_number > _PECLET_OF_WEAK_NOISE

    @property
    def is_in_doubt(self) -> Flags:
        """For f and then each observable, whether a kink, a jump or an open end may keep it below the rule's order."""
        model, observables = self._finest.model, self._finest.observables
        if self.rule.order == 2:
            return np.zeros(1 + len(observables.names), bool)
        return np.asarray(np.minimum([4, *observables.orders], min(model.order_in_w, model.order_in_x)) < 4)

    @cached_property
    def discretisations(self) -> list[Discretisation]:
        """The case's own, and the coarser ones."""
        return [self._finest, *map(self._coarser, self._factors)]

    def _coarser(self, factor: float) -> Discretisation:
        coarse = self._finest.coarser(factor, self._times, self._grid(factor))
        if self.is_refined[1:].any():
            coarse = copy.copy(coarse)  # an estimator may have the same one
            coarse.timeline = self._partly_refined(coarse.timeline, self._counts(factor))
        return coarse

    def _counts(self, factor: float) -> Ints:
        """Count the steps from each compared output to the next."""
        longer = np.ceil(self._steps / factor - 0.5001 * self._has_long_steps)
        shorter = np.ceil(self._steps * _REFINEMENTS[self._finest.scheme.order])
        return np.where(self.is_refined[1:], shorter, longer).astype(np.int64)

    def _partly_refined(self, timeline: Timeline, counts: Ints) -> Timeline:
        if self._has_long_steps:
            refined = self._finest.timeline.coarser(1, self._times).with_steps(counts)
            is_bounded = STEPPERS[self._finest.scheme.stepper].is_explicit
            return replace(refined, longest_step=timeline.longest_step) if is_bounded else refined
        early = counts[self.is_refined[1:]].tolist()
        return replace(timeline, fewest=(*early, *timeline.fewest[len(early) :]))

    def _grid(self, factor: float) -> Grid:
        """Coarsen the grid, but not to a divisor of its velocities if neighbouring ones drift half of space apart.

        Agents at discrete speeds come back into phase after L / dw, and those of nested grids would do so together.
        """
        grid, factor = self._finest.grid, self.rule.cell_ratio ** round(math.log(factor, self.rule.ratio))
        whole = round if factor % 1 else math.ceil
        coarse = resized(grid, lambda axis: max(whole(axis.cells / factor), min(axis.cells, 4)))
        may_recur = any(w.spacing * self._times[-1] > x.length / 2 for x, w in grid.directions)
        if not may_recur or self.rule.order == 4:  # its grids are not nested
            return coarse
        w, *w2 = (
            replace(axis, cells=max(math.ceil((axis.cells - 2) / factor), min(axis.cells, 4)))
            for axis in grid.velocity.values()
        )
        return replace(coarse, w=w, w2=w2[0] if w2 else None)


def _outputs_of_short_steps(timeline: Timeline, least: int) -> tuple[Ints, Flags]:
    """Choose the outputs of the first few steps, which are refined, the last, and those the `least` steps apart."""
    steps, chosen = timeline.steps_to_outputs, [0]
    for output, step in enumerate(steps[1:-1], start=1):
        if step < least or min(step - steps[chosen[-1]], steps[-1] - step) >= least:
            chosen.append(output)
    outputs = np.array([*chosen, len(steps) - 1])
    return outputs, np.take(steps, outputs) < least


def _outputs_of_long_steps(timeline: Timeline, least: int) -> tuple[Ints, Flags]:
    """Choose outputs the `least` steps apart, but skip none across which time doubles: its steps are refined instead.

    Steps count as the longest of their stretch, and each jump takes a share of them, as it ends one on any grid.
    """
    times = np.array(timeline.outputs)
    pieces = 1 + np.searchsorted(timeline.jumps, times[1:]) - np.searchsorted(timeline.jumps, times[:-1], "right")
    lengths, chosen, last = np.diff(times) * pieces / np.diff(timeline.steps_to_outputs), [0], len(times) - 1

    def is_short(start: int, stop: int) -> bool:
        return bool(times[stop] - times[start] < (least - 0.1) * lengths[start:stop].max())

    for output in range(1, last):
        is_crowded = is_short(chosen[-1], output) or is_short(output, min(output + least, last))
        if not is_crowded or times[output + 1] > 2 * times[chosen[-1]]:
            chosen.append(output)
    chosen.append(last)
    return np.array(chosen), np.array([True, *(is_short(*ends) for ends in pairwise(chosen))])
