"""Values of the random inputs: what an estimator hands to a model."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from .arrays import Flags, Floats, Ints
from .errors import InputError


@dataclass(frozen=True)
class Points:
    """Some samples or nodes. `values` holds one array for each input, aligned with `indices`."""

    noun: str
    indices: Ints
    values: dict[str, Floats]
    weights: Floats

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, selection: slice | Flags) -> "Points":
        values = {name: column[selection] for name, column in self.values.items()}
        return replace(self, indices=self.indices[selection], values=values, weights=self.weights[selection])

    def describe(self, positions: Iterable[int]) -> str:
        """For messages: 'sample 7 (theta = 0.03)'."""
        listed = list(positions)
        names = [self._describe_one(position) for position in listed[:3]]
        return ", ".join(names) + (f" and {len(listed) - 3} more" if len(listed) > 3 else "")

    def _describe_one(self, position: int) -> str:
        inputs = ", ".join(f"{name} = {column[position]:.9g}" for name, column in self.values.items())
        return f"{self.noun} {self.indices[position]} ({inputs or 'no random inputs'})"


class InadmissiblePointsError(InputError):
    """The model makes no sense at the points marked in `rejected`, which may be one mark for all."""

    def __init__(self, message: str, rejected: Flags) -> None:
        super().__init__(message)
        self.rejected = rejected
