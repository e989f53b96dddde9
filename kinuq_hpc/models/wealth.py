"""Wealth w >= 0, with trade and a risk in proportion to what one owns: D = sigma2 / 2 w^2.

For a constant P and mean wealth m the steady state has a Pareto tail. With mu = 1 + 2 P / sigma2 it is proportional to

    w^-(1 + mu) exp(-(mu - 1) m / w).

The paper prints it for m = 1.
"""

import math
from typing import ClassVar

import numpy as np

from ..arrays import Floats
from ..grid.compact import CompactAxis
from ..grid.transfer import cell_averages
from .diagnostics import Diagnostic
from .exchange import Exchange

_TOPS = {"top_10_percent_share": 0.1, "top_1_percent_share": 0.01}


class Inequality(Diagnostic):
    """The Gini index E|w - ws| / (2 E w), and the share of all wealth that the richest hold."""

    names = ("gini", *_TOPS)
    takes_logarithm = False

    def measure(self, f: Floats) -> list[Floats]:
        w, dw = self._grid.w.centres[:, None], self._grid.w.spacing
        fractions = f.sum(axis=2) / f.sum(axis=(0, 2))
        mean = (w * fractions).sum(axis=0)
        richer = np.cumsum(fractions[::-1], axis=0)[::-1] - fractions
        # Euler and Maclaurin's term for the kink at ws = w makes the sum fourth order. Agents on the end have none.
        kinks = fractions[int(w[0, 0] < self._grid.w.min + dw / 4) :] ** 2 / 6
        distance = (2 * np.diff(w, axis=0) * (richer * (1 - richer))[:-1]).sum(axis=0) + dw * kinks.sum(axis=0)
        lean = np.zeros(1)  # how far above its centre the mean of a cell lies, in cells
        if isinstance(self._grid.w, CompactAxis):
            values = self._grid.point_values(fractions)
            fractions = np.maximum(cell_averages(values, self._grid.w), 0)
            richer = np.cumsum(fractions[::-1], axis=0)[::-1] - fractions
            lean = np.nan_to_num(np.gradient(values, axis=0, edge_order=2) / (12 * fractions)).clip(-1 / 6, 1 / 6)

        def held_by(top: float) -> Floats:
            """The top may take the upper part of a cell, over which agents are spread evenly but for its lean."""
            taken = np.minimum(np.maximum(top - richer, 0), fractions)
            part = np.divide(taken, fractions, out=np.ones_like(taken), where=fractions > 0)
            return np.asarray((taken * (w + ((1 - part) / 2 + lean * part * (3 - 2 * part)) * dw)).sum(axis=0))

        return [distance / (2 * mean), *(held_by(top) / mean for top in _TOPS.values())]


class Wealth(Exchange):
    bounds = (0.0, math.inf)
    range_in_words = "wealth is not negative"
    diagnostics = (*Exchange.diagnostics, Inequality)
    tail_moments: ClassVar[dict[str, int]] = {"mass": 0, "wealth": 1}

    @staticmethod
    def noise(w: Floats) -> Floats:
        return w * w

    @staticmethod
    def primitive(w: Floats, mean: Floats) -> Floats:
        return np.asarray(np.log(w) + mean / w)
