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
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..arrays import Flags, Floats, chunks
from ..case import schema
from ..case.expression import Expression
from ..errors import InputError
from ..grid import Grid
from ..points import Points
from ..solver.equation import Alignment, Equation, Interaction, Layout, PairFunction
from ..solver.faces import VALUES_AT_ONCE
from .fields import cells_apart, coefficient, evaluate_pairs, kernel_by_distance

_PARTNER = frozenset({"ws", "xs", "r"})
# Signs and sizes are judged from this many w and ws, and x and xs.
_GLIMPSE, _GLIMPSE_X = 25, 7


class PairTerms:
    """P is `interaction`, U is `potential` and K is `kernel`, or None if agents meet only at the same x."""

    variables = _PARTNER | {"w", "x"}

    def __init__(
        self,
        grid: Grid,
        interaction: Expression | None,
        potential: Expression | None,
        kernel: Expression | None,
        diffusion: Expression,
        inputs: Collection[str],
    ) -> None:
        self._grid, self._interaction, self._potential, self._kernel = grid, interaction, potential, kernel
        self._diffusion_profile = diffusion.split({"w"})[1]
        self._shared_matrices: dict[object, Floats] = {}
        sees_everyone = grid.x is None or (kernel is not None and "r" not in kernel.variables)
        self._aligning = interaction if interaction and sees_everyone and not interaction.variables & _PARTNER else None

        # Two terms share one matrix, so neither can leave a factor out.
        self._force_factor, self._potential_factor = None if self._aligning else interaction, potential
        self._strength = Expression.parse(1, "", ())
        if self._force_factor and not potential:
            self._strength, self._force_factor = self._force_factor.split(_PARTNER | {"w"})
        elif potential and not self._force_factor:
            self._strength, self._potential_factor = potential.split({"z"})
        self._layout = self._plan_matrix(inputs)

    def added_to(self, local: Equation, points: Points, mean: Floats, held: Flags) -> Equation:
        """The scheme loses a mean that the equation conserves. For the samples that are `held`, B gains a
        term kappa (u - mean), which is zero for the exact solution and pulls u back at about P's own rate."""
        equation = replace(local, interaction=self._matrix_term(points, self._layout) if self._layout else None)
        if not (self._aligning or held.any()):
            return equation
        kernel = np.ones((1, self._grid.x_cells // 2 + 1))
        aligning = self._aligning and coefficient(self._aligning, points, self._grid)
        weight = self._kernel_values(points)[None, :, :1] if self._aligning else 0.0

        def rate(w: Floats, time: float) -> Floats:
            return aligning(w, time) * weight if aligning else np.zeros((1, 1, 1))

        @lru_cache(maxsize=1)
        def kappa(time: float) -> Floats:
            if not held.any():
                return np.zeros((1, 1, 1))
            return np.asarray(held * self._glimpse(points, time).mean(axis=(0, 2, 3, 4)))[None, :, None]

        def drift(w: Floats, time: float) -> Floats:
            return local.drift(w, time) + rate(w, time) * w - (kappa(time) * mean if held.any() else 0.0)

        return replace(equation, drift=drift, alignment=Alignment(lambda w, t: rate(w, t) - kappa(t), kernel))

    def conserves_mean(self, points: Points) -> Flags:
        """For each sample, whether each of a pair pulls the other equally. False if that cannot be told."""
        result = np.ones(1, dtype=bool)
        for expression, variables in ((self._interaction, {"w", "ws"}), (self._potential, {"z"})):
            if expression is None:
                continue
            _, pair_factor = expression.split(variables)
            if expression.variables & {"x", "xs", "r"} or "t" in pair_factor.variables:
                return np.zeros(1, dtype=bool)
            for one_way, other_way in self._both_ways(pair_factor, points):
                result = result & np.isclose(one_way, other_way, rtol=1e-12, atol=0).all(axis=(0, 2, 3, 4))
        return result

    def attracts(self, points: Points, time: float) -> Flags:
        return np.asarray((self._glimpse(points, time) >= 0).all(axis=(0, 2, 3, 4)))

    def require_attraction(self, points: Points, times: Iterable[float]) -> None:
        for time in times:
            self._glimpse(points, time, non_negative=True)

    def _glimpse(self, points: Points, time: float, *, non_negative: bool = False) -> Floats:
        """P on a coarse grid."""
        assert self._interaction
        centres = self._grid.w.centres
        w = np.linspace(centres[0], centres[-1], min(len(centres), _GLIMPSE))
        grid = replace(self._grid, x=self._grid.x and replace(self._grid.x, cells=min(self._grid.x.cells, _GLIMPSE_X)))
        pair = w.reshape(-1, 1, 1, 1, 1), w.reshape(1, 1, 1, -1, 1)
        return evaluate_pairs(self._interaction, points, grid, *pair, time, non_negative=non_negative)

    def _both_ways(self, expression: Expression, points: Points) -> Iterator[tuple[Floats, Floats]]:
        """Its values for all pairs of cells, a block at a time, and those with the two swapped."""
        centres = self._grid.w.centres
        if not expression.variables & {"w", "ws", "z"}:
            return
        samples = len(points) if expression.variables & points.values.keys() else 1
        for rows in chunks(range(len(centres)), max(1, VALUES_AT_ONCE // (samples * len(centres)))):
            w, ws = centres[rows].reshape(-1, 1, 1, 1, 1), centres[rows.start :].reshape(1, 1, 1, -1, 1)
            one, other = (evaluate_pairs(expression, points, self._grid, *pair, 0.0) for pair in ((w, ws), (ws, w)))
            yield one, other

    def _plan_matrix(self, inputs: Collection[str]) -> Layout | None:
        factors = [factor for factor in (self._force_factor, self._potential_factor) if factor]
        if not factors:
            return None
        used = self._diffusion_profile.variables.union(*(factor.variables for factor in factors))
        by_xs = bool(self._force_factor and self._force_factor.variables & {"xs", "r"} and self._grid.x)
        if by_xs and self._kernel is None:
            raise InputError('model.kernel: "local" leaves an interaction in xs or r nothing to act on; use 1')
        if by_xs and self._kernel:
            used |= self._kernel.variables
        layout = Layout(
            by_sample=not used.isdisjoint(inputs),
            by_x="x" in used,
            by_xs=by_xs,
            by_time="t" in used,
            is_linear_in_ws=not (self._potential_factor or "ws" in used),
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
        grid, kernel = self._grid, self._kernel_values(points)
        if grid.x and self._kernel:
            kernel = kernel * grid.x.spacing
        weights = np.ones(1)
        if layout.by_xs:
            weights, kernel = kernel[None, :, cells_apart(grid)[:, None]], np.ones((1, 1))

        def pair_function(factor: Expression | None, is_force: bool) -> PairFunction | None:
            def values(w: Floats, ws: Floats, time: float) -> Floats:
                assert factor
                values = evaluate_pairs(factor, points, grid, w, ws, time)
                values = values * (w - ws) if is_force else values
                return values * weights if layout.by_xs else values

            return values if factor else None

        return Interaction(
            coefficient(self._strength, points, grid),
            kernel,
            pair_function(self._force_factor, is_force=True),
            pair_function(self._potential_factor, is_force=False),
            coefficient(self._diffusion_profile, points, grid),
            layout,
            self._shared_matrices,
        )

    def _kernel_values(self, points: Points) -> Floats:
        return kernel_by_distance(self._kernel, points, self._grid)
