"""The values that stand for an expression in the cells: those at the centres, wherever the grid resolves it.

A cell with a jump or a narrow peak is integrated over. A *weight* then takes its average there. A *density* also passes
some mass to the neighbours, so as to keep its mean. A product is treated factor by factor, which takes fewer axes.

On a compact grid a factor that is rough along just one axis is taken to the fourth order instead; see `lines`.
"""

import copy
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from ..arrays import Floats, Ints
from ..case.expression import Expression
from ..case.structure import compile_factors
from ..grid import Grid
from ..grid.cardinal import end_weights
from ..grid.compact import is_compact
from ..grid.decomposition import WHOLE, Patch
from ..grid.nodes import on_centres
from ..points import Points
from .evaluation import by_velocities
from .factors import Factor, FourthOrderFactor, arguments_of
from .function import Place
from .lines import table_along


class CellValues:
    """An `expression` on a `grid`. Its `probes`, until the time `end`, show how closely to search at other points.

    What `is_smooth` is not searched at all.
    """

    def __init__(
        self,
        expression: Expression,
        grid: Grid,
        probes: Points,
        end: float = 0.0,
        *,
        is_density: bool,
        is_smooth: bool = False,
    ) -> None:
        self.expression, self._is_density = expression, is_density
        is_table = isinstance(expression.source, dict)  # which has been deposited in the cells already
        self._grid, kind = grid if is_table else on_middles(grid), FourthOrderFactor if is_compact(grid) else Factor
        if is_table and is_compact(grid):
            self.expression = table_along(expression, grid.w)
        may_not_join = is_compact(grid) and not expression.variables.isdisjoint(grid.space)  # round a periodic end
        is_plain = is_table or is_smooth or (not is_density and is_polynomial(expression) and not may_not_join)
        factors = [] if is_plain else _grouped_factors(expression, grid)
        self._factors = [kind(own, grid.velocity | grid.space, probes, end, is_density=is_density) for own in factors]
        self._last: tuple[object, list[tuple[slice, list[Floats]]]] | None = None

    def split(self, names: Collection[str]) -> tuple["CellValues", "CellValues"]:
        """The factor that is free of these axes and the rest, which hold only if they share no axis."""
        free, rest = copy.copy(self), copy.copy(self)
        free._last = rest._last = None
        free.expression, rest.expression = self.expression.split(names)
        rest._factors = [factor for factor in self._factors if not factor.axes.keys().isdisjoint(names)]
        free._factors = [factor for factor in self._factors if factor not in rest._factors]
        return free, rest

    def is_amended(self, points: Points) -> bool:
        """Whether any value differs from that at the centre, at t = 0."""
        return any(factor.amendments(points, 0.0).values.size for factor in self._factors)

    @property
    def rough_axes(self) -> frozenset[str]:
        """On a compact grid: the axes along which it is not smooth at the probes."""
        if isinstance(self.expression.source, dict):
            return self.expression.variables
        return frozenset().union(*(factor.rough_axes for factor in self._factors))

    @property
    def order(self) -> int:
        """On a compact grid: the order to which a sum of its values times a smooth function is their integral."""
        return 2 if isinstance(self.expression.source, dict) else min((own.order for own in self._factors), default=4)

    def by_velocities(self, points: Points, time: float = 0.0, patch: Patch = WHOLE) -> Iterator[tuple[slice, Floats]]:
        """Yields some velocities, with the values[velocity, sample, position]. Unused axes have length 1.

        Raises InadmissiblePointsError if a value at a centre is not finite, or is negative for a density.
        """
        return ((rows, layers[0]) for rows, layers in self.in_layers(points, time, patch))

    def in_layers(self, points: Points, time: float, patch: Patch = WHOLE) -> Iterator[tuple[slice, list[Floats]]]:
        """As `by_velocities`, with the further layers of a weight's `Amendments` if it has any. Do not change them."""
        if self._grid.is_planar:  # where they may be as large as f
            return self._layers(points, time, patch)
        key = [patch, *arguments_of(self.expression, points, time)]
        if not (self._last and self._last[0] == key):
            self._last = key, list(self._layers(points, time, patch))
        return iter(self._last[1])

    def _layers(self, points: Points, time: float, patch: Patch) -> Iterator[tuple[slice, list[Floats]]]:
        grid, found = self._grid, None
        where: Place = {**grid.positions(patch), "t": time}
        for rows, values in by_velocities(self.expression, points, grid, where, non_negative=self._is_density):
            if found is None:
                is_profile = not grid.is_planar and self.expression.variables.isdisjoint(grid.space)
                found = [own.amendments(points, time, values[..., 0] if is_profile else None) for own in self._factors]
            seams = {name for factor in self._factors for name in factor.seams}
            ends = math.prod(end_weights(grid.space[name].cells)[_indices(grid, rows, patch)[name]] for name in seams)
            if not any(own.values.size for own in found):
                yield rows, [values * ends if seams else values]
                continue
            samples, indices = np.arange(len(points))[None, :, None], _indices(grid, rows, patch)
            parts = (own.layers(found[k], points, time, samples, indices) for k, own in enumerate(self._factors))
            factors, are_amended = zip(*parts, strict=True)
            with np.errstate(all="ignore"):
                plain, *further = reduce(_product_rule, factors)
            is_amended = reduce(np.logical_or, are_amended) & np.isfinite(plain)  # a factor alone may overflow
            yield rows, [own * ends for own in (np.where(is_amended, plain, values), *map(np.nan_to_num, further))]


def _product_rule(first: list[Floats], second: list[Floats]) -> list[Floats]:
    """The layers of a product."""
    (a, *of_a), (b, *of_b) = first, second
    if not of_a:
        return [a * b]
    return [a * b, of_a[0] * b + a * of_b[0], np.maximum(of_a[1] * np.abs(b), np.abs(a) * of_b[1])]


def on_middles(grid: Grid) -> Grid:
    """The grid with every centre in the middle of its cell."""
    return replace(grid, w=on_centres(grid.w), w2=grid.w2 and on_centres(grid.w2))


def _indices(grid: Grid, rows: slice, patch: Patch) -> dict[str, Ints]:
    """The index along each axis of these velocities and of a patch's positions, shaped like their coordinates."""
    velocities = np.unravel_index(np.arange(grid.w_cells)[rows], [axis.cells for axis in grid.velocity.values()])
    parts = [np.arange(axis.cells)[own] for axis, own in zip(grid.space.values(), patch, strict=False)]
    positions = np.meshgrid(*parts, indexing="ij")
    return {name: own[:, None, None] for name, own in zip(grid.velocity, velocities, strict=True)} | {
        name: own.reshape(1, 1, -1) for name, own in zip(grid.space, positions, strict=True)
    }


def is_polynomial(expression: Expression) -> bool:
    """Whether its text shows at a glance that there is nothing to search for."""
    text = re.sub(r"\*\* *\d(?![\d.e])|/ *[\d.]+", "", str(expression.source))
    return not re.search(r"[<>=%/]|\*\*|\w\s*\(", text)


def _grouped_factors(expression: Expression, grid: Grid) -> list[Expression]:
    """Factors of it. Those that share an axis are taken together, unless that makes one of more than two axes."""
    if expression.is_callable or not isinstance(expression.source, str):
        return [expression]
    groups: list[Expression] = []
    for evaluate, variables in compile_factors(expression.source, expression.key, expression.variables, grid.axes):
        group = replace(expression, source="", variables=variables, evaluate=evaluate)
        for other in list(groups):
            own, others = (part.variables & grid.axes.keys() for part in (group, other))
            if own == others or (own & others and len(own | others) <= 2):
                groups.remove(other)
                group = _product(other, group)
        groups.append(group)
    return groups


def _product(first: Expression, second: Expression) -> Expression:
    return replace(
        first,
        variables=first.variables | second.variables,
        evaluate=lambda values: first.evaluate(values) * second.evaluate(values),
    )
