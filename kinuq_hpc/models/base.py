"""What every model provides."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import ClassVar

import numpy as np

from ..arrays import Flags, Floats
from ..case.expression import Expression
from ..equation.equation import Equation, Term
from ..equation.evaluation import function_of
from ..equation.fronts import has_fronts
from ..equation.function import Function, coordinate
from ..equation.inflow import InflowData
from ..equation.initial import InitialData
from ..equation.mass import MassBalance
from ..equation.sharpness import Survey
from ..equation.singular import is_singular
from ..grid import Grid
from ..grid.compact import is_compact, with_compact_axes
from ..grid.nodes import NodalAxis, with_nodes_of
from ..points import InadmissiblePointsError, Points
from ..scheme import Scheme
from ..solver.ends import grid_for, inner_zero
from ..solver.equilibrium import SteadyStates, continue_to_steady_state
from ..solver.time_scales import peclet_number, relaxation_rates
from .diagnostics import Diagnostic, FreeEnergy, RelativeEntropy

# The fractions of the run at which a value that depends on t is looked at beforehand. No period fits them all.
_SAMPLED_TIMES = np.linspace(0, 1, 9) ** 1.01
# The fraction of the mass by which a steady state may miss its equation, as when the grid cuts off a little of it.
_STEADY = 1e-3
_DATA = ("initial", "inflow")
# The variables of a value that belongs to a pair of agents.
_OF_PAIRS = frozenset({"ws", "xs", "z", "r"})


def _is_coefficient(key: str, value: Expression, inputs: Collection[str]) -> bool:
    """Whether it is a function of one agent's place in the equation itself."""
    return key not in _DATA and value.variables.isdisjoint(_OF_PAIRS.difference(inputs))


def _off_diagonal(key: str, value: Expression) -> Expression:
    """A value of a pair, smoothed where the two meet. A kink there, as of |w - ws| or U = |z|^3, does no harm."""
    if key == "interaction" and {"w", "ws"} <= value.variables:
        return replace(value, evaluate=lambda at: value.evaluate(at) * (at["w"] - at["ws"]) ** 4)
    if key == "potential" and "z" in value.variables:
        return replace(value, evaluate=lambda at: value.evaluate(at) * at["z"])
    return value


class Model(ABC):
    """An equation with uncertain coefficients. A model states its `equation`; the rest has defaults that follow.

    Args:
        values: The keys of the case's [model] table. A vector's components in the plane end in 1 and 2.
        end: The time up to which it is followed.
        probes: Points at which to decide what must not differ between ranks, seeds or methods. The first is `typical`.
        like: The same model on another grid, whose choice of axes and relaxation rate it takes over.

    Attributes:
        w: The coordinate of each velocity, to write terms with.
        mass: What it conserves. Its grid is the solver's, which has nodes on the ends of w if agents gather there,
            and otherwise at the fourth order a `CompactAxis` for each velocity along which the equation is smooth.
        diagnostics: Its own observables, which it has on a line wherever they are defined.
        tail_moments: What the grid must not cut off, as the power of w that f is weighted with.
    """

    diagnostics: ClassVar[tuple[type[Diagnostic], ...]] = (RelativeEntropy, FreeEnergy)
    tail_moments: ClassVar[dict[str, int]] = {"mass": 0}

    def __init__(
        self,
        values: dict[str, Expression],
        grid: Grid,
        scheme: Scheme,
        end: float,
        probes: Points,
        like: "Model | None" = None,
    ) -> None:
        self.values, self.grid, self.scheme, self.end = values, grid, scheme, end
        self.typical, self.probes = probes[:1], probes
        self._survey = Survey(grid, probes, self.sampled_times)
        self.values = {
            key: self._survey.resolved(value) if _is_coefficient(key, value, probes.values) else value
            for key, value in values.items()
        }
        self.w = [coordinate(name) for name in grid.velocity]
        self.mass = MassBalance(grid)
        self.initial = InitialData(values["initial"], self.mass, probes)
        self._inflow: InflowData | None = None  # which has no say in the choice of axes
        self.longest_step = 0.0  # until the relaxation rate has set it
        self._has_fronts: bool = like._has_fronts if like else scheme.order == 4 and self._finds_fronts(values)
        if like:
            nodal, self.relaxation_rate = with_nodes_of(like.mass.grid, grid), like.relaxation_rate
        else:
            nodal = grid_for(self.equation, self.initial, probes, end, self.sampled_times)
        self._smooth: list[str] = like._smooth if like and like.scheme == scheme else self._smooth_velocities()
        if (solved := with_compact_axes(nodal or grid, self._smooth)) != grid:
            self.mass, is_smooth = MassBalance(solved), like is not None and like._has_smooth_data_on(solved)
            self.initial = InitialData(values["initial"], self.mass, probes, is_smooth=is_smooth)
        self._inflow = InflowData(values["inflow"], solved, probes, end) if "inflow" in values else None

    @abstractmethod
    def equation(self, points: Points) -> Equation:
        """The equations at a batch of points, usually through `_equation`."""

    def equilibrium(self, points: Points) -> Floats:
        """The state f[velocity, sample, 1] that each sample is expected to approach."""
        return self.mass.uniform(self._steady_state(points)[1])

    def checked_equilibrium(self, points: Points) -> tuple[Floats, Flags]:
        """On a line: the equilibrium, and for each sample whether it is smooth and steady rather than a good guess."""
        states, fractions = self._steady_state(points)
        residual = np.abs(states.induced_by(fractions) - fractions).sum(axis=0)
        return self.mass.uniform(fractions), (residual < _STEADY) & states.fluxes[0].is_diffusive

    @cached_property
    def relaxation_rate(self) -> float:
        """How fast f changes in w, which sets the default step. It has two digits, which round-off does not change."""
        return float(f"{max(1 / self.end, *self.rates_at(self.sampled_times)):.2g}")

    @cached_property
    def peclet_number(self) -> float:
        """How far the drift outweighs the noise across a cell of w, about the initial data at the start or the end."""
        times = sorted({self.sampled_times[0], self.sampled_times[-1]})
        return peclet_number(self.equation(self.typical), self.initial, self.typical, times)

    def rates_at(self, times: Sequence[float]) -> list[float]:
        """How fast f changes in w under the coefficients of each of these times."""
        rates = []
        for number in range(1 if self.grid.is_planar else len(self.probes)):  # each may cost a pass over all of f
            probe = self.probes[number : number + 1] if number else self.typical
            # Whether a point that the run never visits is admissible does not matter.
            with suppress(InadmissiblePointsError) if number else nullcontext(), np.errstate(all="ignore"):
                rates.append(relaxation_rates(self.equation(probe), self.initial, probe, times))
        return list(map(float, np.nan_to_num(np.max(rates, axis=0), nan=np.inf, posinf=1e300)))

    @property
    def truncated_ends(self) -> tuple[bool, bool]:
        """Whether the equation's own range of w goes on below the grid, and above it."""
        return True, True

    def warnings(self, points: Points) -> list[str]:
        """What the user should know before trusting a result for these points."""
        return list(self.unresolved)

    @cached_property
    def converges_irregularly(self) -> bool:
        """Whether something is left unresolved within the cells, so that the error is erratic and of first order."""
        values, diffusion = (
            [value for key, value in self.values.items() if key not in _DATA],
            self.values.get("diffusion"),
        )
        return bool(
            self.unresolved
            or any(search.has_peak for value in values for search in value.searches.values())
            or any(self._survey.is_sharp(value) for value in values if not value.searches)
            or (diffusion and self._survey.jumps_in_w(diffusion))  # then f jumps too, and a cut cell lacks its tilt
        )

    @property
    def gathers(self) -> bool:
        """Whether agents gather on an end of a velocity, which then has a node."""
        return any(isinstance(axis, NodalAxis) for axis in self.mass.grid.velocity.values())

    @cached_property
    def order_in_w(self) -> int:
        """The order of the error that the velocities' cells leave after t = 0, unless it `converges_irregularly`."""
        if not is_compact(self.mass.grid) or self.scheme.quadrature == "midpoint" or self.grid.is_open:
            return 2
        names = {*self.grid.velocity, "ws", "z"}
        is_rough = self.initial.order < 4 and not self.initial.rough_axes.isdisjoint(names)
        return 2 if is_rough or self._has_kinks(names) or set(self._singular_keys) - {"kernel"} else 4

    @cached_property
    def order_in_x(self) -> int:
        """Likewise for the cells of space. Where it is 4, transport's own order is higher."""
        if self.scheme.order == 2 or self._has_fronts or not is_compact(self.mass.grid):
            return 2
        names, equation = {*self.grid.space, "xs", "r"}, self.equation(self.typical)
        kernels = [own.kernel for own in (*equation.moments, equation.interaction) if own]
        # The sum is of fourth order there too, but its drift differs from its mirror image, which roughens f.
        is_cut_off = not self.grid.is_periodic and any(kernel[0].size > 1 for kernel in kernels)
        is_rough = self.initial.rough_axes & names or "kernel" in self._singular_keys
        return 2 if is_cut_off or is_rough or self._has_kinks(names) else 4

    @property
    def corrections(self) -> list[str]:
        """What is integrated within the cells, where point values or a fixed rule would do for a smoother model."""
        found = [
            f"jumps or narrow peaks of {value.key} within a cell" for value in self.values.values() if value.searches
        ]
        if self.initial.is_amended(self.probes):
            found.append("jumps or narrow peaks of the initial data within a cell")
        if self._inflow and self._inflow.is_amended:
            found.append("jumps or narrow peaks of the inflow within a cell")
        return found + [f"the singularity of {self.values[key].key}" for key in self._singular_keys]

    def uses(self, variable: str) -> bool:
        """Whether a coefficient of the equation depends on this variable."""
        return any(variable in value.variables for key, value in self.values.items() if key not in _DATA)

    @property
    def sampled_times(self) -> list[float]:
        """The times at which the coefficients are looked at before a run."""
        return (self.end * _SAMPLED_TIMES).tolist() if self.uses("t") else [0.0]

    @cached_property
    def unresolved(self) -> list[str]:
        """Warnings of what the coarser grids miss alike, so that comparing with them does not show its error."""
        warnings = [
            f"the noise vanishes inside the grid, near {name} = {place:.2g}. Agents may gather there, which the cells "
            "resolve only at an end, so the error may exceed its estimate however fine they are. If no agents cross "
            f"that point, end the grid on it with grid.{name}.min or max; otherwise keep model.diffusion above zero."
            for name, place in self._inner_zeros().items()
        ]
        return warnings + [
            f"{value.key} rises and falls within a few cells of {name}. Coarser grids miss that alike, so the error "
            f"may far exceed its estimate. Set grid.{name}.cells to at least {cells}."
            for value, name, cells in self._short_waves
        ]

    @property
    def cells_needed(self) -> dict[str, int]:
        """For each axis on which a coefficient has a wave too short for the cells, enough of them."""
        return {name: cells for _, name, cells in sorted(self._short_waves, key=lambda wave: wave[2])}

    @cached_property
    def _short_waves(self) -> list[tuple[Expression, str, int]]:
        return [
            (value, name, cells)
            for key, value in self.values.items()
            if _is_coefficient(key, value, self.probes.values)
            for name, cells in self._survey.cells_needed(value).items()
        ]

    @property
    def _singular_keys(self) -> list[str]:
        found: list[str] = []
        for key in ("interaction", "potential", "kernel"):
            with suppress(InadmissiblePointsError):
                if key in self.values and is_singular(key, self.values[key], self.probes, self.grid):
                    found.append(key)
        return found

    def _has_kinks(self, names: Collection[str]) -> bool:
        values = (_off_diagonal(key, value) for key, value in self.values.items() if key not in _DATA)
        return any(self._survey.has_kinks(value, names) for value in values)

    def _has_smooth_data_on(self, other: Grid) -> bool:
        """Whether a grid at most four times as coarse need not search the data, which costs more than its solves."""
        is_near = all(own / cells <= 4 for own, cells in zip(self.grid.shape, other.shape, strict=True))
        is_certain = self.values["initial"].variables.isdisjoint(self.probes.values)
        return (
            is_near and is_certain and is_compact(other) and is_compact(self.mass.grid) and not self.initial.rough_axes
        )

    def _finds_fronts(self, values: dict[str, Expression]) -> bool:
        coefficients = [value for key, value in values.items() if _is_coefficient(key, value, self.probes.values)]
        return has_fronts(values["initial"], coefficients, self.grid, self.probes, self.sampled_times)

    def _smooth_velocities(self) -> list[str]:
        """At the fourth order, the velocities along which no coefficient jumps or has a narrow peak."""
        coefficients = [value for key, value in self.values.items() if _is_coefficient(key, value, self.probes.values)]
        return [
            name
            for name in (self.grid.velocity if self.scheme.order == 4 else ())
            if not any(name in value.searches or self._survey.jumps_along(value, name) for value in coefficients)
        ]

    def _inner_zeros(self) -> dict[str, float]:
        """For each velocity that has one, a place inside its axis where the noise vanishes."""
        found = {}
        if "diffusion" in self.values:  # that of the other models vanishes only at an end
            equation = self._equation(self.probes, [], self._function("diffusion", self.probes))
            for (direction, name), time in product(enumerate(self.grid.velocity), self.sampled_times):
                if name not in found and (place := inner_zero(equation, direction, time)) is not None:
                    found[name] = place
        return found

    def _equation(
        self, points: Points, drift: Iterable[Iterable[Term]], diffusion: Function, primitive: Function | None = None
    ) -> Equation:
        """The `Equation` with these terms for each velocity, and with the case's mass and inflow."""
        inflow = self._inflow.inflow_function(points) if self._inflow else None
        return Equation(
            len(points),
            self.mass,
            tuple(map(tuple, drift)),
            diffusion,
            primitive=primitive,
            inflow=inflow,
            has_fronts=self._has_fronts,
        )

    def _function(self, key: str, points: Points, *, non_negative: bool = False) -> Function:
        """The value of a key at these points. Evaluating it rejects the points at which it is invalid."""
        return function_of(self.values[key], points, non_negative=non_negative)

    def _vector(self, key: str, points: Points) -> list[Function]:
        """The component of a key along each velocity; none if the case leaves it out."""
        keys = [key + name.removeprefix("w") for name in self.grid.velocity]
        return [self._function(key, points) for key in keys if key in self.values]

    def _steady_state(self, points: Points) -> tuple[SteadyStates, Floats]:
        equation = self.equation(points)
        states, shape = SteadyStates(equation, self.scheme, self.end), (self.grid.w_cells, len(points))
        if equation.is_linear:
            start = self.initial.fractions(points) if states.may_have_two_traps else np.zeros((1, 1))
            return states, np.broadcast_to(states.induced_by(start), shape)
        return states, np.broadcast_to(self._nonlinear_steady_state(points, states), shape)

    def _nonlinear_steady_state(self, points: Points, states: SteadyStates) -> Floats:
        """The fractions[velocity, sample] of the steady state that the initial data leads to."""
        keeps_mean = self._has_any_mean_steady(points)
        if self.grid.is_planar:  # whose mean field is that of the mean velocity
            u = self._kept_momentum(points)
            return states.aligned_with(u if keeps_mean.all() else states.self_consistent_velocity(u, np.eye(2)))
        initial = np.broadcast_to(self.initial.fractions(points), (self.grid.w.cells, len(points)))
        with np.errstate(all="ignore"):  # the caller looks for what is not finite
            return continue_to_steady_state(states, initial, self.relaxation_rate, keeps_mean)

    def _has_any_mean_steady(self, points: Points) -> Flags:
        """For each sample, whether nothing draws the mean of w back, so that every mean has a steady state."""
        return np.zeros(1, dtype=bool)

    def _kept_momentum(self, points: Points) -> Floats:
        """The initial mean velocity[direction, sample], but for what boundaries take and what is only round-off."""
        momentum = np.full((len(self.w), len(points)), self.initial.moments(points)[0])
        momentum[np.abs(momentum) < 1e-13 * self.grid.w.length] = 0.0
        momentum[[k for k, axis in enumerate(self.grid.space.values()) if not axis.is_periodic]] = 0.0
        return momentum
