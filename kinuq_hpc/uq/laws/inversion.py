"""Quantiles of a tabulated density."""

from functools import cache

import numpy as np
import scipy.special
from numpy.polynomial import chebyshev

from ...arrays import Floats, slices
from .panels import Panels

_KNOTS = np.linspace(0, 2, 33)  # distances into a panel
_NEWTON_STEPS = 5  # a fixed number, so that no value depends on the others in its array
_VALUES_AT_ONCE = 4096


class Tail:
    """Sums mass from the low end (`direction` 1) or from the high end (-1), so that this tail keeps its digits."""

    def __init__(self, panels: Panels, direction: int) -> None:
        self._start = (panels.left if direction > 0 else panels.right)[::direction]
        self._span = direction * (panels.right - panels.left)[::direction]
        self._mass = scipy.special.softmax(panels.log_mass)[::direction]
        self._before = np.append(0, self._mass.cumsum()[:-1])
        self._density = (panels.series * direction ** np.arange(len(panels.series))[:, None])[:, ::direction]
        # Mass is kept as distance times mean density, which is accurate relative to itself right up to an end.
        self._mean_density = np.einsum("tk,kp->tp", _running_mean(len(panels.series)), self._density)
        self._at_knots = _KNOTS * chebyshev.chebval(_KNOTS - 1, self._mean_density)

    def end(self, mass: Floats) -> Floats:
        """Where the tail of each mass ends."""
        values = np.empty(len(mass))
        for part in slices(len(mass), _VALUES_AT_ONCE):
            values[part] = self._invert(mass[part])
        return values

    def _invert(self, mass: Floats) -> Floats:
        panel = np.searchsorted(self._before, mass) - 1
        share = np.minimum((mass - self._before[panel]) / self._mass[panel], 1)
        density, mean_density = self._density[:, panel], self._mean_density[:, panel]
        # The nearest of a few knots is close enough for Newton's method, since a panel's density varies little.
        distance = _KNOTS[np.abs(self._at_knots[panel] - share[:, None]).argmin(axis=1)]
        for _ in range(_NEWTON_STEPS):
            excess = distance * chebyshev.chebval(distance - 1, mean_density, tensor=False) - share
            distance = np.clip(distance - excess / chebyshev.chebval(distance - 1, density, tensor=False), 0, 2)
        return np.asarray(self._start[panel] + self._span[panel] * distance / 2)


@cache
def _running_mean(terms: int) -> Floats:
    """The matrix from a Chebyshev series to that of its mean over [-1, x]."""
    means = [chebyshev.chebdiv(chebyshev.chebint(unit, lbnd=-1), [1, 1])[0] for unit in np.eye(terms)]
    return np.column_stack([np.pad(mean, (0, terms - len(mean))) for mean in means])
