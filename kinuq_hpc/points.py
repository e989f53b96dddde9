"""Values of the random inputs, which an estimator hands to a model, and the errors that blame some of them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Flags, Floats, Ints
from .errors import InputError, RunError, Stopped

# Squares of larger values overflow in the variance.
LARGEST_QUANTITY = 1e140


@dataclass(frozen=True)
class Points:
    """Some samples or nodes of a design. Messages call each by the `noun` and its index in the design."""

    noun: str
    indices: Ints  # [point]
    values: dict[str, Floats]  # [point], for each input
    weights: Floats  # [point]

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, selection: slice | Flags) -> "Points":
        values = {name: column[selection] for name, column in self.values.items()}
        return replace(self, indices=self.indices[selection], values=values, weights=self.weights[selection])

    def describe(self, positions: Iterable[int]) -> str:
        """Name the points at these positions for a message, as in 'sample 7 (theta = 0.03)'."""
        listed, names = list(positions), []
        for position in listed[:3]:
            inputs = ", ".join(f"{name} = {column[position]:.9g}" for name, column in self.values.items())
            names.append(f"{self.noun} {self.indices[position]} ({inputs or 'no random inputs'})")
        return ", ".join(names) + (f" and {len(listed) - 3} more" if len(listed) > 3 else "")


class InadmissiblePointsError(InputError):
    """The model makes no sense at the points marked in `rejected`, which may be one mark for all."""

    def __init__(self, message: str, rejected: Flags) -> None:
        super().__init__(message)
        self.rejected = rejected


class SolveError(RunError):
    """A batch of solves has failed. `rejected[point]` marks the points to blame, if they are known."""

    def __init__(self, message: str, rejected: Flags | None = None) -> None:
        super().__init__(message)
        self.rejected = rejected


def require_finite(values: Floats, points: Points, subject: str) -> None:
    """Blame the points whose values[point, ...] are NaN or too large to square."""
    broken = ~(np.abs(values) < LARGEST_QUANTITY).reshape(len(points), -1).all(axis=1)
    if broken.any():
        raise SolveError(f"{subject} is NaN or overflows for {points.describe(np.flatnonzero(broken))}", broken)


@contextmanager
def blaming(points: Points) -> Iterator[None]:
    """Make any failure a SolveError that says which of these points it struck."""
    try:
        yield
    except Stopped:
        raise
    except Exception as error:
        cause = str(error) if isinstance(error, InputError | RunError) else repr(error)
        if f"for {points.noun} " not in cause:
            cause += f", while solving {points.describe(range(len(points)))}"
        rejected = error.rejected if isinstance(error, InadmissiblePointsError | SolveError) else None
        if rejected is not None and not (len(rejected) == len(points) and rejected.any()):
            rejected = None  # the marks are of a part of the batch, or one stands for all
        raise SolveError(cause, rejected) from error
