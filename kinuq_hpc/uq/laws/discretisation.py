"""The recurrence of a tabulated density, as far as it can be vouched for."""

from dataclasses import dataclass

import numpy as np
import scipy.special
from numpy.polynomial import chebyshev

from ...arrays import Flags, Floats, Ints
from .jacobi import lanczos
from .panels import Density, Panels

_POSITIONS, _WEIGHTS = scipy.special.roots_legendre(24)
_MOST_ZEROS_IN_A_PIECE = 3
_MOST_REFINEMENTS = 8
_TOLERANCE = 2e-11
_TAIL_TOLERANCE = 1e-13
_NEGLIGIBLE_SHARE = 1e-20

HEAVY_TAIL = "its tail is so heavy that the moments are infinite, or beyond double precision"
UNRESOLVED = "its density cannot be integrated accurately enough"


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
        """Points, from the centre, and the roots of their weights, which reach twice as far into a tail."""
        panel, length = self.panel[:, None], self.length[:, None]
        fraction = self.start[:, None] + length * (1 + _POSITIONS) / 2
        points = (panels.left - centre)[panel] + (panels.right - panels.left)[panel] * fraction
        density = chebyshev.chebval(2 * fraction - 1, panels.series[:, panel], tensor=False)
        shares = np.maximum(length * _WEIGHTS * density, 0)
        root_mass = np.exp((panels.log_mass - panels.log_mass.max()) / 2)
        return points.ravel(), (root_mass[panel] * np.sqrt(shares)).ravel()


def checked_terms(density: Density, panels: Panels, steps: int) -> tuple[Floats, str]:
    """Up to 2 * steps terms for the distance from the density's centre, and why there are no more."""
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
    """[term, piece]: how much of the integral behind each term comes from each piece."""
    points, vectors = points.reshape(-1, len(_WEIGHTS)), vectors.reshape(len(vectors), -1, len(_WEIGHTS))
    shares = np.empty((2 * len(vectors), len(points)))
    shares[::2] = np.einsum("kpq,kpq->kp", vectors, vectors)
    shares[1::2] = np.einsum("kpq,kpq,pq->kp", vectors, vectors, np.abs(points))
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))[1:]


def _fringe(density: Density, panels: Panels) -> Flags:
    """The last panels of each tail that the table cuts short. What depends on them depends on what was cut, too."""
    level = panels.log_mass - np.log(panels.right - panels.left)
    typical = level[panels.log_mass.argmax()]
    fringe = np.zeros(len(level), dtype=bool)
    for inwards, gap in ((1, panels.left[0] - density.low), (-1, density.high - panels.right[-1])):
        levels = level[::inwards]
        if gap > 1e-6 * density.spread and levels[0] < typical - 20:  # or else the density simply ends there
            fringe[::inwards][: _leading(levels < levels[0] + 10)] = True
    return fringe


def _leading(flags: Flags) -> int:
    """How many are true before the first that is not."""
    return int(np.logical_and.accumulate(flags).sum())
