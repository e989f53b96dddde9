"""Equally likely points: samples, Korobov lattices, which cover the germs evenly, and the probes of a model.

Samples come from endless sequences in the open unit cube, with a coordinate for each name; their `size` counts only
those that are wanted first. `stream` tells apart the independent sequences of one seed.
"""

from collections.abc import Iterable, Mapping
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints
from ...points import Points
from ..inputs import Inputs
from ..laws import Law, Uniform

Bits = NDArray[np.uint64]

_SOBOL_BITS = 30

_MOST_INPUTS_PROBED = 8


def _key(name: str, seed: int, stream: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(*name.encode(), *([255 + stream] if stream else [])))


def _to_unit(bits: Bits) -> Floats:
    return np.asarray(((bits >> np.uint64(12)) + 0.5) * 2.0**-52)  # never 0 or 1


class RandomStream:
    """Independent draws, with a generator for each coordinate that is keyed by the seed and its name.

    Neighbouring seeds thus share nothing, and adding or reordering inputs leaves the others' draws alone.
    """

    def __init__(self, names: Iterable[str], seed: int, stream: int) -> None:
        self._keys = {name: _key(name, seed, stream) for name in names}

    def at(self, indices: Ints) -> dict[str, Floats]:
        return {name: _to_unit(self._bits(key, indices)) for name, key in self._keys.items()}

    @staticmethod
    def _bits(key: np.random.SeedSequence, indices: Ints) -> Bits:
        # Raw bits, because NumPy promises to keep a bit generator's stream but not a Generator's.
        generator = np.random.PCG64(key).advance(int(indices[0]))
        if indices[-1] - indices[0] == len(indices) - 1:
            return generator.random_raw(len(indices))
        gaps = np.diff(indices, prepend=indices[0] - 1).tolist()
        return np.array([generator.advance(gap - 1).random_raw() for gap in gaps], dtype=np.uint64)


class SobolStream:
    """Independent scramblings of Sobol's sequence, in turn: point k is number k // R of scrambling k % R.

    The scrambling is Owen's nested one. Under it a mean is near normal, which it is not under scipy's linear one,
    and error bars from a few scramblings rely on that.
    """

    def __init__(self, names: Iterable[str], seed: int, stream: int, scramblings: int) -> None:
        self._scramblings = scramblings
        self._keys = {name: _key(name, seed, stream).generate_state(scramblings, np.uint64) for name in sorted(names)}

    def at(self, indices: Ints) -> dict[str, Floats]:
        position, scrambling = np.divmod(indices, self._scramblings)
        plain = np.zeros((len(self._keys), len(indices)), np.uint64)
        for bit in range(int(position.max()).bit_length()):
            plain[:, position >> bit & 1 == 1] ^= _direction_numbers(len(self._keys), bit)[:, None]
        return {
            name: _to_unit(_scrambled(digits, keys[scrambling]))
            for (name, keys), digits in zip(self._keys.items(), plain, strict=True)
        }


@cache
def _direction_numbers(dimensions: int, bit: int) -> Bits:
    """Return point 2^bit of Sobol's sequence, which SciPy reaches in Gray's order."""
    from scipy.stats import qmc  # slow to import

    engine = qmc.Sobol(dimensions, scramble=False, bits=_SOBOL_BITS).fast_forward(2 ** (bit + 1) - 1)
    return np.asarray(engine.random(1)[0] * 2.0**_SOBOL_BITS).astype(np.uint64)


def _scrambled(digits: Bits, keys: Bits) -> Bits:
    """Flip each binary digit or not by a hash of those before it, and append random digits past the last."""
    one, places = np.uint64(1), np.arange(_SOBOL_BITS + 1, dtype=np.uint64)[:, None]
    # The leading one keeps prefixes of different lengths apart.
    hashes = _mixed(keys ^ _mixed((digits | one << np.uint64(_SOBOL_BITS)) >> places))
    flips = np.bitwise_or.reduce((hashes[1:] & one) << places[:-1], axis=0)
    return np.asarray((digits ^ flips) << np.uint64(64 - _SOBOL_BITS) | hashes[0] >> np.uint64(_SOBOL_BITS))


def _mixed(bits: Bits) -> Bits:
    """Hash each 64-bit word with SplitMix64's finaliser."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return bits ^ bits >> np.uint64(31)


def _stream(names: Iterable[str], seed: int, stream: int, scramblings: int) -> RandomStream | SobolStream:
    return SobolStream(names, seed, stream, scramblings) if scramblings else RandomStream(names, seed, stream)


class Samples:
    """A design of independent samples or, with `scramblings`, of Sobol points."""

    def __init__(
        self, inputs: Inputs, count: int, seed: int, scramblings: int = 0, stream: int = 0, noun: str = "sample"
    ) -> None:
        self._inputs, self._noun = inputs, noun
        self.size, self.scramblings = (count, scramblings) if inputs.germs else (1, 0)
        self._stream = _stream(inputs.germs, seed, stream, self.scramblings)

    def take(self, indices: range | Ints) -> Points:
        numbers = np.asarray(indices, dtype=np.int64)
        unit = self.coordinates(numbers)
        germs = {name: law.quantile(unit[name]) for name, law in self._inputs.germs.items()}
        return self._inputs.points(self._noun, numbers, germs)

    def worth(self, counts: Floats) -> Floats:
        """Count the independent samples that would give a quantile as well as each count of these."""
        if not self.scramblings:
            return counts
        return self.scramblings * _worth_of_even_points(counts / self.scramblings, self._inputs)

    def coordinates(self, indices: Ints) -> dict[str, Floats]:
        """Return the points' places in the unit cube, for each germ."""
        return self._stream.at(indices)


class PickFreeze:
    """For each of `count` pairs of samples A and B, the points A, B, and A with one input at a time from B."""

    def __init__(self, inputs: Inputs, count: int, seed: int, scramblings: int, stream: int) -> None:
        self._inputs = inputs
        self.variants = len(inputs.germs) + 2
        self.size = count * self.variants
        self._stream = _stream([*inputs.germs, *(f"~{name}" for name in inputs.germs)], seed, stream, scramblings)

    def take(self, indices: range | Ints) -> Points:
        numbers = np.asarray(indices, dtype=np.int64)
        pairs, pair = np.unique(numbers // self.variants, return_inverse=True)
        unit, variant = self._stream.at(pairs), numbers % self.variants
        germs = {
            name: law.quantile(np.where((variant == 1) | (variant == own), unit[f"~{name}"][pair], unit[name][pair]))
            for own, (name, law) in enumerate(self._inputs.germs.items(), start=2)
        }
        return self._inputs.points("sensitivity sample", numbers, germs)


class ShiftedLattice:
    """A lattice moved by `shift`, a random point of the unit cube, and folded so that f need not be periodic.

    The mean over its points is unbiased.
    """

    _MULTIPLIER = 76

    def __init__(self, inputs: Inputs, shift: Mapping[str, Floats]) -> None:
        self._inputs = inputs
        self._shift = shift
        self.size = {1: 127, 2: 251}.get(len(inputs.germs), 1021)  # primes

    def take(self, indices: range | Ints) -> Points:
        numbers, germs = np.asarray(indices, dtype=np.int64), {}
        for power, (name, law) in enumerate(self._inputs.germs.items()):
            position = numbers * pow(self._MULTIPLIER, power, self.size) / self.size + self._shift[name]
            germs[name] = law.quantile(np.abs(2 * (position % 1) - 1))
        return self._inputs.points("lattice point", numbers, germs)


def latin_lattice(laws: Mapping[str, Law], size: int = 4093, multiplier: int = 1516) -> dict[str, Floats]:
    """Return a lattice on which each law has one point in the middle of each of `size` equally likely intervals."""
    numbers = np.arange(size)
    return {
        name: laws[name].quantile(((numbers * pow(multiplier, power, size) + power * 1009) % size + 0.5) / size)
        for power, name in enumerate(sorted(laws))
    }


class LatinLattice:
    """A `latin_lattice` as a design. `worth` counts the independent samples that would give a quantile as well."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self.size = {0: 1, 1: 509}.get(len(inputs.germs), 4093)  # primes
        self._germs = latin_lattice(inputs.germs, self.size)
        self.worth = float(_worth_of_even_points(np.array(self.size), inputs))

    def take(self, indices: range | Ints) -> Points:
        numbers = np.asarray(indices, dtype=np.int64)
        return self._inputs.points("lattice point", numbers, {name: own[numbers] for name, own in self._germs.items()})


def _worth_of_even_points(counts: Floats, inputs: Inputs) -> Floats:
    """Only the points next to the edge of a set are in doubt."""
    return counts ** (1 + 1 / max(len(inputs.germs), 1))


def probes(inputs: Inputs) -> Points:
    """Return the germs' medians; then for each of the first few, points about a standard deviation to either side."""
    count = 1 + 2 * min(len(inputs.germs), _MOST_INPUTS_PROBED)
    germs = {name: np.repeat(law.quantile(np.array([0.5])), count) for name, law in inputs.germs.items()}
    for name, first in zip(sorted(germs), range(1, count, 2), strict=False):
        law = inputs.germs[name]
        sides = law.gauss_rule(2)[0] if isinstance(law, Uniform) else law.from_score(np.array([-1.0, 1.0]))
        germs[name][first : first + 2] = sides
    return inputs.points("the inputs' medians, node", np.arange(count), germs)
