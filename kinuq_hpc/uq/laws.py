"""The laws of single random inputs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.special

from ..arrays import Floats


class Law(Protocol):
    def quantile(self, probability: Floats) -> Floats: ...

    def gauss_rule(self, nodes: int) -> tuple[Floats, Floats]:
        """Nodes, and weights that sum to one, exact for polynomials of degree 2 * nodes - 1."""

    def recurrence(self, degree: int) -> tuple[Floats, Floats]:
        """The shifts and scales of the orthonormal polynomials up to this degree (see `polynomials.Basis`)."""

    @property
    def support(self) -> tuple[float, float]: ...


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    def quantile(self, probability: Floats) -> Floats:
        return self.low + (self.high - self.low) * probability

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
class Normal:
    mean: float
    std: float

    def quantile(self, probability: Floats) -> Floats:
        return np.asarray(self.mean + self.std * scipy.special.ndtri(probability))

    def gauss_rule(self, nodes: int) -> tuple[Floats, Floats]:
        roots, weights = scipy.special.roots_hermitenorm(nodes)
        return self.mean + self.std * roots, weights / weights.sum()

    def recurrence(self, degree: int) -> tuple[Floats, Floats]:
        return np.full(degree, self.mean), self.std * np.sqrt(np.arange(1, degree + 1))

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf


LAWS: dict[str, Callable[..., Law]] = {"uniform": Uniform, "normal": Normal}
