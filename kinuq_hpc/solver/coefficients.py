"""A batch's tables, packed into the records that the kernels read."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Flags, Floats, aligned_zeros
from ..equation.equation import Moment
from ..equation.function import ONE
from ..grid.compact import CompactAxis
from ..grid.nodes import NodalAxis
from .kernels.face_tables import ALIGNMENT, DIFFUSION, DRIFT, TINY, Coefficients, FaceTables, Stages, assemble_faces
from .tables import Tables
from .timeline import Segment

# A second stage multiplies two exponentials of this size with its rates and with f, and must stay in range.
_LARGEST_PECLET = 120.0
# While lambda falls and rises by no more than this from face to face, the compact flux needs no safeguard.
_LARGEST_FALL, _LARGEST_RISE = 4.0, 20.0


class PackedTables:
    """Packs `tables` for a batch whose lanes are (samples, positions), of which `own` is its part of a line.

    Args:
        rows: Where the kernels find each moment's values.
        is_fused: Whether the step is one that lets one lane stand for all and takes separable tables.
    """

    def __init__(
        self, tables: Tables, lanes: tuple[int, int], own: slice, rows: Mapping[Moment, int], is_fused: bool
    ) -> None:
        self._tables, self._lanes, self._own, self._is_fused = tables, lanes, own, is_fused
        self._width = lanes[0] * lanes[1]
        self._equation, self._grid = tables.equation, tables.equation.grid
        # The first moment is applied within the solve, through the alignment's column. Others go into the drift's.
        moments = [term.moment for term in tables.terms if term.moment]
        self._leading = moments[0] if moments else None
        self._others = [moment for moment in moments if moment is not self._leading]
        self._leading_row = rows[self._leading] if self._leading else 0
        self._columns = [ALIGNMENT if term.moment and term.moment is self._leading else DRIFT for term in tables.terms]
        self._columns[-1] = DIFFUSION
        self._labels = [
            (column, rows[term.moment] if term.moment in self._others else -1, self._columns.index(column) == k)
            for k, (term, column) in enumerate(zip(tables.terms, self._columns, strict=True))
        ]
        are_kept = all(moment.weight is ONE and self._equation.mass.keeps_density for moment in self._others)
        self._is_steady = are_kept and not self._equation.depends_on_time
        is_bounded = self._leading is None or self._leading.is_normalised
        self._may_be_separable = (
            is_fused and is_bounded and not (tables.is_retabulated or tables.is_nodal or self._others)
        )
        # By their first time. The arrays stay here for as long as a record holds their addresses.
        self._records: dict[float, tuple[Coefficients, list[Floats]]] = {}

    def stages(self, steps: Segment, with_middle: bool = False) -> Stages:
        """The records for the start, the end and perhaps the middle of these steps, valid until the next call.

        Tables that are formed again at every step take one step, or one time, at once.
        """
        if not self._equation.depends_on_time:
            return (self._at(0.0),) * 3
        times = steps.times()
        if with_middle:
            times = np.insert(times, range(1, len(times)), (times[:-1] + times[1:]) / 2)
        if len(times) == 1 or not self._tables.is_retabulated:
            self._records = {times[0]: self._packed(times)}
            return (self._at(times[0]),) * 3
        start, *middle, end = times.tolist()
        self._records = {time: kept for time, kept in self._records.items() if time == start}
        first, halfway = self._at(start), [self._at(time) for time in middle]
        return first, self._at(end), halfway[0] if halfway else first

    def _at(self, time: float) -> Coefficients:
        if time not in self._records:
            self._records[time] = self._packed(np.array([time]))
        return self._records[time][0]

    def _packed(self, times: Floats) -> tuple[Coefficients, list[Floats]]:
        tables, interaction = self._tables, self._equation.interaction
        profiles, matrix = tables.profiles(times[0])
        values = [self._by_lane(table).reshape(-1, table.shape[-3], self._lanes_of(table)) for table in profiles]
        factors, force = [np.ones((1, 1))] * len(values), np.zeros((1, self._width))
        for k, term in enumerate(tables.terms):
            if term.amplitude:
                factors[k] = self._by_lane(tables.amplitude(term.amplitude, times))
                # A term that is the same at all faces of a line needs no place in their table.
                if self._columns[k] == DRIFT and not (term.moment or self._grid.is_planar) and values[k].shape[1] == 1:
                    with np.errstate(all="ignore"):
                        force, factors[k] = force + values[k][0] * factors[k], np.zeros((1, 1))
            if self._columns[k] == ALIGNMENT:
                factors[k] = -factors[k]
        stacked = np.empty((max(map(len, factors)), len(factors), max(factor.shape[1] for factor in factors)))
        for k, factor in enumerate(factors):
            stacked[:, k] = factor
        face_tables = self._face_tables(values, stacked, force)
        strength, matrices = np.zeros((1, 0)), np.zeros((0, 0, 0))
        if interaction and matrix is not None:
            strength = tables.amplitude(interaction.strength, times)
            with np.errstate(over="ignore"):  # the kernels' K has a peak of 1
                strength = np.full((len(strength), *self._lanes), strength * interaction.kernel.max(axis=1))
            *_, faces, partners, span = matrix.shape
            matrix = matrix if matrix.shape[1] == 1 else np.ascontiguousarray(matrix[:, self._own])
            strength, matrices = strength.reshape(len(strength), -1), matrix.reshape(-1, span * faces, partners * span)
        return Coefficients(face_tables, force, strength, matrices), values

    def _face_tables(self, values: list[Floats], factors: Floats, force: Floats) -> FaceTables:
        """From each term's values[line, face, lane], and the factors[time, term, lane] that multiply them."""
        axis, faces, lanes = self._tables.axis, self._tables.rows, self._width
        lines = self._grid.w_cells // axis.cells
        terms = [(own.ctypes.data, *_strides(own), *labels) for own, labels in zip(values, self._labels, strict=True)]
        lanes_differ = not self._is_fused or bool(self._others) or any(own.shape[2] > 1 for own in (*values, factors))
        is_separable, least_diffusion = np.zeros(lines, bool), np.inf
        if self._may_be_separable:
            with np.errstate(all="ignore"):
                least = values[-1].min(axis=1) * factors[:, -1].min(axis=0)
                is_separable[:] = self._is_separable(values, factors, least, np.abs(force).max())
            least_diffusion = float(np.where(is_separable[:, None], least, np.inf).min())
        record = FaceTables(
            terms=np.array(terms),
            factors=factors,
            complete=np.zeros((0, 0, 0, 0)),
            is_separable=is_separable,
            least_diffusion=least_diffusion,
            lanes_differ=lanes_differ,
            leading_row=self._leading_row,
            is_steady=self._is_steady,
            has_moments=bool(self._others),
            per_jump=axis.per_jump if isinstance(axis, NodalAxis) else np.zeros((2, 0)),
        )
        # Only lasting tables are assembled here. In the plane, those for every lane would be four times the size of f.
        if len(factors) > 1 or self._others or (lanes_differ if self._grid.is_planar else self._tables.is_retabulated):
            return record
        complete = aligned_zeros(lines, faces, 4, lanes if lanes_differ else 1)
        for line, table in enumerate(complete):
            assemble_faces(record, line, 0, np.zeros((0, 0)), 0, table.shape[2], table)
        return record._replace(complete=complete)

    def _is_separable(self, values: list[Floats], factors: Floats, least_diffusion: Floats, force: float) -> Flags:
        """For each line, whether lambda = a[face] - b * u with a b that does not depend on w, and is not huge."""
        largest_u = max(map(abs, self._leading.range(self._grid))) if self._leading else 0.0
        holds, largest_drift = least_diffusion >= TINY, np.full(1, force)
        for own, factor, column in zip(values, np.abs(factors).max(axis=0), self._columns, strict=True):
            low, high = own.min(axis=1), own.max(axis=1)
            if column != DRIFT:
                holds = holds & (low == high)
            if column != DIFFUSION:
                largest_drift = largest_drift + np.maximum(-low, high) * factor * (1 if column == DRIFT else largest_u)
        if isinstance(self._tables.axis, CompactAxis):
            fall, rise = self._changes_of_drift(values, factors)
            holds = holds & (fall <= _LARGEST_FALL * least_diffusion) & (rise <= _LARGEST_RISE * least_diffusion)
        return np.asarray((holds & (largest_drift <= _LARGEST_PECLET * least_diffusion)).all(axis=1))

    def _changes_of_drift(self, values: list[Floats], factors: Floats) -> tuple[Floats, Floats]:
        """How far the drift may fall from one face to the next, and rise, as [line, lane]."""
        fall = rise = np.zeros(1)
        for own, low, high, column in zip(values, factors.min(axis=0), factors.max(axis=0), self._columns, strict=True):
            if column == DRIFT and own.shape[1] > 1:
                changes = np.diff(own, axis=1)
                extremes = [
                    change * factor for change in (changes.min(axis=1), changes.max(axis=1)) for factor in (low, high)
                ]
                fall, rise = fall - np.min(extremes, axis=0), rise + np.max(extremes, axis=0)
        return fall, rise

    def _lanes_of(self, table: Floats) -> int:
        return 1 if table.shape[-2:] == (1, 1) else self._width

    def _by_lane(self, table: Floats) -> Floats:
        """From [..., sample, position] to a contiguous [..., lane], which has one lane if all are alike."""
        if table.shape[-2:] not in ((1, 1), self._lanes):
            table = np.broadcast_to(table, (*table.shape[:-2], *self._lanes))
        return np.ascontiguousarray(table).reshape(*table.shape[:-2], -1)


def _strides(values: Floats) -> list[int]:
    """In numbers rather than bytes, and 0 along an axis that stands for all."""
    return [stride // 8 if length > 1 else 0 for stride, length in zip(values.strides, values.shape, strict=True)]
