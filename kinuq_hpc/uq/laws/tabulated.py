"""Any continuous law, truncated or not, from its density, with its recurrence as far as that can be trusted.

The density is the one function that all of SciPy's laws evaluate well: many find `ppf` by a slow search, and lose the
upper tail in 1 - cdf. It also spares a narrow truncation the difference of two nearly equal probabilities.
"""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.special
from numpy.polynomial import chebyshev

from ...arrays import Flags, Floats, Ints
from ...errors import InputError
from .jacobi import lanczos
from .law import LARGEST_VALUE, LEAST_TAIL, StagedLaw, overflow, refusal
from .panels import Density, Panels, Tail, tabulate

# How far the tables reach, as the logarithm of a mass. Polynomials of high degree live much further out than draws.
_QUANTILE_DEPTH = 80.0
_RULE_DEPTH = 1000.0
# SciPy finds these densities by quadrature or differences: slowly, and with noise that drowns their tails.
_NOISY_FAMILIES = ("kstwo", "levy_stable", "studentized_range")
_NOISE = 1e-8
_LEAST_MASS = 1e-300
_LEAST_DOUBLES_IN_SUPPORT = 1000
_MASS_TOLERANCE = 1e-5

_POSITIONS, _WEIGHTS = scipy.special.roots_legendre(24)
_MOST_ZEROS_IN_A_PIECE = 3
_MOST_REFINEMENTS = 8
_TOLERANCE = 2e-11
_TAIL_TOLERANCE = 1e-13
_NEGLIGIBLE_SHARE = 1e-20

HEAVY_TAIL = "its tail is so heavy that the moments are infinite, or beyond double precision"
UNRESOLVED = "its density cannot be integrated accurately enough"


class Tabulated(StagedLaw):
    """The law of loc + scale * Y within [low, high], where Y follows the frozen SciPy law `standard`."""

    def __init__(self, standard: Any, loc: float, scale: float, low: float, high: float, name: str) -> None:
        self.name, self._standard = name, standard
        least, most = self._ends = tuple(map(float, standard.support()))
        support = _truncated_support(loc + scale * least, loc + scale * most, low, high, name)
        # Tables measure from the point of [low, high] nearest to loc, so that a narrow interval keeps its digits.
        self._anchor = min(max(loc, low), high)
        offset = (self._anchor - loc) / scale
        ends = max(least - offset, (low - self._anchor) / scale), min(most - offset, (high - self._anchor) / scale)
        self._density = self._standard_density(offset, *ends)
        self._table = self._checked_table(whole=ends == (least - offset, most - offset))
        self._below, self._above = Tail(self._table, 1), Tail(self._table, -1)
        super().__init__(name, support, self._anchor + scale * self._density.centre, scale)

    def _tail_end(self, mass: Floats, is_upper: bool) -> Floats:
        return self._anchor + self._unit * (self._above if is_upper else self._below).end(mass)

    def _compute_terms(self, steps: int) -> Floats:
        terms, self._why_terms_end = checked_terms(self._density, self._deep_table, steps)
        return terms

    @cached_property
    def _deep_table(self) -> Panels:
        return self._table if self._density.noise else tabulate(self._density, _RULE_DEPTH)

    def _standard_density(self, offset: float, low: float, high: float) -> Density:
        """Describe the density of Y - offset between `low` and `high`."""
        lower, median, upper = self._evaluate("ppf", np.array([0.25, 0.5, 0.75])).tolist()
        median -= offset
        if not (abs(median) < LARGEST_VALUE and math.isfinite(upper - lower)):
            raise self._no_mass() if abs(offset) >= LARGEST_VALUE else overflow(self.name)
        centre, (least, most) = min(max(median, low), high), self._ends
        spread = min(max(upper - lower, 1e-13 * abs(centre + offset), 1e-200), high - low)
        if not spread > 0:
            raise self._no_mass()

        def mass_between(left: Floats, right: Floats) -> Floats:
            # At a pole, even the rounding of the sum would lose mass.
            edges = np.array([left, right])
            edges = np.select([edges <= least - offset, edges >= most - offset], [least, most], edges + offset)
            return np.asarray(np.diff(self._evaluate("cdf", edges), axis=0)[0])

        def log_density(points: Floats) -> Floats:
            return self._evaluate("logpdf", points + offset)

        noise = _NOISE if self._standard.dist.name in _NOISY_FAMILIES else 0.0
        return Density(log_density, mass_between, low, high, centre, spread, offset, noise)

    def _evaluate(self, function: str, points: Floats) -> Floats:
        """Call SciPy, with NaN where it fails, as it may far in a tail. The tables judge the values, not warnings."""
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                return np.asarray(getattr(self._standard, function)(points), dtype=float)
        except (ArithmeticError, RuntimeError, ValueError):
            if points.size <= 1:
                return np.full(points.shape, np.nan)
            halves = np.array_split(points.ravel(), 2)
            return np.hstack([self._evaluate(function, half) for half in halves]).reshape(points.shape)

    def _checked_table(self, whole: bool) -> Panels:
        panels = tabulate(self._density, -math.log(_NOISE / 100) if self._density.noise else _QUANTILE_DEPTH)
        log_mass = scipy.special.logsumexp(panels.log_mass) if len(panels.log_mass) else -math.inf
        if not whole and log_mass < math.log(_LEAST_MASS):
            raise self._no_mass()
        outermost = np.maximum(-panels.left, panels.right) > LARGEST_VALUE / 4
        if (panels.log_mass[outermost] > log_mass + math.log(LEAST_TAIL)).any():
            raise overflow(self.name)
        doubt = (np.exp(panels.log_mass - log_mass) * panels.error).sum()
        if max(doubt, abs(log_mass) if whole else log_mass) > _MASS_TOLERANCE:
            raise refusal(
                self.name,
                "SciPy's density for these parameters cannot be integrated accurately; "
                "choose less extreme parameters or another law, or bound it with low and high",
            )
        return panels

    def _no_mass(self) -> InputError:
        return refusal(
            self.name,
            f"the law has no mass between low and high (less than {_LEAST_MASS:g}); "
            "move the bounds towards its bulk, or widen the law",
        )


def _truncated_support(least: float, most: float, low: float, high: float, name: str) -> tuple[float, float]:
    if low >= most or high <= least:
        raise refusal(
            name,
            f"the law has no mass between low and high: its values lie in [{least:g}, {most:g}]; move the bounds, "
            "which only cut a law, or move a law of SciPy's with loc and scale",
        )
    low, high = max(low, least), min(high, most)
    if low > LARGEST_VALUE or high < -LARGEST_VALUE:
        raise overflow(name)
    if high - low < _LEAST_DOUBLES_IN_SUPPORT * math.ulp(min(abs(low), abs(high))) < math.inf:
        raise refusal(
            name,
            f"double precision cannot resolve the interval [{low!r}, {high!r}]; "
            "widen it, or let the input be the distance from its middle",
        )
    return low, high


@dataclass(frozen=True, eq=False)
class _Pieces:
    """Parts of panels, each with a Gauss-Legendre rule. A whole panel starts at 0 and has length 1."""

    panel: Ints
    start: Floats
    length: Floats

    def split(self, parts: Ints) -> "_Pieces":
        parent = np.repeat(np.arange(len(parts)), parts)
        rank, length = np.arange(len(parent)) - (parts.cumsum() - parts)[parent], (self.length / parts)[parent]
        return _Pieces(self.panel[parent], self.start[parent] + rank * length, length)

    def measure(self, panels: Panels, centre: float) -> tuple[Floats, Floats]:
        """Return points, from the centre, and the roots of their weights, which reach twice as far into a tail."""
        panel, length = self.panel[:, None], self.length[:, None]
        fraction = self.start[:, None] + length * (1 + _POSITIONS) / 2
        points = (panels.left - centre)[panel] + (panels.right - panels.left)[panel] * fraction
        density = chebyshev.chebval(2 * fraction - 1, panels.series[:, panel], tensor=False)
        shares = np.maximum(length * _WEIGHTS * density, 0)
        root_mass = np.exp((panels.log_mass - panels.log_mass.max()) / 2)
        return points.ravel(), (root_mass[panel] * np.sqrt(shares)).ravel()


def checked_terms(density: Density, panels: Panels, steps: int) -> tuple[Floats, str]:
    """Return up to 2 * steps recurrence terms for the distance from the density's centre, and why there are no more."""
    count = len(panels.left)
    pieces, fringe = _Pieces(np.arange(count), np.zeros(count), np.ones(count)), _fringe(density, panels)
    for refinement in range(_MOST_REFINEMENTS + 1):
        points, root_weights = pieces.measure(panels, density.centre)
        terms, vectors = lanczos(points, root_weights, steps)
        shares = _shares(points, vectors)[: len(terms)]
        finite = _leading(shares[:, fringe[pieces.panel]].sum(axis=1) <= _TAIL_TOLERANCE)
        # Summed over the polynomials, a piece's shares count the zeros of the last one that lie in it.
        parts = np.ceil(shares[1 : finite + 2 : 2].sum(axis=0) / _MOST_ZEROS_IN_A_PIECE).astype(np.int64)
        if parts.max() <= 1 or refinement == _MOST_REFINEMENTS:
            break
        pieces = pieces.split(np.where(parts > 1, 2 * parts, 1))
    del vectors  # tens of megabytes

    # Trust a term only if a finer rule gives it too, and the table's own error cannot have moved it.
    halved = pieces.split(np.where(shares[: finite + 1].max(axis=0) > _NEGLIGIBLE_SHARE, 2, 1))
    finer = lanczos(*halved.measure(panels, density.centre), steps)[0][:finite]
    cut_by_tail = finite < len(terms) and not density.noise
    terms, shares = terms[: len(finer)], shares[: len(finer)]
    mean_distance = np.average(np.abs(points), weights=root_weights**2)
    size = np.maximum(np.abs(terms), np.append(mean_distance, terms[:-1]))  # a shift may well be zero
    size[1::2] = terms[1::2]
    converged = np.abs(finer - terms) <= _TOLERANCE * size
    accurate = (shares * panels.error[pieces.panel]).sum(axis=1) <= _TOLERANCE
    sound = _leading(converged & accurate)
    return finer[:sound], HEAVY_TAIL if cut_by_tail and sound == finite else UNRESOLVED


def _shares(points: Floats, vectors: Floats) -> Floats:
    """Return shares[term, piece]: how much of the integral behind each term comes from each piece."""
    points, vectors = points.reshape(-1, len(_WEIGHTS)), vectors.reshape(len(vectors), -1, len(_WEIGHTS))
    shares = np.empty((2 * len(vectors), len(points)))
    shares[::2] = np.einsum("kpq,kpq->kp", vectors, vectors)
    shares[1::2] = np.einsum("kpq,kpq,pq->kp", vectors, vectors, np.abs(points))
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))[1:]


def _fringe(density: Density, panels: Panels) -> Flags:
    """Mark the last panels of each tail that the table cuts short. What depends on them depends on the cut, too."""
    level = panels.log_mass - np.log(panels.right - panels.left)
    typical = level[panels.log_mass.argmax()]
    fringe = np.zeros(len(level), dtype=bool)
    for inwards, gap in ((1, panels.left[0] - density.low), (-1, density.high - panels.right[-1])):
        levels = level[::inwards]
        if gap > 1e-6 * density.spread and levels[0] < typical - 20:  # or else the density simply ends there
            fringe[::inwards][: _leading(levels < levels[0] + 10)] = True
    return fringe


def _leading(flags: Flags) -> int:
    """Count the flags that are true before the first that is not."""
    return int(np.logical_and.accumulate(flags).sum())
