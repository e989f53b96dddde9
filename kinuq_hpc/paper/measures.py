"""Errors, rates, and what the paper's words are taken to mean."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..storage.result import Result
from .lab import Lab, Overrides

EXACT = 1e-11  # a relative error that only round-off explains
HIGH_ACCURACY = 1e-6
CONSTANT = 2.0  # the ratio of the greatest value to the least
# An exponential decay loses this factor, with its logarithm this well correlated with the variable.
_DECAY, _STRAIGHTNESS = 50.0, 0.97
_NODES = 60

# The logarithm of a steady state at (theta, w), up to a constant.
LogProfile: TypeAlias = Callable[[Floats, Floats], Floats]


class Curves(NamedTuple):
    """The output times, the cell centres and the statistics [t, w] of a homogeneous result."""

    t: Floats
    w: Floats
    mean: Floats
    variance: Floats


def curves_of(result: Result) -> Curves:
    assert result.w is not None
    assert result.mean is not None
    assert result.variance is not None
    return Curves(result.t, result.w, result.mean, result.variance)


class SteadyState:
    """A closed form, scaled to unit mass on the cells w, for theta uniform on [-1, 1]."""

    def __init__(self, log_profile: LogProfile, w: Floats) -> None:
        self._theta, weights = np.polynomial.legendre.leggauss(_NODES)
        self._weights, self._spacing = weights / 2, w[1] - w[0]
        logarithm = log_profile(self._theta[:, None], w)
        self._f = np.exp(logarithm - logarithm.max(axis=1, keepdims=True))
        self._f /= self._f.sum(axis=1, keepdims=True) * self._spacing
        self.mean: Floats = self._weights @ self._f
        self.variance: Floats = self._weights @ (self._f - self.mean) ** 2

    def expected_l2_error(self, galerkin: Result) -> Floats:
        """E[ ||f - f^M|| ] at each output."""
        squares = (galerkin.evaluate(theta=self._theta) - self._f[:, None]) ** 2
        return np.asarray(self._weights @ np.sqrt(squares.sum(axis=2) * self._spacing))


def l1_error(found: Floats, exact: Floats) -> Floats:
    """The relative L1 error [t] of `found` [t, ...]. `exact` may be the same at all outputs."""
    axes = tuple(range(1, found.ndim))
    return np.asarray(np.abs(found - exact).sum(axis=axes) / np.abs(np.broadcast_to(exact, found.shape)).sum(axis=axes))


def slope(sizes: ArrayLike, errors: ArrayLike) -> float:
    return float(np.polyfit(np.log(sizes), np.log(errors), 1)[0])


def decay(variable: Sequence[float] | Floats, values: Floats, floor: float = 0.0) -> tuple[float, bool]:
    """The rate of the values until they first come near the floor, and whether they fall exponentially."""
    count = int(np.argmax(np.append(values, 0.0) <= 2 * floor))
    if count < 3:
        return np.nan, False
    along, logarithms = np.asarray(variable[:count], float), np.log(values[:count])
    is_straight = np.corrcoef(along, logarithms)[0, 1] < -_STRAIGHTNESS
    return -float(np.polyfit(along, logarithms, 1)[0]), bool(is_straight and values[0] > _DECAY * values[count - 1])


def mean_errors(
    lab: Lab, case: str, setting: Overrides, method: str, counts: Sequence[int], realisations: int, reference: Result
) -> Floats:
    """A sampling method's L1 error against `reference` [count, output], averaged over independent `realisations`."""
    variants = [
        {**setting, "method": {"name": method, "samples": count, "seed": seed}}
        for count in counts
        for seed in range(realisations)
    ]
    exact = curves_of(reference).mean
    errors = lab.each(case, variants, lambda result: l1_error(curves_of(result).mean, exact))
    return np.asarray(np.reshape(errors, (len(counts), realisations, -1)).mean(axis=1))


def by_count(counts: Sequence[int], errors: Floats) -> dict[str, Floats]:
    return {f"$M$ = {count}": error for count, error in zip(counts, errors, strict=True)}
