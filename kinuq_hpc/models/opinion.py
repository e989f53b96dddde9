"""Opinions w in [-1, 1], with compromise and a noise that extremists do not feel: D = sigma2 / 2 (1 - w^2)^2.

For a constant P and mean opinion u the steady state is proportional to

    (1 - w^2)^-2 ((1 + w) / (1 - w))^(P u / (2 sigma2)) exp(-P (1 - u w) / (sigma2 (1 - w^2))).

The paper prints the power of 1 - w with the wrong sign.
"""

import numpy as np

from ..arrays import Floats
from .exchange import Exchange


class Opinion(Exchange):
    bounds = (-1.0, 1.0)
    range_in_words = "opinions lie in [-1, 1]"

    @staticmethod
    def noise(w: Floats) -> Floats:
        return np.square((1.0 - w) * (1.0 + w))

    @staticmethod
    def primitive(w: Floats, mean: Floats) -> Floats:
        return np.asarray(((1 - mean * w) / ((1 - w) * (1 + w)) - mean * np.arctanh(w)) / 2)
