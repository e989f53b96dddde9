"""Observables as polynomials in the germs, and what their coefficients tell."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, slices
from .quantiles import quantiles_of_samples

BEYOND_ALL_SHELLS = 2**14
_MOST_MODES_SAMPLED = 1024
_COLUMNS_AT_ONCE, _POINTS_AT_ONCE = 256, 1024


def shells_in_a_band(shells: int) -> int:
    """Take two shells where there are enough, since every other degree vanishes for an even or an odd function."""
    return min(shells, 2)


def ratio(smaller: Floats, larger: Floats) -> Floats:
    """Divide sizes, but give 1 where the quotient would be greater, or undefined."""
    return np.asarray(np.divide(smaller, larger, out=np.ones_like(larger), where=larger > smaller))


def decay(later: Floats, earlier: Floats) -> Floats:
    """Return the factor by which terms fall with each degree, from their sizes two degrees apart."""
    return np.sqrt(ratio(later, earlier))


@dataclass(frozen=True)
class Expansion:
    """A polynomial chaos with mode 0 the constant. `shells` counts each mode's degrees below the rule's highest."""

    polynomials: Mapping[str, Callable[[Floats], Floats]]  # for each germ, from values to [value, degree]
    degrees: Ints  # [mode, germ]
    coefficients: Floats  # [mode, column]
    shells: Ints

    def bands(self) -> tuple[Floats, Floats]:
        """Return each column's size in the last band of degrees, and in the band before it."""
        shells, squares = self.shells[1:], self.coefficients[1:] ** 2
        band = shells_in_a_band(shells[shells < BEYOND_ALL_SHELLS].max(initial=0) + 1)
        last, before = (np.sqrt(squares[shells // band == number].sum(axis=0)) for number in (0, 1))
        return last, before

    def error(self) -> Floats:
        """Estimate the first terms left out, as the last band of degrees times its decay over half a band."""
        last, before = self.bands()
        return last * decay(last, before)

    def at(self, germs: Mapping[str, Floats]) -> Floats:
        """Evaluate it as [point, column]."""
        return np.asarray(np.einsum("pm,mc->pc", self.basis_at(germs), self.coefficients))

    def sobol_indices(self, names: list[str]) -> tuple[Floats, Floats]:
        """Return the first-order and total indices, as [column, input] in the order of `names`."""
        involves = self.degrees[1:, list(map(list(self.polynomials).index, names))] > 0
        squares = self.coefficients[1:].T ** 2
        shares = squares / np.maximum(squares.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        return shares @ (involves & (involves.sum(axis=1, keepdims=True) == 1)), shares @ involves

    def quantiles(self, germs: Mapping[str, Floats], scales: Floats) -> Floats:
        """Return quantiles[column, level] of the values at equally likely `germs`. `scales` are the columns' sizes."""
        kept = self._weightiest_modes(scales)
        basis = self.basis_at(germs, kept).T
        columns = self.coefficients[kept].T
        parts = slices(len(columns), _COLUMNS_AT_ONCE)
        return np.concatenate([quantiles_of_samples(columns[part] @ basis) for part in parts])

    def basis_at(self, germs: Mapping[str, Floats], modes: Ints | slice = slice(None)) -> Floats:
        """Evaluate the polynomials as [point, mode]."""
        degrees = self.degrees[modes]
        basis = np.ones((max(map(len, germs.values()), default=1), len(degrees)))
        for points in slices(len(basis), _POINTS_AT_ONCE):
            for (name, polynomials), own in zip(self.polynomials.items(), degrees.T, strict=True):
                basis[points] *= polynomials(germs[name][points])[:, own]
        return basis

    def _weightiest_modes(self, scales: Floats) -> Ints:
        """Choose the largest modes, cut at a power of two so that round-off does not decide between equals."""
        spread = np.sqrt((self.coefficients[1:] ** 2).sum(axis=0)) + 1e-6 * scales + np.finfo(float).tiny
        weight = (np.abs(self.coefficients[1:]) / spread).max(axis=1)
        least = np.sort(weight)[-_MOST_MODES_SAMPLED] if len(weight) > _MOST_MODES_SAMPLED else 0.0
        return np.append(0, 1 + np.flatnonzero(weight > 2 ** np.ceil(np.log2(max(least, 2.0**-30)))))
