"""Equally likely points. `size` counts those that are wanted first; more follow them."""

from collections.abc import Iterable

import numpy as np

from ...arrays import Ints
from ...points import Points
from ..inputs import Inputs
from .streams import RandomStream, SobolStream


def _stream(names: Iterable[str], seed: int, stream: int, scramblings: int) -> RandomStream | SobolStream:
    return SobolStream(names, seed, stream, scramblings) if scramblings else RandomStream(names, seed, stream)


class Samples:
    """Independent samples or, with `scramblings`, Sobol points."""

    def __init__(
        self, inputs: Inputs, count: int, seed: int, scramblings: int = 0, stream: int = 0, noun: str = "sample"
    ) -> None:
        self._inputs, self._noun = inputs, noun
        self.size, self.scramblings = (count, scramblings) if inputs.germs else (1, 0)
        self._stream = _stream(inputs.germs, seed, stream, self.scramblings)

    def take(self, indices: range | Ints) -> Points:
        numbers = np.asarray(indices, dtype=np.int64)
        unit = self._stream.at(numbers)
        germs = {name: law.quantile(unit[name]) for name, law in self._inputs.germs.items()}
        return self._inputs.points(self._noun, numbers, germs)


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
