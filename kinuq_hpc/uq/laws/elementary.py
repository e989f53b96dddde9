"""The uniform and the normal law, whose rules SciPy has ready."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy.special

from ...arrays import Floats
from .law import LEAST_TAIL


class _Elementary(ABC):
    atoms = None

    @abstractmethod
    def recurrence(self, degree: int) -> tuple[Floats, Floats]: ...

    def jacobi(self, nodes: int) -> tuple[Floats, Floats]:
        shifts, scales = self.recurrence(nodes)
        return shifts, scales[:-1]


@dataclass(frozen=True)
class Uniform(_Elementary):
    low: float
    high: float

    def quantile(self, probability: Floats) -> Floats:
        return np.minimum(self.low + (self.high - self.low) * probability, self.high)

    def from_score(self, score: Floats) -> Floats:
        inset = (self.high - self.low) * scipy.special.ndtr(-np.abs(score))
        return np.where(score > 0, self.high - inset, self.low + inset)

    def gauss_rule(self, nodes: int) -> tuple[Floats, Floats]:
        roots, weights = scipy.special.roots_legendre(nodes)
        return self.quantile((1 + roots) / 2), weights / weights.sum()

    def recurrence(self, degree: int) -> tuple[Floats, Floats]:
        k, half = np.arange(1, degree + 1), (self.high - self.low) / 2
        return np.full(degree, self.low + half), half * k / np.sqrt(4 * k * k - 1)

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high


@dataclass(frozen=True)
class Normal(_Elementary):
    mean: float
    std: float

    def quantile(self, probability: Floats) -> Floats:
        inside = np.where(probability > 0, np.minimum(probability, 1 - LEAST_TAIL), LEAST_TAIL)
        return self.from_score(scipy.special.ndtri(inside))

    def from_score(self, score: Floats) -> Floats:
        return np.asarray(self.mean + self.std * score)

    def gauss_rule(self, nodes: int) -> tuple[Floats, Floats]:
        roots, weights = scipy.special.roots_hermitenorm(nodes)
        return self.mean + self.std * roots, weights / weights.sum()

    def recurrence(self, degree: int) -> tuple[Floats, Floats]:
        return np.full(degree, float(self.mean)), self.std * np.sqrt(np.arange(1, degree + 1))

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf
