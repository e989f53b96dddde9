"""The terms in which agents meet in pairs, put in the cheapest form that the solver has:

    integral of K(|x - xs|) [P (w - ws) + U'(w - ws)] f(xs, ws) dws dxs.

| P                                | Becomes                         | Work for a lane and step |
|----------------------------------|---------------------------------|--------------------------|
| Ignores the partner; K constant  | An alignment, P K (w - u)       | O(N)                     |
| Ignores ws                       | A matrix with two columns       | O(N)                     |
| Otherwise, and any U             | A matrix                        | O(N^2)                   |

The factors of P or U that do not depend on the pair are kept out of the matrix, so that lanes can share it.
"""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..case import schema
from ..case.expression import Expression
from ..equation.equation import Alignment, Coefficient, Equation, Interaction, Layout, PairFunction
from ..equation.evaluation import cells_apart, coefficient, distances_of, evaluate_pairs
from ..equation.spatial_kernel import kernel_by_distance, kernel_weights
from ..errors import InputError
from ..grid import Grid
from ..points import Points

PARTNER = frozenset({"ws", "xs", "r"})


def with_pull_to_mean(equation: Equation, grid: Grid, strength: Coefficient, target: Coefficient) -> Equation:
    """Add  strength (target - u)  to B, where u is the mean of w over all agents."""
    drift, earlier = equation.drift, equation.alignment

    def total_strength(w: Floats, time: float) -> Floats:
        return strength(w, time) + (earlier.strength(w, time) if earlier else 0.0)

    return replace(
        equation,
        drift=lambda w, time: drift(w, time) + strength(w, time) * target(w, time),
        alignment=Alignment(total_strength, kernel=np.ones((1, distances_of(grid)))),
    )


class PairTerms:
    """P is `interaction`, U is `potential` and K is `kernel`, or None if agents meet only at the same x."""

    def __init__(
        self,
        grid: Grid,
        interaction: Expression | None,
        potential: Expression | None,
        kernel: Expression | None,
        diffusion: Expression,
        inputs: Collection[str],
    ) -> None:
        self._grid, self._kernel = grid, kernel
        self._diffusion_profile = diffusion.split({"w"})[1]
        self._shared_matrices: dict[object, Floats] = {}
        sees_everyone = grid.x is None or (kernel is not None and "r" not in kernel.variables)
        sees_everyone &= not grid.is_open  # the alignment takes the mass in sight to be 1
        only_aligns = interaction and sees_everyone and not interaction.variables & PARTNER
        self._aligning_rate = interaction if only_aligns else None
        force = None if only_aligns else interaction

        # If two terms share the matrix, neither can leave a factor out.
        self._strength = Expression.parse(1, "", ())
        if force and not potential:
            self._strength, force = force.split(PARTNER | {"w"})
        elif potential and not force:
            self._strength, potential = potential.split({"z"})
        self._force, self._potential = force, potential
        self._layout = self._plan_matrix(inputs)

    def added_to(self, equation: Equation, points: Points) -> Equation:
        if self._layout:
            equation = replace(equation, interaction=self._matrix_term(points, self._layout))
        if self._aligning_rate:
            rate = coefficient(self._aligning_rate, points, self._grid)
            weight = kernel_by_distance(self._kernel, points, self._grid)[None, :, :1]
            equation = with_pull_to_mean(equation, self._grid, lambda w, t: weight * rate(w, t), lambda w, t: w)
        return equation

    def _plan_matrix(self, inputs: Collection[str]) -> Layout | None:
        factors = [factor for factor in (self._force, self._potential) if factor]
        if not factors:
            return None
        used = self._diffusion_profile.variables.union(*(factor.variables for factor in factors))
        by_xs = bool(self._grid.x and used & {"xs", "r"})
        if by_xs:
            if self._kernel is None:
                raise InputError('model.kernel: "local" leaves an interaction in xs or r nothing to act on; use 1')
            used |= self._kernel.variables
        layout = Layout(
            by_sample=not used.isdisjoint(inputs),
            by_x="x" in used,
            by_xs=by_xs,
            by_time="t" in used,
            is_linear_in_ws=not (self._potential or "ws" in used),
        )
        entries = math.prod(layout.shape(self._grid, 1))
        if entries > schema.MOST_MATRIX_ENTRIES:
            remedy = ", or leave the dependence on x to model.kernel" if layout.by_x or by_xs else ""
            raise InputError(
                f"{factors[0].key}: on this grid its matrix has {entries:.2g} entries, and the limit is "
                f"{schema.MOST_MATRIX_ENTRIES:.0g}. Use fewer cells{remedy}"
            )
        return layout

    def _matrix_term(self, points: Points, layout: Layout) -> Interaction:
        grid, kernel = self._grid, kernel_weights(self._kernel, points, self._grid)
        in_matrix = kernel[None, :, cells_apart(grid)[:, None]] if layout.by_xs else None

        def pair_function(factor: Expression, is_force: bool) -> PairFunction:
            def values(w: Floats, ws: Floats, time: float) -> Floats:
                values = evaluate_pairs(factor, points, grid, w, ws, time)
                values = values * (w - ws) if is_force else values
                return values if in_matrix is None else values * in_matrix

            return values

        return Interaction(
            strength=coefficient(self._strength, points, grid),
            kernel=np.ones((1, 1)) if layout.by_xs else kernel,
            force=pair_function(self._force, is_force=True) if self._force else None,
            potential=pair_function(self._potential, is_force=False) if self._potential else None,
            diffusion_profile=coefficient(self._diffusion_profile, points, grid),
            layout=layout,
            shared_matrices=self._shared_matrices,
        )
