"""The values that stand for an expression in the cells: those at the centres, wherever the grid resolves it.

A cell with a jump or a narrow peak is integrated over. A *weight* then takes its average there. A *density* also passes
some mass to the neighbours, so as to keep its mean. A product is treated factor by factor, which takes fewer axes.

On a compact grid a factor that is rough along just one axis is taken to the fourth order instead; see `lines`.
"""

import copy
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, reduce
from itertools import product

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..case.expression import Expression
from ..case.syntax import compile_factors
from ..grid import VELOCITIES, Axis, Grid
from ..grid.cardinal import end_weights
from ..grid.compact import is_compact
from ..grid.decomposition import WHOLE, Patch
from ..grid.nodes import on_centres
from ..points import Points
from .evaluation import by_velocities
from .function import Place
from .kinks import NOISE, SLIGHT, has_kinks
from .lines import density_along, table_along, weights_along
from .subgrid import Amendments, Field, amendments, looks_rough

# The nodes of the finest search along one axis and over two, and of a last one if that has found only zeros.
_FINEST_SEARCH, _LAST_SEARCH = (2**15, 2**17), 2**22
# Where an expression in t is probed, as parts of the run.
PROBED_PARTS = (0.0, 0.382, 1.0)


class CellValues:
    """An `expression` on a `grid`. Its `probes`, until the time `end`, show how closely to search at other points."""

    def __init__(
        self, expression: Expression, grid: Grid, probes: Points, end: float = 0.0, *, is_density: bool
    ) -> None:
        self.expression, self._is_density = expression, is_density
        is_table = isinstance(expression.source, dict)  # which has been deposited in the cells already
        self._grid, kind = grid if is_table else on_middles(grid), FourthOrderFactor if is_compact(grid) else Factor
        if is_table and is_compact(grid):
            self.expression = table_along(expression, grid.w)
        may_not_join = is_compact(grid) and not expression.variables.isdisjoint(grid.space)  # round a periodic end
        is_plain = is_table or (not is_density and is_polynomial(expression) and not may_not_join)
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
        key = [patch, *_arguments(self.expression, points, time)]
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


class Factor:
    """An expression on those of some `axes` that it reads. It keeps its last amendments for as long as they hold."""

    @property
    def order(self) -> int:
        return 2

    @property
    def rough_axes(self) -> Collection[str]:
        """Those along which it is not known to be smooth."""
        return self.axes

    @property
    def seams(self) -> Collection[str]:
        """The periodic axes round which a weight does not join up, so that it takes `end_weights` along them."""
        return ()

    def __init__(
        self, expression: Expression, axes: Mapping[str, Axis], probes: Points, end: float, *, is_density: bool
    ) -> None:
        self._expression, self._probes, self._is_density = expression, probes, is_density
        self.axes = {name: axis for name, axis in axes.items() if name in expression.variables}
        self._times = [part * end for part in PROBED_PARTS] if "t" in expression.variables else [0.0]
        self._last: tuple[object, Amendments] | None = None
        self._nothing = Amendments.none(len(self.axes), is_density)

    def layers(
        self, found: Amendments, points: Points, time: float, samples: Ints, indices: Mapping[str, Ints]
    ) -> tuple[list[Floats], Flags]:
        """Its layers for the samples and the cells that these broadcast to, and which of them were amended."""
        field = self.field(points, time)
        samples = samples if field.shape[0] > 1 else np.zeros((1,) * samples.ndim, dtype=np.int64)
        cells = np.array(np.broadcast_arrays(samples, *(indices[name] for name in self.axes)))
        plain = [field.at(cells), *np.zeros((len(found.values) - 1, 1))]
        if not found.values.size:
            return plain, np.zeros(1, dtype=bool)
        known, keys = field.keys(found.where), field.keys(cells)
        rows = np.searchsorted(known, keys).clip(max=len(known) - 1)
        is_amended = known[rows] == keys
        return [np.where(is_amended, new[rows], old) for new, old in zip(found.values, plain, strict=True)], is_amended

    def field(self, points: Points, time: float, axes: Mapping[str, Axis] | None = None) -> Field:
        return Field(self._expression, axes or self.axes, points.values, {"t": time}, self._is_density)

    def amendments(self, points: Points, time: float, profile: Floats | None = None) -> Amendments:
        """The `profile`[cell, sample], if there is one, is a multiple of the values at the centres."""
        key = _arguments(self._expression, points, time)
        if not (self._last and self._last[0] == key):
            self._last = key, self._found(points, time, profile) if self.axes else self._nothing
        return self._last[1]

    def _found(self, points: Points, time: float, profile: Floats | None) -> Amendments:
        field = self.field(points, time)
        samples = np.arange(field.shape[0])
        if not self._is_pointwise:
            return self._nothing
        if not self._pieces:
            values = field.on_lattice(samples, field.middles) if profile is None or len(samples) == 1 else profile.T
            samples = samples[looks_rough(values)]
        found = self._tried(field, samples, self._pieces or 1)
        if len(self.axes) <= 2 and (self._is_density or self._is_fixed) and len(samples):
            is_zero = ~field.on_lattice(samples, field.middles).reshape(len(samples), -1).any(1)
            if len(empty := np.setdiff1d(samples[is_zero], found.where[0])):
                found = _joined(field, [found, self._tried(field, empty, self._pieces_within(_LAST_SEARCH))])
        return found

    def _tried(self, field: Field, samples: Ints, pieces: int) -> Amendments:
        """A sample for which a callable raises between the centres keeps its point values."""
        try:
            return _joined(field, [amendments(field, samples, pieces)]) if len(samples) else self._nothing
        except Exception:
            if not self._expression.is_callable:
                raise
        if len(samples) == 1:
            return self._nothing
        return _joined(field, [self._tried(field, sample, pieces) for sample in samples[:, None]])

    @cached_property
    def _is_fixed(self) -> bool:
        return self._expression.variables <= self.axes.keys()

    @cached_property
    def _is_pointwise(self) -> bool:
        """Whether its value at one place is free of the others, unlike that of a callable that normalises its array."""
        if not self._expression.is_callable:
            return True
        field = self.field(self._probes[:1], 0.0)
        few = [own[:: 1 + len(own) // 16 * (len(self.axes) > 2)] for own in field.middles]
        try:
            together = field.on_lattice(np.zeros(1, dtype=int), few)
            halves = [field.on_lattice(np.zeros(1, dtype=int), [own, *few[1:]]) for own in (few[0][::2], few[0][1::2])]
        except Exception:
            return False
        return all(
            np.allclose(together[:, k::2], own, rtol=1e-9, atol=0, equal_nan=True) for k, own in enumerate(halves)
        )

    @cached_property
    def _most_pieces(self) -> int:
        return self._pieces_within(_FINEST_SEARCH[len(self.axes) > 1])

    def _pieces_within(self, nodes: int) -> int:
        steps = (nodes / math.prod(axis.cells for axis in self.axes.values())) ** (1 / len(self.axes))
        return 1 if len(self.axes) > 2 else 2 ** max(0, math.floor(math.log2(steps / 4)))

    @cached_property
    def _pieces(self) -> int:
        """How finely each sample is searched: as the probes need, and more if they are sharp; 0 if they are smooth.

        They are tried on one more cell, since a round number may put their jumps on the grid's own edges.
        """
        if self._is_fixed or len(self.axes) > 2:
            return self._most_pieces
        axes = {name: replace(axis, cells=axis.cells + 1) for name, axis in self.axes.items()}
        needed, is_mild = 0, True
        for field in (self.field(self._probes, time, axes) for time in self._times):
            samples = np.arange(field.shape[0])
            finest = self._tried(field, samples, self._most_pieces)
            if finest.values.size:
                needed, amended = max(needed, 1), finest.values[0]
                is_mild &= np.abs(amended - field.at(finest.where)).max() < 0.3 * np.abs(amended).max()
            while 0 < 4 * needed < self._most_pieces and not _agree(self._tried(field, samples, needed), finest):
                needed *= 4
        return needed if is_mild else min(4 * needed, self._most_pieces)


class FourthOrderFactor(Factor):
    """One of at most two axes, which the probes show to be rough along only one, is integrated on lines along that."""

    @cached_property
    def order(self) -> int:
        if not self.axes:
            return 4
        inside, at_ends = self._kinks
        if not (inside | (at_ends if self._is_density else set())) <= {self._along} or not self._is_pointwise:
            return 2
        for time in self._times:
            field, found = self.field(self._probes, time), super()._found(self._probes, time, None)
            if found.values.size if self._along is None else not self._on_lines(field, found)[1]:
                return 2
        return 4

    @property
    def rough_axes(self) -> Collection[str]:
        return set.union(*self._kinks) or (self.axes if self.order < 4 else ())

    @cached_property
    def seams(self) -> Collection[str]:
        inside, at_ends = self._kinks
        return () if self._is_density or not inside <= {self._along} else at_ends - {self._along}

    def _found(self, points: Points, time: float, profile: Floats | None) -> Amendments:
        if self._along is None:
            return super()._found(points, time, profile)
        found = super()._found(points, time, profile) if self._is_density else self._nothing
        return self._on_lines(self.field(points, time), found)[0]

    def _on_lines(self, field: Field, found: Amendments) -> tuple[Amendments, bool]:
        """What takes the place of the amendments `found` at the second order, and whether it is of the fourth."""
        assert self._along
        number = list(self.axes).index(self._along)
        try:
            if self._is_density:
                return density_along(field, number, self._along, self._pieces, found)
            return weights_along(field, number, self._pieces)
        except Exception:
            if not self._expression.is_callable:
                raise
        return found, False

    @cached_property
    def _along(self) -> str | None:
        inside, at_ends = self._kinks
        return min(names) if len(names := inside or at_ends) == 1 and len(self.axes) <= 2 else None

    @cached_property
    def _kinks(self) -> tuple[set[str], set[str]]:
        """The axes along which it has a kink or worse; and those round whose ends, or in whose mirror, it has."""
        inside: set[str] = set()
        at_ends: set[str] = set()
        if not (self.axes and self._is_pointwise):
            return inside, at_ends
        floor = SLIGHT if self._is_density else NOISE  # a weight may peak where f is negligible
        for time, (number, (name, axis)) in product(self._times, enumerate(self.axes.items())):
            joins_ends = name not in VELOCITIES and (self._is_density or axis.is_periodic)
            try:
                found = has_kinks(self.field(self._probes, time), number, joins_ends=joins_ends, floor=floor)
            except Exception:
                if not self._expression.is_callable:
                    raise
                return set(), set()
            inside |= {name} if found[0] else set()
            at_ends |= {name} if found[1] else set()
        if len(self.axes) == 1 and not inside and super()._found(self._probes, 0.0, None).values.size:
            inside = set(self.axes)  # a peak that is narrower than the search for kinks
        return inside, at_ends


def _arguments(expression: Expression, points: Points, time: float) -> list[object]:
    """What its values in the cells depend on."""
    used = expression.variables
    return ["t" in used and time, *(column.tobytes() for name, column in points.values.items() if name in used)]


def _product_rule(first: list[Floats], second: list[Floats]) -> list[Floats]:
    """The layers of a product."""
    (a, *of_a), (b, *of_b) = first, second
    if not of_a:
        return [a * b]
    return [a * b, of_a[0] * b + a * of_b[0], np.maximum(of_a[1] * np.abs(b), np.abs(a) * of_b[1])]


def on_middles(grid: Grid) -> Grid:
    """The grid with every centre in the middle of its cell."""
    return replace(grid, w=on_centres(grid.w), w2=grid.w2 and on_centres(grid.w2))


def _agree(first: Amendments, second: Amendments) -> bool:
    tolerance = 1e-3 * np.abs(second.values).max(initial=0)
    return np.array_equal(first.where, second.where) and np.allclose(first.values, second.values, 0, tolerance)


def _joined(field: Field, parts: list[Amendments]) -> Amendments:
    """In the order of their keys."""
    where, values = (np.concatenate(own, axis=-1) for own in zip(*parts, strict=True))
    order = np.argsort(field.keys(where))
    return Amendments(where[:, order], values[:, order])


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
