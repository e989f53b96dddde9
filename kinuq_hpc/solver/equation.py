"""What the solver needs to know of a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from ..arrays import Floats

# From velocities w[:, 1, 1] and a time to values that broadcast against f[w, sample, x].
Coefficient: TypeAlias = Callable[[Floats, float], Floats]


@dataclass(frozen=True)
class Equation:
    """A batch of equations  df/dt + w df/dx = d/dw [(drift - u) f + d/dw (diffusion f)].

    u(x) is the mean velocity of f, weighted in x by kernel[sample, distance in cells].
    Distances that the array does not reach have no weight, so one column means local alignment.
    """

    drift: Coefficient
    diffusion: Coefficient
    kernel: Floats
    depends_on_time: bool = False
