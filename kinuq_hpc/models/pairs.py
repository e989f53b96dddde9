"""The terms in which agents meet in pairs, put in the cheapest form that the solver has:

    integral of K(|x - xs|) [P (w - ws) + U'(w - ws)] f(xs, ws) dws dxs.

| P                                | Becomes                         | Work for a lane and step |
|----------------------------------|---------------------------------|--------------------------|
| Ignores the partner; K constant  | A moment: P K mass (w - u)      | O(N)                     |
| In the plane                     | Two moments: P (w K*rho - K*m)  | O(N)                     |
| Ignores ws                       | A matrix with two columns       | O(N)                     |
| Reads only w - ws; and any U     | A multipole sum, if N is large  | O(N)                     |
| Otherwise                        | A matrix                        | O(N^2)                   |

The factors of P or U that do not depend on the pair are kept out of the matrix, so that lanes can share it.

Properties of P and U are judged at pairs of a face and a centre. These never coincide, so P may be singular at ws = w,
where it gets its principal value.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from ..arrays import Flags, Floats, chunks
from ..case import schema
from ..case.expression import Expression
from ..equation.equation import Equation, Interaction, Layout, Moment, PairFunction, terms
from ..equation.evaluation import evaluate_pairs, function_of, reject
from ..equation.function import ONE, Function, Place, constant, coordinate, one_time_after_another
from ..equation.lattice import kink_of_force, kink_of_potential
from ..equation.mass import MassBalance
from ..equation.singular import principal_force, principal_potential
from ..equation.spatial_kernel import LOCAL, integrating_kernel, kernel_values
from ..errors import InputError
from ..grid import Grid
from ..grid.compact import CompactAxis
from ..grid.nodes import NodalAxis
from ..points import Points
from ..solver.faces import VALUES_AT_ONCE
from ..solver.mean_field import mean_field
from .base import Model

PARTNER = frozenset({"ws", "xs", "r"})


@lru_cache(maxsize=8)
def _overall_mean(grid: Grid) -> Moment:
    """The mean of w over all agents on a line. Terms share the one object."""
    distances = grid.x.period // 2 + grid.x.is_periodic if grid.x else 1
    return Moment(coordinate("w"), np.ones((1, distances, 1)), is_normalised=True)


def with_mean_held(model: Model, equation: Equation, points: Points, is_held: Flags) -> Equation:
    """The scheme would let slip a mean that the model's interaction conserves. So B gains kappa (u - initial mean).

    That is zero for the exact solution. It draws u back at P's own rate, or as fast as a lagged term safely can.
    """
    if not is_held.any():
        return equation
    interaction, agents = model.values["interaction"], model.initial.fractions(model.typical)[:, 0]
    in_time = interaction.variables & {"t"}

    @lru_cache(maxsize=1)
    def rate(time: float) -> Floats:
        average = average_among(interaction, points, model.grid, agents, time)
        return np.asarray(is_held * average / np.maximum(1, average * model.longest_step))

    def at(place: Place) -> Floats:
        return constant(rate(float(place["t"]) if in_time else 0.0)).at(place)

    kappa = Function(partial(one_time_after_another, at) if in_time else at, in_time)
    mean = constant(model.initial.moments(points)[0])
    return equation.plus([*terms(kappa, -mean), *terms(kappa, moment=_overall_mean(model.grid))])


class PairTerms:
    """P is `interaction`, U is `potential` and K is `kernel`, or None if agents meet only at the same x."""

    def __init__(
        self,
        mass: MassBalance,
        interaction: Expression | None,
        potential: Expression | None,
        kernel: Expression | None,
        diffusion: Expression,
        inputs: Collection[str],
    ) -> None:
        grid = mass.grid
        self._grid, self._kernel = grid, kernel
        self._diffusion_profile = diffusion.split({"w"})[1]
        self._shared_matrices: dict[object, Floats] = {}
        # Where K is constant and the mass is conserved, K * rho is known beforehand.
        meets_all = mass.is_conserved and (grid.x is None or (kernel is not None and "r" not in kernel.variables))
        only_aligns = interaction and (grid.is_planar or (meets_all and not interaction.variables & PARTNER))
        self._aligning_rate = interaction if only_aligns else None
        force = None if only_aligns else interaction
        self._is_by_offset = not force or force.is_by_offset()

        # If two terms share the matrix, neither can leave a factor out.
        self._strength = Expression.parse(1, "", ())
        if force and not potential:
            self._strength, force = force.split(PARTNER | {"w"})
        elif potential and not force:
            self._strength, potential = potential.split({"z"})
        self._force, self._potential = force, potential
        self._layout = self._plan_matrix(inputs)

    def added_to(self, equation: Equation, points: Points) -> Equation:
        """The `equation` of these points, with the terms of the pairs."""
        if self._layout:
            equation = replace(equation, interaction=self._matrix_term(points, self._layout, equation.grid))
        if not self._aligning_rate:
            return equation
        rate = function_of(self._aligning_rate, points)
        if not self._grid.is_planar:
            density = constant(kernel_values(self._kernel, points, self._grid)[:, 0, 0] * equation.mass.initial)
            return equation.plus(
                [*terms(rate, density * coordinate("w")), *terms(rate, -density, _overall_mean(self._grid))]
            )
        kernel = integrating_kernel(self._kernel, points, self._grid)
        rho = Moment(ONE, kernel)
        for direction, w in enumerate(map(coordinate, self._grid.velocity)):
            equation = equation.plus([*terms(rate, -ONE, Moment(w, kernel)), *terms(rate, w, rho)], direction)
        return equation

    def _plan_matrix(self, inputs: Collection[str]) -> Layout | None:
        factors = [factor for factor in (self._force, self._potential) if factor]
        if not factors:
            return None
        used = self._diffusion_profile.variables.union(*(factor.variables for factor in factors))
        by_xs = bool(self._grid.x and used & {"xs", "r"})
        if by_xs and self._kernel:
            used |= self._kernel.variables
        is_linear_in_ws = not (self._potential or "ws" in used)
        layout = Layout(
            by_sample=not used.isdisjoint(inputs),
            by_x="x" in used,
            by_xs=by_xs,
            by_time="t" in used,
            is_linear_in_ws=is_linear_in_ws,
            is_by_offset=self._is_by_offset and not (is_linear_in_ws or by_xs),
        )
        return self._within_limit(layout)

    def _within_limit(self, layout: Layout) -> Layout:
        entries, factor = math.prod(layout.shape(self._grid, 1)), self._force or self._potential
        if factor and entries > schema.MOST_MATRIX_ENTRIES:
            remedy = ", or leave the dependence on x to model.kernel" if layout.by_x or layout.by_xs else ""
            raise InputError(
                f"{factor.key}: on this grid its matrix has {entries:.2g} entries, and the limit is "
                f"{schema.MOST_MATRIX_ENTRIES:.0g}. Use fewer cells{remedy}"
            )
        return layout

    def _matrix_term(self, points: Points, layout: Layout, solved: Grid) -> Interaction:
        """The grid that is `solved` has the same cells as this one, but the axes that the scheme has chosen."""
        if self._force and self._potential and isinstance(solved.w, NodalAxis):  # each then has a rule of its own
            layout = self._within_limit(layout._replace(is_by_offset=False))
        grid, kernel = self._grid, integrating_kernel(self._kernel, points, solved)
        in_matrix = kernel[None, :, grid.x.cells_apart()[:, None], 0] if grid.x and layout.by_xs else None
        if in_matrix is not None and (volumes := mean_field(kernel, solved, len(kernel)).volumes) is not None:
            in_matrix = in_matrix * volumes[:, None, None]

        def pair_function(factor: Expression, is_force: bool) -> PairFunction:
            def values(w: Floats, ws: Floats, time: float) -> Floats:
                def of_pair(w: Floats, ws: Floats) -> Floats:
                    values = evaluate_pairs(factor, points, grid, w, ws, time)
                    return values * (w - ws) if is_force else values

                if factor.variables.isdisjoint({"ws", "z"}):
                    values = of_pair(w, ws)
                else:
                    principal = principal_force if is_force else principal_potential
                    values = principal(of_pair, w, ws, grid.w, partial(_refusal, factor, points, is_force))
                    if isinstance(solved.w, CompactAxis):
                        values = values + (kink_of_force if is_force else kink_of_potential)(of_pair, w, ws, grid.w)
                return values if in_matrix is None else values * in_matrix

            return values

        return Interaction(
            strength=function_of(self._strength, points),
            kernel=LOCAL if layout.by_xs else kernel,
            force=pair_function(self._force, is_force=True) if self._force else None,
            potential=pair_function(self._potential, is_force=False) if self._potential else None,
            diffusion_profile=function_of(self._diffusion_profile, points),
            layout=layout,
            shared_matrices=self._shared_matrices,
        )


def _refusal(factor: Expression, points: Points, is_force: bool, rejected: Flags, power: float) -> Exception:
    limit = (
        "P must grow more slowly than |w - ws|**-3, and its part that changes sign there more slowly than |w - ws|**-2"
        if is_force
        else "U must grow more slowly than 1 / |z|"
    )
    cause = (
        f"has no principal value: it grows as the distance to the power {-(power + is_force):.2g} where two agents meet"
    )
    return reject(factor, points, rejected, f"{cause}. {limit}")


_PAIR = frozenset({"w", "ws"})
_QUANTILES = 16


def is_symmetric(expression: Expression, points: Points, grid: Grid, variables: frozenset[str] = _PAIR) -> Flags:
    """For each sample, whether the two of a pair may be swapped at any time. False if that cannot be told."""
    _, pair_factor = expression.split(variables)
    if expression.variables & {"x", "xs", "r"} or "t" in pair_factor.variables:
        return np.zeros(1, dtype=bool)
    result = np.ones(1, dtype=bool)
    for w, ws in _blocks_of_pairs(pair_factor, points, grid, expression.is_by_offset()):
        one_way, other_way = (evaluate_pairs(pair_factor, points, grid, *pair, 0.0) for pair in ((w, ws), (ws, w)))
        result = result & _by_sample(np.isclose(one_way, other_way, rtol=1e-12, atol=0))
    return result


def is_attractive(interaction: Expression, points: Points, grid: Grid, time: float, *, insist: bool = False) -> Flags:
    """For each sample, whether P >= 0. To `insist` is to refuse those for which it is not."""
    factors = interaction.split(_PAIR)
    result = np.ones(1, dtype=bool)
    for pair in _blocks_of_pairs(factors[1], points, grid, interaction.is_by_offset()):
        # The product costs all pairs for each sample, and factors that are not negative make it needless.
        if any(evaluate_pairs(factor, points, grid, *pair, time).min() < 0 for factor in factors):
            for w in np.split(pair[0], len(pair[0])):
                whole = evaluate_pairs(interaction, points, grid, w, pair[1], time, non_negative=insist)
                result = result & _by_sample(whole >= 0)
    return result


def average_among(interaction: Expression, points: Points, grid: Grid, f: Floats, time: float) -> Floats:
    """For each sample, about P's average over the pairs of agents who are distributed as f[w]. P must not use x."""
    edges, poorer = grid.w.edges, np.append(0, np.cumsum(f / f.sum()))
    w, ws = (np.interp((np.arange(_QUANTILES) + offset) / _QUANTILES, poorer, edges) for offset in (0.25, 0.75))
    values = evaluate_pairs(interaction, points, grid, w.reshape(-1, 1, 1, 1, 1), ws.reshape(1, 1, 1, -1, 1), time)
    return np.asarray(values.mean(axis=(0, 2, 3, 4)))


def _blocks_of_pairs(
    expression: Expression, points: Points, grid: Grid, is_by_offset: bool
) -> Iterator[tuple[Floats, Floats]]:
    centres, used = grid.w.centres, expression.variables
    faces = grid.w.faces[[0, -1]] if is_by_offset else grid.w.faces  # those two have all offsets from the centres
    size = len(centres) if used & {"ws", "z"} else 1
    size *= len(points) if used & points.values.keys() else 1
    size *= grid.x_cells ** (2 if used & {"xs", "r"} else "x" in used)
    for rows in chunks(range(len(faces)), max(1, VALUES_AT_ONCE // size)):
        yield faces[rows].reshape(-1, 1, 1, 1, 1), centres.reshape(1, 1, 1, -1, 1)


def _by_sample(holds: Flags) -> Flags:
    return np.asarray(holds.all(axis=(0, 2, 3, 4)))
