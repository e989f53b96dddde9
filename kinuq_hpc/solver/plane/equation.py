"""What the solver needs to know of a model in the plane: a batch of equations

    df/dt + w . grad_x f = div_w [ B f + grad_w (diffusion f) ].

With rho and m the integrals of f and w f over the velocities, and K* the convolution with the kernel,

    B = drift - alignment K*m / K*rho        if it `is_normalised`, and otherwise
    B = drift + alignment (w K*rho - K*m).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ...arrays import Floats

Place = Mapping[str, Floats | float]


@dataclass(frozen=True)
class Term:
    """From the coordinates and t, by name, to values that broadcast against them along [w, sample, lane]."""

    at: Callable[[Place], Floats]
    variables: frozenset[str] = frozenset()  # all that the values may depend on


@dataclass(frozen=True)
class PlaneEquation:
    samples: int
    drift: tuple[Term, Term]
    diffusion: Term
    alignment: Term | None = None
    # [sample, cells apart along x1, along x2], round each axis's ring. None if agents see their own cell alone.
    kernel: Floats | None = None
    is_normalised: bool = True
    depends_on_x: bool = False
    depends_on_time: bool = False

    @property
    def has_pull(self) -> bool:
        """Whether the drift grows with the agents in sight."""
        return bool(self.alignment) and not self.is_normalised
