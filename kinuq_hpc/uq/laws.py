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


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    def quantile(self, probability: Floats) -> Floats:
        return self.low + (self.high - self.low) * probability

    def gauss_rule(self, nodes: int) -> tuple[Floats, Floats]:
        roots, weights = scipy.special.roots_legendre(nodes)
        return self.quantile((1 + roots) / 2), weights / weights.sum()


@dataclass(frozen=True)
class Normal:
    mean: float
    std: float

    def quantile(self, probability: Floats) -> Floats:
        return np.asarray(self.mean + self.std * scipy.special.ndtri(probability))

    def gauss_rule(self, nodes: int) -> tuple[Floats, Floats]:
        roots, weights = scipy.special.roots_hermitenorm(nodes)
        return self.mean + self.std * roots, weights / weights.sum()


LAWS: dict[str, Callable[..., Law]] = {"uniform": Uniform, "normal": Normal}
