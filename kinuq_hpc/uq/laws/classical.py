"""The uniform and normal laws, whose rules SciPy has; and the lognormal, beta and gamma, with known recurrences."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.special

from ...arrays import Floats
from .law import LARGEST_VALUE, LEAST_TAIL, Law, StandardisedLaw


@dataclass(frozen=True)
class Uniform(Law):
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
class Normal(Law):
    mean: float
    std: float
    support = (-np.inf, np.inf)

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


def _interleaved(shifts: Floats, scales: Floats, count: int) -> Floats:
    terms = np.column_stack([shifts, scales]).ravel()[:count]
    in_range = np.abs(terms) <= LARGEST_VALUE
    return np.asarray(terms[np.logical_and.accumulate(in_range)])


class Lognormal(StandardisedLaw):
    def __init__(self, log_mean: float, log_std: float, name: str) -> None:
        self._median, self._log_std = math.exp(log_mean), log_std
        # A narrow law is measured from its median. A wide one has nodes near zero, whose digits that would lose.
        self._centred = log_std < 0.01
        super().__init__(name, (0.0, math.inf), self._median * self._centred, self._median)

    def _tail_end(self, mass: Floats, is_upper: bool) -> Floats:
        return np.asarray(self._median * np.exp((-1 if is_upper else 1) * self._log_std * scipy.special.ndtri(mass)))

    def _terms(self, count: int) -> Floats:
        """Return the recurrence of the Stieltjes-Wigert polynomials."""
        k, variance = np.arange(count // 2 + 1), self._log_std**2
        with np.errstate(over="ignore", invalid="ignore"):
            shifts_less_one = np.expm1((2 * k + 0.5) * variance) + np.exp((k - 0.5) * variance) * np.expm1(k * variance)
            scales = np.exp((1.5 * k + 0.5) * variance) * np.sqrt(np.expm1((k + 1) * variance))
        return _interleaved(shifts_less_one + (not self._centred), scales, count)


class Gamma(StandardisedLaw):
    def __init__(self, shape: float, scale: float, name: str) -> None:
        self._shape = shape
        self._centre = shape if shape > 1e4 else 0.0  # as for a narrow lognormal law
        super().__init__(name, (0.0, math.inf), scale * self._centre, scale)

    def _tail_end(self, mass: Floats, is_upper: bool) -> Floats:
        inverse = scipy.special.gammainccinv if is_upper else scipy.special.gammaincinv
        return np.asarray(self._unit * inverse(self._shape, mass))

    def _terms(self, count: int) -> Floats:
        """Return the recurrence of the Laguerre polynomials."""
        k = np.arange(count // 2 + 1)
        return _interleaved(2 * k + (self._shape - self._centre), np.sqrt(k + 1) * np.sqrt(k + self._shape), count)


class Beta(StandardisedLaw):
    _alternative = "widen the law, or use a sampling method such as mc"

    def __init__(self, alpha: float, beta: float, low: float, high: float, name: str) -> None:
        self._alpha, self._beta = alpha, beta
        self._from_high = alpha > beta  # measured from the end that the mass is nearer to
        super().__init__(name, (low, high), high if self._from_high else low, high - low)

    def _tail_end(self, mass: Floats, is_upper: bool) -> Floats:
        # Measured from the high end, a value near the low one loses digits; but SciPy 1.11 has no other way.
        if is_upper and (self._from_high or not hasattr(scipy.special, "betainccinv")):
            return np.asarray(self.support[1] - self._unit * scipy.special.betaincinv(self._beta, self._alpha, mass))
        inverse = scipy.special.betainccinv if is_upper else scipy.special.betaincinv
        return np.asarray(self.support[0] + self._unit * inverse(self._alpha, self._beta, mass))

    def _terms(self, count: int) -> Floats:
        """Return the Jacobi polynomials' recurrence on [0, 1], by their continued fraction, where nothing cancels."""
        near, far = sorted([self._alpha, self._beta])
        k, total = np.arange(1, count // 2 + 2), near + far
        even = k / (2 * k - 1 + total) * (k - 1 + far) / (2 * k - 2 + total)
        odd = np.append(near / total, (k + near) / (2 * k + total) * (k - 1 + total) / (2 * k - 1 + total))[:-1]
        shifts = odd + np.append(0, even[:-1])
        return _interleaved(-shifts if self._from_high else shifts, np.sqrt(odd) * np.sqrt(even), count)
