"""A sweep's keys and values in words, and its statistics at one time."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from ..arrays import Floats
from ..storage.collected import Collected
from .style import LONGEST_LABEL
from .vocabulary import Vocabulary

# The repeats of a point are averaged.
SEED = "method.seed"
_SHORT_LABEL = 16


def words_of(sweep: Collected) -> Vocabulary:
    return Vocabulary(sweep.case, [key for keys in sweep.dimensions.values() for key in keys])


def length_of(sweep: Collected, dimension: str) -> int:
    return len(sweep.dimensions[dimension][dimension])


def varying(sweep: Collected) -> list[str]:
    """The dimensions that can be a diagram's axes. The seed is one only if nothing else varies."""
    names = [name for name in sweep.dimensions if length_of(sweep, name) > 1]
    return [name for name in names if name != SEED] or names


def texts_of(values: Sequence[Any]) -> list[str]:
    """Numbers get as many digits as tell them apart."""
    if isinstance(values[0], float):
        for digits in range(4, 18):
            if len(set(texts := [f"{value:.{digits}g}" for value in values])) == len(set(values)):
                return texts
    return list(map(str, values))


def shortened(texts: list[str]) -> list[str]:
    """Long labels lose the words, or failing that the letters, with which they all begin and end."""
    if max(map(len, texts)) <= _SHORT_LABEL or len(set(texts)) < 2:
        return texts
    by_words = _differing([text.split() for text in texts], 2, " ")  # keeps the "key =" before a value that differs
    if max(map(len, by_words)) <= LONGEST_LABEL:
        return by_words
    return _differing(list(map(list, texts)), _SHORT_LABEL // 2, "")


def _differing(lists: list[list[str]], context: int, between: str) -> list[str]:
    first = max(_alike(lists) - context, 0)
    last = _alike([own[:first:-1] for own in lists])
    return [between.join(["..."] * bool(first) + own[first : len(own) - last] + ["..."] * bool(last)) for own in lists]


def _alike(lists: list[list[str]]) -> int:
    """The length of the start that they share."""
    return len(list(takewhile(lambda column: len(set(column)) == 1, zip(*lists, strict=False))))


class Places:
    """Names a point, or a part of the sweep, by its indices along some dimensions."""

    def __init__(self, sweep: Collected) -> None:
        self._texts = {
            name: {key: texts_of(values) for key, values in keys.items()} for name, keys in sweep.dimensions.items()
        }

    def __call__(self, indices: Iterable[tuple[str, int | np.intp]]) -> str:
        return ", ".join(f"{key} = {texts[at]}" for name, at in indices for key, texts in self._texts[name].items())


def over(sweep: Collected, values: Floats, axes: Sequence[str], held: Mapping[str, int], output: int | None) -> Floats:
    """Averaged over whatever is neither an axis nor held, as far as it is done.

    Without an `output`, each point is taken at its own end, since `time.end` may be swept.
    """
    if output is None:
        last = len(sweep.t) - 1 - np.isfinite(sweep.mass_error[..., ::-1]).argmax(axis=-1)
        values, output = np.take_along_axis(values, np.expand_dims(last, -1), axis=-1), 0
    values = np.asarray(values[*(held.get(name, slice(None)) for name in sweep.dimensions), output])
    free = [name for name in sweep.dimensions if name not in held]
    others = tuple(at for at, name in enumerate(free) if name not in axes)
    count = np.isfinite(values).sum(axis=others)
    return np.where(count > 0, np.nansum(values, axis=others) / np.maximum(count, 1), np.nan)
