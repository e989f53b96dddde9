"""What the solver knows of a model: a batch of equations, in any dimension,

    df/dt + w . grad_x f = div_w [ B f + grad_w (D f) ].

Each component of the drift B is a sum of terms,  profile(w, x) * amplitude(x, t) * moment[f](x).  A profile is
integrated over the cells once, and the other two factors are one number for each sample, position and stage.
With one velocity B may also have an interaction of pairs, which takes a matrix.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from ..arrays import Floats
from ..grid import VELOCITIES, Grid
from ..grid.nodes import flux_rows
from .function import ONE, Function
from .mass import MassBalance
from .spatial_kernel import LOCAL

# From w[:, 1, 1, 1, 1], the partner's ws[1, 1, 1, :, 1] and a time to values[w, sample, x, ws, xs].
PairFunction: TypeAlias = Callable[[Floats, Floats, float], Floats]

MOST_CELLS_OF_A_DENSE_MATRIX, _COLUMNS_OF_A_PLAN = 300, 64


@dataclass(frozen=True, eq=False)
class Moment:
    """K * (integral of weight f dw), where K * is the convolution in x. Terms that share the object share the work.

    Attributes:
        weight: A function of the velocities alone. In the plane it is `ONE` or a `coordinate`.
        kernel: K, as `spatial_kernel` gives it. In the plane all moments share one.
        is_normalised: Whether to divide by K * (integral of f dw), which makes it the neighbours' mean of the weight.
    """

    weight: Function
    kernel: Floats = field(default_factory=lambda: LOCAL)
    is_normalised: bool = False

    def weights(self, grid: Grid) -> Floats:
        """The weight at each velocity's centre."""
        return _on_grid(self.weight, grid)[0]

    def clip(self, values: Floats, grid: Grid) -> None:
        """Keep the values of a normalised moment within the `range` of its weight, in place."""
        if self.is_normalised:
            low, high = self.range(grid)
            np.minimum(np.maximum(values, low, out=values), high, out=values)

    def range(self, grid: Grid) -> tuple[float, float]:
        """The least and the greatest of those weights."""
        return _on_grid(self.weight, grid)[1]


@lru_cache(maxsize=16)
def _on_grid(weight: Function, grid: Grid) -> tuple[Floats, tuple[float, float]]:
    values = np.full(grid.w_cells, weight.at(grid.velocities).ravel())
    return values, (values.min(), values.max())


@dataclass(frozen=True)
class Term:
    """profile * amplitude * moment, where a missing factor is 1. `terms` makes these from any coefficient.

    Attributes:
        profile: A function of w and x. It may use t too, but is then integrated again at every step.
        amplitude: A function of x and t.
    """

    profile: Function
    amplitude: Function | None = None
    moment: Moment | None = None

    @property
    def variables(self) -> frozenset[str]:
        return self.profile.variables | (self.amplitude.variables if self.amplitude else frozenset())


def is_amplitude(function: Function) -> bool:
    """Whether it depends on t and not on w."""
    return "t" in function.variables and function.variables.isdisjoint(VELOCITIES)


def terms(coefficient: Function, profile: Function = ONE, moment: Moment | None = None) -> list[Term]:
    """coefficient * profile * moment, with as much of the coefficient's dependence on t in amplitudes as shows."""
    if is_amplitude(coefficient):
        return [Term(profile, coefficient, moment)]
    if not coefficient.products:
        return [Term(coefficient * profile, None, moment)]
    return [term for in_w, in_t in coefficient.products for term in terms(in_t, in_w * profile, moment)]


class Layout(NamedTuple):
    """What the matrix of an interaction depends on."""

    by_sample: bool
    by_x: bool
    by_xs: bool
    by_time: bool
    is_linear_in_ws: bool
    is_by_offset: bool = False  # whether w and ws enter the pair functions only as w - ws

    def has_plans(self, grid: Grid) -> bool:
        """Whether each matrix is a plan of the multipole method, as that is then the faster. See `solver.offsets`."""
        return self.is_by_offset and grid.w.cells > MOST_CELLS_OF_A_DENSE_MATRIX

    def partners(self, grid: Grid) -> Floats:
        """The ws that the matrix has columns for. Two determine a force that is linear in it."""
        return grid.w.centres[[0, -1]] if self.is_linear_in_ws else grid.w.centres

    def shape(self, grid: Grid, samples: int) -> tuple[int, int, int, int, int]:
        """The shape of matrix[sample, x, face, ws, xs]. For plans, that of a matrix of about their size and cost."""
        x, xs = (grid.x_cells if varies else 1 for varies in (self.by_x or self.by_xs, self.by_xs))
        partners = 2 if self.is_linear_in_ws else _COLUMNS_OF_A_PLAN if self.has_plans(grid) else grid.w.cells
        return samples if self.by_sample else 1, x, flux_rows(grid.w), partners, xs


@dataclass(frozen=True)
class Interaction:
    """strength * the integral over ws of (force + d/dw potential) times f(ws), convolved in x with the kernel.

    What varies in `strength` alone, which must not depend on w, leaves one matrix for all lanes.
    If the pair functions depend on xs they hold the kernel, and `kernel` is local.
    """

    strength: Function
    kernel: Floats
    force: PairFunction | None
    potential: PairFunction | None
    diffusion_profile: Function  # the diffusion, but for a factor that does not depend on w
    layout: Layout
    shared_matrices: dict[object, Floats]  # kept by the model, so that a matrix can outlive its batch


@dataclass(frozen=True)
class Equation:
    """The equations of a batch of `samples`, with the boundary data.

    Attributes:
        mass: What it conserves, on which grid. That has nodes on the ends of w if agents gather there.
        drift: For each velocity, the terms of that component of B.
        diffusion: D >= 0, a function of w, x and t.
        primitive: A function whose gradient in w is the terms without a moment over D, if one is known.
        inflow: The f of agents that enter, if the grid is open.
        has_fronts: Whether f may jump in space, so that transport keeps to WENO at any order. See `fronts`.
    """

    samples: int
    mass: MassBalance
    drift: tuple[tuple[Term, ...], ...]
    diffusion: Function
    interaction: Interaction | None = None
    primitive: Function | None = None
    inflow: Function | None = None
    has_fronts: bool = False

    @property
    def grid(self) -> Grid:
        return self.mass.grid

    def plus(self, more: Iterable[Term], direction: int = 0) -> "Equation":
        """The equation with these terms added to one component of the drift. Its primitive is then unknown."""
        drift = tuple((*own, *more) if k == direction else own for k, own in enumerate(self.drift))
        return replace(self, drift=drift, primitive=None)

    @cached_property
    def moments(self) -> list[Moment]:
        """Those of all terms, each once, in the order in which they appear."""
        return list(dict.fromkeys(term.moment for own in self.drift for term in own if term.moment))

    @cached_property
    def variables(self) -> frozenset[str]:
        """The names that the drift and the diffusion depend on, apart from f."""
        names = self.diffusion.variables.union(*(term.variables for own in self.drift for term in own))
        if self.interaction:
            layout = self.interaction.layout
            in_matrix = {name for name, is_used in (("x", layout.by_x), ("t", layout.by_time)) if is_used}
            names |= self.interaction.strength.variables | in_matrix
        return names

    @property
    def depends_on_x(self) -> bool:
        return not self.variables.isdisjoint(self.grid.space)

    @property
    def depends_on_time(self) -> bool:
        return "t" in self.variables

    @property
    def is_linear(self) -> bool:
        """Whether the drift is free of f."""
        return not (self.moments or self.interaction)

    @property
    def is_constant(self) -> bool:
        """Whether the drift and the diffusion stay as they are, whatever f does."""
        return self.is_linear and not self.depends_on_time
