"""From the errors that some steps were seen to make, the fewest steps that leave given errors at the outputs.

A stretch of time adds an error that goes as its step to the power of the order, and each later stretch multiplies that
error by its growth. The steps are fewest if each adds the same error, weighted by how much of it reaches the outputs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .timeline import Segment, Timeline

# Stiff modes and the care for f's sign lower a scheme's order to about this part of itself.
_ORDER_KEPT = 0.85
# Errors are taken to decay by this power of what was seen, since their slowest part is hidden under the rest.
_TRUSTED_DECAY = 0.75
# The error at an output may have any earlier source. Even then it exceeds its aim by no more than this factor.
_WORST_MISS = 4.0
# Where a stretch's error was seen to cancel the earlier ones, that is relied on down to this fraction.
_MOST_CANCELLING = 0.5
# How many times the tried one a step may be, always and at most; and the part of the time between two steps by
# which one may exceed the other.
_BEYOND_THE_TRIED, _STEEPEST = (1.25, 2.5), 0.7
# The first stretches are short on purpose, so what is allowed in one of so many is in all.
_RAMP = 4
# Errors that grow by more than this factor show an instability. In one stretch they fall by no more than that one.
_INSTABILITY, _FASTEST_DECAY = 30.0, 1e-3
_ROUNDS, _ROUND_OFF, _TINY = 24, 1e-16, 1e-300


class Stretch(NamedTuple):
    """What some equal `steps` did to f. Errors are relative L1 distances from what steps half as long give."""

    steps: Segment
    end: float
    limit: float  # on any step there
    added: float  # the error that they made
    growth: float  # the factor by which they changed the error of those before
    left: float  # the error at their end


def cheapest_timeline(stretches: Sequence[Stretch], order: int, like: Timeline, errors: Floats) -> Timeline:
    """The timeline with the outputs and jumps of another that leaves about these errors[output]."""
    power, rows = _ORDER_KEPT * order, [(stretch.steps.step, *stretch[1:]) for stretch in stretches]
    tried, ends, limits, added, growths, left = np.array(rows).T
    edges, aims = np.append(0, ends), np.full(len(ends), np.inf)
    np.minimum.at(aims, np.searchsorted(ends[:-1], like.outputs[1:]), errors[1:] * (1 - 2.0**-power))
    lengths = np.diff(edges)
    # Errors follow their power of the step until one step changes them by a factor of about e.
    rates = np.abs(np.log(growths.clip(_FASTEST_DECAY))) / lengths
    reach = (1 / (rates + _TINY)).clip(*np.outer(_BEYOND_THE_TRIED, tried))
    reach[:_RAMP] = reach[:_RAMP].max()
    room = np.minimum.accumulate((_WORST_MISS * aims / (left + _ROUND_OFF))[::-1])[::-1]
    most = np.minimum(np.minimum(reach, limits) / tried, room ** (1 / power))
    kept = (left / (added + growths * np.append(0, left[:-1]) + _TINY)).clip(_MOST_CANCELLING, 1)
    steps = tried * _best_ratios(power, lengths / tried, kept * added, kept * growths, aims, most)
    steps = _smoothed(_before_instabilities(steps, growths), edges)
    # Steps within one octave become equal. Its offset keeps round-off from deciding about those that were doubled.
    octaves = np.floor(np.log2(steps / edges[-1]) + 0.01234)
    changes = ends[:-1][np.diff(octaves) != 0]
    return like.graded(edges, np.append(0, (lengths / steps).cumsum()), changes)


def _best_ratios(order: float, counts: Floats, added: Floats, growths: Floats, aims: Floats, most: Floats) -> Floats:
    """Each stretch's best step over the tried one, by a fixed-point iteration for the Lagrange multipliers of the aims.

    It works in logarithms, since errors may decay by more than a double can hold.
    """
    counts, added, growths, aims, most = np.log([counts, added + _TINY, growths.clip(_FASTEST_DECAY), aims, most])
    grown, multipliers = np.minimum(growths, _TRUSTED_DECAY * growths).cumsum(), -aims
    for _ in range(_ROUNDS):
        weights = np.logaddexp.accumulate((multipliers + grown)[::-1])[::-1] - grown
        ratios = np.minimum((counts - weights - added) / (order + 1), most)
        excess = grown + np.logaddexp.accumulate(added + order * ratios - grown) - aims
        multipliers = multipliers + np.maximum(excess, -3)
    return np.asarray(np.exp(ratios - max(excess.max(), 0) / order))


def _before_instabilities(steps: Floats, growths: Floats) -> Floats:
    """A mode that grows was there before it showed, so no earlier step may be longer than those that it gets."""
    grown = np.log(np.maximum(growths, _FASTEST_DECAY)).cumsum()
    is_unstable = (growths > 1) & (np.maximum.accumulate(grown[::-1])[::-1] - grown > np.log(_INSTABILITY))
    return np.asarray(np.minimum(steps, np.minimum.accumulate(np.where(is_unstable, steps, np.inf)[::-1])[::-1]))


def _smoothed(steps: Floats, edges: Floats) -> Floats:
    """Shorten the steps near short ones, as other points have their transients a little earlier or later."""
    rise = _STEEPEST * (edges[:-1] + edges[1:]) / 2
    after, before = np.minimum.accumulate(steps - rise), np.minimum.accumulate((steps + rise)[::-1])[::-1]
    return np.asarray(np.minimum(after + rise, before - rise))
