"""One factor of an expression: how closely to search it within the cells, and its amendments for a batch."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..case.expression import Expression
from ..grid import VELOCITIES, Axis
from ..points import Points
from .kinks import NOISE, SLIGHT, has_kinks
from .lines import density_along, weights_along
from .subgrid import Amendments, Field, amendments, looks_rough

# The nodes of the finest search along one axis and over two, and of a last one if that has found only zeros.
_FINEST_SEARCH, _LAST_SEARCH = (2**15, 2**17), 2**22
# Where an expression in t is probed, as parts of the run.
PROBED_PARTS = (0.0, 0.382, 1.0)


class Factor:
    """An expression on those of some `axes` that it reads. It keeps its last amendments for as long as they hold."""

    @property
    def order(self) -> int:
        return 2

    @property
    def rough_axes(self) -> Collection[str]:
        """The axes along which the factor is not known to be smooth."""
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
        key = arguments_of(self._expression, points, time)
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
                return density_along(field, number, self._pieces, found)
            return weights_along(field, number, self._pieces)
        except Exception:
            if not self._expression.is_callable:
                raise
        return found, False

    @cached_property
    def _along(self) -> str | None:
        inside, at_ends = self._kinks
        names = inside or at_ends
        if self._is_density and not names <= VELOCITIES:  # no diffusion would smooth the overshoots out
            return None
        return min(names) if len(names) == 1 and len(self.axes) <= 2 else None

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


def arguments_of(expression: Expression, points: Points, time: float) -> list[object]:
    """What its values in the cells depend on."""
    used = expression.variables
    return ["t" in used and time, *(column.tobytes() for name, column in points.values.items() if name in used)]


def _agree(first: Amendments, second: Amendments) -> bool:
    tolerance = 1e-3 * np.abs(second.values).max(initial=0)
    return np.array_equal(first.where, second.where) and np.allclose(first.values, second.values, 0, tolerance)


def _joined(field: Field, parts: list[Amendments]) -> Amendments:
    """In the order of their keys."""
    where, values = (np.concatenate(own, axis=-1) for own in zip(*parts, strict=True))
    order = np.argsort(field.keys(where))
    return Amendments(where[:, order], values[:, order])
