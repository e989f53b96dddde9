"""What every law offers, the limits that all share, and what a law needs beside its tails and its recurrence."""

import bisect
from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
import scipy.special

from ...arrays import Flags, Floats
from ...errors import InputError
from .jacobi import golub_welsch

LEAST_TAIL = 2.0**-53  # the rarest draw; it stands in for a probability of exactly 0 or 1
LARGEST_VALUE = 1e150  # keeps sums of squares in range
UNNAMED = "input"
_TINY = float(np.finfo(float).tiny)
_WEIGHT_TOLERANCE = 1e-10


class Law(Protocol):
    def quantile(self, probability: Floats) -> Floats:
        """Return the quantiles, which are finite and within the support even at probabilities of 0 and 1."""

    def from_score(self, score: Floats) -> Floats:
        """Return the quantiles at Phi(score), without the rounding of a probability near 1."""

    def gauss_rule(self, nodes: int) -> tuple[Floats, Floats]:
        """Return ascending nodes, and positive weights that sum to one. The rule is exact to degree 2 * nodes - 1."""

    def jacobi(self, nodes: int) -> tuple[Floats, Floats]:
        """Return the diagonal and the off-diagonal of the matrix whose eigenvalues are the Gauss rule's nodes."""
        shifts, scales = self.recurrence(nodes)
        return shifts, scales[:-1]

    def recurrence(self, degree: int) -> tuple[Floats, Floats]:
        """Return the shifts and scales of the orthonormal polynomials up to this degree (see `polynomials.Basis`)."""

    @property
    def support(self) -> tuple[float, float]: ...

    @property
    def atoms(self) -> int | None:
        """Count the values of a discrete law, which is the most nodes that its rules have. None for any other."""
        return None


def refusal(name: str, cause: str) -> InputError:
    return InputError(f"random.{name}: {cause}")


def overflow(name: str) -> InputError:
    return refusal(
        name,
        f"these parameters give values beyond {LARGEST_VALUE:g}, where they or their squares overflow; "
        "use larger units or a lighter tail, or bound the law with low and high",
    )


class StandardisedLaw(ABC):
    """A law whose rules are made for (value - origin) / unit, so that a narrow one far from zero loses no digits."""

    atoms: int | None = None
    _why_terms_end = "the recurrence is beyond double precision"
    _alternative = "narrow the law with low and high, or use a sampling method such as mc"

    def __init__(self, name: str, support: tuple[float, float], origin: float, unit: float) -> None:
        self.name, self.support, self._origin, self._unit = name, support, origin, unit

    @abstractmethod
    def _tail_end(self, mass: Floats, is_upper: bool) -> Floats:
        """Return the values that have each `mass` below them or, if `is_upper`, above them."""

    @abstractmethod
    def _terms(self, count: int) -> Floats:
        """Return the first `count` terms of the standardised recurrence (see jacobi.py), or as many as can be had."""

    def quantile(self, probability: Floats) -> Floats:
        return self._from_tails(np.minimum(probability, 1 - probability), np.greater(probability, 0.5))

    def from_score(self, score: Floats) -> Floats:
        return self._from_tails(scipy.special.ndtr(-np.abs(score)), np.greater(score, 0))

    def _from_tails(self, mass: Floats, upper: Flags) -> Floats:
        mass = np.where(mass > 0, mass, LEAST_TAIL)
        values = np.empty(mass.shape)
        with np.errstate(over="ignore"):  # `make_law` refuses a law that overflows
            values[upper] = self._tail_end(mass[upper], is_upper=True)
            values[~upper] = self._tail_end(mass[~upper], is_upper=False)
        return np.asarray(np.clip(values, *self.support))

    def gauss_rule(self, nodes: int) -> tuple[Floats, Floats]:
        rule = self._rule(nodes)
        if rule is None:
            raise self._too_high(f"no Gauss rule of {nodes} node{'s' * (nodes > 1)}", 2 * nodes - 1)
        return rule

    def jacobi(self, nodes: int) -> tuple[Floats, Floats]:
        self.gauss_rule(nodes)
        return self._in_units(self._terms(2 * nodes - 1))

    def recurrence(self, degree: int) -> tuple[Floats, Floats]:
        if not self._has(2 * degree):
            raise self._too_high(f"no orthogonal polynomial of degree {degree}", 2 * degree)
        return self._in_units(self._terms(2 * degree))

    def _in_units(self, terms: Floats) -> tuple[Floats, Floats]:
        return self._origin + self._unit * terms[::2], self._unit * terms[1::2]

    def _rule(self, nodes: int) -> tuple[Floats, Floats] | None:
        terms = self._terms(2 * nodes - 1)
        if len(terms) < 2 * nodes - 1:
            return None
        roots, weights = golub_welsch(terms[::2], terms[1::2])
        with np.errstate(over="ignore"):
            values = np.clip(self._origin + self._unit * roots, *self.support)
        sound = (
            np.abs(values).max() <= LARGEST_VALUE
            and (np.diff(values) > 0).all()
            and weights.min() >= _TINY
            and abs(weights.sum() - 1) <= _WEIGHT_TOLERANCE
        )
        return (values, weights / weights.sum()) if sound else None

    def _has(self, count: int) -> bool:
        """Say whether this many terms exist, and the largest rule that they make is sound."""
        return count == 0 or (len(self._terms(count)) == count and self._rule((count + 1) // 2) is not None)

    def _too_high(self, lack: str, count: int) -> InputError:
        most = bisect.bisect(range(1, count), False, key=lambda fewer: not self._has(fewer))
        cause = (
            self._why_terms_end
            if len(self._terms(most + 1)) == most
            else "in double precision the weights underflow, or the nodes overflow or coincide"
        )
        limit = f"The most that works is nodes = {(most + 1) // 2} or degree = {most // 2}; ask for no more,"
        return refusal(
            self.name, f"this law has {lack}: {cause}. {limit if most else 'It has none at all;'} {self._alternative}"
        )


class StagedLaw(StandardisedLaw):
    """A law whose terms cost much. They come in stages of fixed length, so none depends on what was asked before."""

    _steps = 0
    _known: Floats = np.empty(0)

    @abstractmethod
    def _compute_terms(self, steps: int) -> Floats:
        """Compute up to 2 * steps terms of the standardised recurrence."""

    def _terms(self, count: int) -> Floats:
        while count > len(self._known) == 2 * self._steps:
            steps = max(16, 4 * self._steps)
            self._known = np.append(self._known, self._compute_terms(steps)[len(self._known) :])
            self._steps = steps
        return self._known[:count]
