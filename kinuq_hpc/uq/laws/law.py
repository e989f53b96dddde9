"""What every law offers, and the limits that all of them share."""

from typing import Protocol

from ...arrays import Floats
from ...errors import InputError

LEAST_TAIL = 2.0**-53  # the rarest draw; it stands in for a probability of exactly 0 or 1
LARGEST_VALUE = 1e150  # keeps sums of squares in range
UNNAMED = "input"


class Law(Protocol):
    def quantile(self, probability: Floats) -> Floats:
        """Finite and within the support, even at 0 and 1."""

    def from_score(self, score: Floats) -> Floats:
        """The quantile at Phi(score), without the rounding of a probability near 1."""

    def gauss_rule(self, nodes: int) -> tuple[Floats, Floats]:
        """Ascending nodes, and positive weights that sum to one, exact for polynomials of degree 2 * nodes - 1."""

    def jacobi(self, nodes: int) -> tuple[Floats, Floats]:
        """The diagonal and the off-diagonal of the matrix whose eigenvalues are that rule's nodes."""

    def recurrence(self, degree: int) -> tuple[Floats, Floats]:
        """The shifts and scales of the orthonormal polynomials up to this degree (see `polynomials.Basis`)."""

    @property
    def support(self) -> tuple[float, float]: ...

    @property
    def atoms(self) -> int | None:
        """How many values a discrete law takes, which is the most nodes that its rules have."""


def refusal(name: str, cause: str) -> InputError:
    return InputError(f"random.{name}: {cause}")


def overflow(name: str) -> InputError:
    return refusal(
        name,
        f"these parameters give values beyond {LARGEST_VALUE:g}, where they or their squares overflow; "
        "use larger units or a lighter tail, or bound the law with low and high",
    )
