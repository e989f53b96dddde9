"""The Bernoulli function z / (e^z - 1), without a branch or a library call, so that it vectorises."""

import math

from .jit import inlined
from .vectors import Vector, low_bits_as_exponent

_LOG2_E = 1 / math.log(2)
# ln 2 in two parts; the first has 21 trailing zero bits, so k * _LN2_HIGH is exact.
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10
# Adding this rounds to an integer k and leaves k + 1023, the exponent field of 2^k, in the low bits.
_ROUNDER = 1.5 * 2**52 + 1023
_SMALLEST = 1e-30
_LARGEST = 700.0
SERIES_RADIUS = 1 / 16


@inlined
def _reduced(z: Vector) -> tuple[Vector, Vector, Vector]:
    """With z = k ln 2 + r: 2^k, and the even and odd parts of the [6/6] Pade approximant e^r = (E + O) / (E - O)."""
    rounded = z * _LOG2_E + _ROUNDER
    k = rounded - _ROUNDER
    r = (z - k * _LN2_HIGH) - k * _LN2_LOW
    r2 = r * r
    even = 1 + r2 * (5 / 44 + r2 * (1 / 792 + r2 * (1 / 665280)))
    return low_bits_as_exponent(rounded), even, r * (1 / 2 + r2 * (1 / 66 + r2 * (1 / 15840)))


@inlined
def exponential(z: Vector) -> Vector:
    """e^z for |z| < 700."""
    two_to_k, even, odd = _reduced(z)
    return two_to_k * (1 + (odd + odd) / (even - odd))


@inlined
def exponential_less_one(z: Vector) -> tuple[Vector, Vector]:
    """e^z - 1 for |z| < 700, as a numerator and a denominator. Nothing cancels at small z, where k = 0."""
    two_to_k, even, odd = _reduced(z)
    return (two_to_k - 1) * even + (two_to_k + 1) * odd, even - odd


@inlined
def bernoulli(z: float) -> float:
    """z / (e^z - 1) for z >= 0, to a few ulps and with one division. Past z = 700 it stays at 7e-302."""
    z = min(max(z, _SMALLEST), _LARGEST)
    numerator, denominator = exponential_less_one(z)
    return float(z * denominator / numerator)


@inlined
def bernoulli_series(z: Vector) -> Vector:
    """z / (e^z - 1) for |z| < SERIES_RADIUS, where the difference would cancel."""
    z2 = z * z
    return 1 - 0.5 * z + z2 * (1 / 12 - z2 * (1 / 720 - z2 * (1 / 30240)))
