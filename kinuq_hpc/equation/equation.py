"""What the solver needs to know of a model: a batch of equations

    df/dt + w df/dx = d/dw [ (drift - alignment + interaction) f + d/dw (diffusion f) ].

Both non-local terms weigh x by a kernel[sample, distance in cells]. Distances that the array does not
reach have no weight, so one column means that agents see only their own cell.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from ..arrays import Floats
from ..grid import Grid

# From velocities w[:, 1, 1] and a time to values that broadcast against f[w, sample, x].
Coefficient: TypeAlias = Callable[[Floats, float], Floats]
# From w[:, 1, 1, 1, 1], the partner's ws[1, 1, 1, :, 1] and a time to values[w, sample, x, ws, xs].
PairFunction: TypeAlias = Callable[[Floats, Floats, float], Floats]


@dataclass(frozen=True)
class Alignment:
    """strength * u, where u(x) = kernel * (integral of w f) / kernel * (integral of f)."""

    strength: Coefficient
    kernel: Floats


class Layout(NamedTuple):
    """What the matrix of an interaction depends on."""

    by_sample: bool
    by_x: bool
    by_xs: bool
    by_time: bool
    is_linear_in_ws: bool

    def partners(self, grid: Grid) -> Floats:
        """The ws that the matrix has columns for. Two determine a force that is linear in it."""
        return grid.w.centres[[0, -1]] if self.is_linear_in_ws else grid.w.centres

    def shape(self, grid: Grid, samples: int) -> tuple[int, int, int, int, int]:
        """That of matrix[sample, x, face, ws, xs]."""
        x, xs = (grid.x_cells if varies else 1 for varies in (self.by_x or self.by_xs, self.by_xs))
        return samples if self.by_sample else 1, x, grid.w.cells - 1, 2 if self.is_linear_in_ws else grid.w.cells, xs


@dataclass(frozen=True)
class Interaction:
    """strength * the integral over ws of (force + d/dw potential) times f(ws), summed over xs with the kernel.

    What varies in `strength` alone, which must not depend on w, leaves one matrix for all lanes.
    If the pair functions depend on xs they hold the kernel, and `kernel` is 1.
    """

    strength: Coefficient
    kernel: Floats
    force: PairFunction | None
    potential: PairFunction | None
    diffusion_profile: Coefficient  # the diffusion, but for a factor that does not depend on w
    layout: Layout
    shared_matrices: dict[object, Floats]  # kept by the model, so that a matrix can outlive its batch


@dataclass(frozen=True)
class Equation:
    samples: int
    drift: Coefficient
    diffusion: Coefficient
    alignment: Alignment | None = None
    interaction: Interaction | None = None
    # An antiderivative of drift / diffusion, where the steady state is known.
    primitive: Coefficient | None = None
    depends_on_x: bool = False
    depends_on_time: bool = False

    @property
    def is_constant(self) -> bool:
        """Whether the drift and the diffusion stay as they are, whatever f does."""
        return not (self.alignment or self.interaction or self.depends_on_time)
