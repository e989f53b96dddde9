"""What an equation conserves."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..grid import Grid


@dataclass(frozen=True)
class MassBalance:
    """mass(t) = `initial` + what has come in through the boundaries of `grid`, net.

    Code that relies on the mass, or on its being conserved, asks here.
    """

    grid: Grid
    initial: float = 1.0
    # Whether the collision step leaves the density at each x as it is, as it does without losses and sources.
    keeps_density: bool = True

    @property
    def is_conserved(self) -> bool:
        return self.keeps_density and not self.grid.is_open

    @property
    def mean_density(self) -> float:
        """The integral of f over the velocities, with the initial mass spread evenly over space."""
        return self.initial / self.grid.x_volume

    @property
    def mean_f(self) -> float:
        """The value of f with the initial mass spread evenly over phase space."""
        return self.initial / self.grid.volume

    def uniform(self, fractions: Floats) -> Floats:
        """The f[velocity, sample, 1] that is uniform in x, with these fractions[velocity, sample] of the mass."""
        return (fractions * (self.mean_density / self.grid.w_weights[:, None]))[:, :, None]

    def error(self, mass: Floats, gained: Floats | float) -> Floats:
        """The relative error of mass[sample], after boundaries have let in `gained`, net."""
        return np.asarray((mass - gained - self.initial) / np.maximum(mass, self.initial))
