"""All the history of a batch of solves, on this rank's part of space."""

from ..arrays import aligned_zeros
from .transport.inflow import Inflow


class State:
    """f[velocity, sample, position], and a few `notes` for each sample and position.

    Where the grid is open, the last note is what transport has added to the sum of f over the velocities.
    """

    inflow: Inflow | None = None

    def __init__(self, velocities: int, samples: int, positions: int, auxiliary: int) -> None:
        self.f = aligned_zeros(velocities, samples, positions)
        self.auxiliary = aligned_zeros(auxiliary, samples, positions)
