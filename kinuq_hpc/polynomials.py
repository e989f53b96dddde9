"""A polynomial-chaos basis: products of each input's orthonormal polynomials, up to a total degree."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Basis:
    """Input i has p[0] = 1, and  scales[i, k] p[k+1] = (value - shifts[i, k]) p[k] - scales[i, k-1] p[k-1]."""

    inputs: tuple[str, ...]
    degrees: Ints  # [mode, input]
    shifts: Floats  # [input, k]
    scales: Floats
    support: Floats  # [input, 2]: the least and the greatest value

    def at(self, values: Mapping[str, Floats], count: int) -> Floats:
        """Evaluate the basis as Phi[point, mode], from `count` values of each input."""
        basis = np.ones((count, len(self.degrees)))
        for name, degrees, shifts, scales in zip(self.inputs, self.degrees.T, self.shifts, self.scales, strict=True):
            polynomials = [np.ones(count)]
            for k, (shift, scale) in enumerate(zip(shifts, scales, strict=True)):
                earlier = scales[k - 1] * polynomials[k - 1] if k else 0.0
                polynomials.append(((values[name] - shift) * polynomials[k] - earlier) / scale)
            basis *= np.transpose(polynomials)[:, degrees]
        return basis


def total_degrees(inputs: int, degree: int) -> Ints:
    """List the degrees [mode, input] by rising total degree, so that mode 0 is the constant."""
    rows = [
        np.bincount(np.array(factors, dtype=np.int64), minlength=inputs)
        for total in range(degree + 1)
        for factors in itertools.combinations_with_replacement(range(inputs), total)
    ]
    return np.array(rows, dtype=np.int64).reshape(len(rows), inputs)
