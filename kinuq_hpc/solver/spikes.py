"""Shorter first steps for initial data with a spike.

Patankar's weights hold back the flow into empty cells, so a step from a spike is only of first order. Steps that grow
as the square root of t, as the spike's width does, restore the second.
"""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..grid import Grid
from .timeline import Timeline

# A spike holds more than this part of what the fullest cell does, and falls to this part of itself within two cells.
_SLIGHT = 0.01


def after_spikes(timeline: Timeline, fractions: Floats, grid: Grid) -> Timeline:
    """The timeline, graded over its first segment if the fractions[velocity] of the mass have a spike."""
    if not has_spike(fractions, grid):
        return timeline
    step, duration = timeline.longest_step, min(timeline.segment_duration, timeline.outputs[-1])
    halvings = np.arange(max(2, round(math.log2(duration / step))), -1, -1)
    graded = np.append(0.0, duration / 4.0 ** halvings[:-1]), step / 2.0**halvings
    given = np.array(timeline.limits or [(0.0, step)]).T
    starts = np.union1d(graded[0], given[0])
    limits = np.minimum(*(steps[np.searchsorted(times, starts, "right") - 1] for times, steps in (graded, given)))
    return replace(timeline, limits=tuple(zip(starts.tolist(), limits.tolist(), strict=True)))


def has_spike(fractions: Floats, grid: Grid) -> bool:
    """Whether the fractions[velocity] of the mass have a spike along either velocity."""
    fractions = fractions.reshape([axis.cells for axis in grid.velocity.values()])
    return any(map(_is_spiked, [fractions.sum(axis=1), fractions.sum(axis=0)] if grid.is_planar else [fractions]))


def _is_spiked(profile: Floats) -> bool:
    padded = np.pad(profile, 2)
    is_narrow = np.maximum(padded[:-4], padded[4:]) < _SLIGHT * profile
    return bool((is_narrow & (profile > _SLIGHT * profile.max())).any())
