"""Wealth w >= 0, with trade and a risk in proportion to what one owns: D = sigma2 / 2 w^2.

For a constant P and mean wealth m the steady state has a Pareto tail. With mu = 1 + 2 P / sigma2 it is proportional to

    w^-(1 + mu) exp(-(mu - 1) m / w).

The paper prints it for m = 1.
"""

import math
from typing import ClassVar

import numpy as np

from ..arrays import Floats
from .exchange import Exchange
from .inequality import Inequality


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
