"""How unequally the wealth on the grid is shared."""

import numpy as np

from ..arrays import Floats
from .diagnostics import Diagnostic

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
        # The last term is Euler and Maclaurin's for the kink at ws = w, and makes the sum fourth order.
        distance = dw * (2 * richer * (1 - richer) + fractions**2 / 6).sum(axis=0)

        def held_by(top: float) -> Floats:
            """Agents are spread evenly over a cell, so the top may take its upper part."""
            taken = np.minimum(np.maximum(top - richer, 0), fractions)
            part = np.divide(taken, fractions, out=np.ones_like(taken), where=fractions > 0)
            return np.asarray((taken * (w + (1 - part) * dw / 2)).sum(axis=0))

        return [distance / (2 * mean), *(held_by(top) / mean for top in _TOPS.values())]
