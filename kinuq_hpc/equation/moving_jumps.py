"""Integration in time across jumps that steps cannot end on, since their times differ between samples or places.

A stage stands for a window of time about it. A value that jumps within the window counts for each side in proportion
to its share. So the steps integrate the jump exactly, and the solution follows its time continuously.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Floats
from ..case.expression import Expression
from ..case.syntax import Evaluate

# From the times of stages to the starts and the ends of their windows.
Windows: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

_BISECTIONS = 24
# A change that bisection shrinks to this fraction is smooth.
_SMOOTH = 1 / 6


def integrated_across_jumps(expression: Expression, windows: Windows) -> Expression:
    """The expression with each jump spread over the window that holds it. Elsewhere it has its own values."""
    return replace(expression, in_time=partial(_mean, windows, _time_by_time if expression.is_callable else _directly))


def _mean(windows: Windows, sample: Callable[..., Floats], evaluate: Evaluate, variables: Mapping[str, Any]) -> Floats:
    time, at = np.asarray(variables["t"], float), partial(sample, evaluate, variables)
    start, end = windows(time)
    mean = least = now = at(time)
    for edge in (start, end):
        near, far, at_near, at_far = time, edge, now, at(edge)
        smooth = _SMOOTH * np.abs(at_far - at_near)
        jumps = smooth > 0
        for _ in range(_BISECTIONS):
            if not jumps.any():
                break
            middle = np.where(jumps, (near + far) / 2, time)
            at_middle = at(middle)
            is_beyond = np.abs(at_far - at_middle) > np.abs(at_middle - at_near)
            near, at_near = np.where(is_beyond, middle, near), np.where(is_beyond, at_middle, at_near)
            far, at_far = np.where(is_beyond, far, middle), np.where(is_beyond, at_far, at_middle)
            jumps = jumps & (np.abs(at_far - at_near) > smooth)
        mean = mean + np.where(jumps, (at_far - at_near) * np.abs(edge - (near + far) / 2) / (end - start), 0.0)
        least = np.where(jumps, np.minimum(least, np.minimum(at_near, at_far)), least)
    return np.where(least >= 0, np.maximum(mean, 0.0), mean)  # a diffusion must keep its sign


def _directly(evaluate: Evaluate, variables: Mapping[str, Any], times: Floats) -> Floats:
    return np.asarray(evaluate({**variables, "t": times}), float)


def _time_by_time(evaluate: Evaluate, variables: Mapping[str, Any], times: Floats) -> Floats:
    """A callable is promised one time in a call. Only the few places that are near a jump ask for their own."""
    values = np.zeros(())
    for time in np.unique(times).tolist():
        values = np.where(times == time, evaluate({**variables, "t": time}), values)
    return values
