"""An equation on the grid: all of the flux along one velocity that does not depend on f.

A table is indexed [face, sample, position]. In the plane a first axis runs over the *lines*, which are the cells of
the other velocity. An axis along which nothing varies has length 1. On a `NodalAxis` the rows are nodes, not faces.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, chunks
from ..equation.equation import Equation, Moment, Term, is_amplitude
from ..equation.function import ONE, ZERO, Function, Place
from ..grid import Axis, Grid
from ..grid.nodes import NodalAxis, flux_rows, on_centres
from ..scheme import Scheme
from .faces import VALUES_AT_ONCE, FaceQuadrature, rule_of
from .interaction import interaction_matrix
from .nodes import NodeQuadrature, between_ends, node_matrix


class Coupling(NamedTuple):
    """An interaction on the grid, whose part of C / dw is  strength * matrix @ (K * f)."""

    matrix: Floats  # [sample, x, face, ws, xs], for all of space
    strength: Floats  # [sample, position]
    kernel: Floats


class Faces(NamedTuple):
    """The flux at one time, in tables that have every face."""

    drift: Floats  # C / dw, without the parts that depend on f
    diffusion: Floats  # D / dw^2
    by_moment: dict[Moment, Floats]  # what a unit of each moment adds to C / dw
    coupling: Coupling | None
    axis: Axis


class Tables:
    """The profiles of an equation's terms along the velocity `direction`, integrated over the cells.

    Args:
        grid: One with other cells in w, if the tables are to be at its faces rather than on the equation's grid.
        place: The positions as [1, 1, position], by default all. It may also fix the other velocity.

    Attributes:
        terms: Those of the drift with like ones joined, the first having neither amplitude nor moment; and last D.
        is_retabulated: Whether a profile or the interaction's matrix depends on t.
    """

    def __init__(
        self,
        equation: Equation,
        scheme: Scheme,
        direction: int = 0,
        place: Mapping[str, Floats] | None = None,
        grid: Grid | None = None,
    ) -> None:
        grid = grid and replace(grid, w=on_centres(grid.w), w2=grid.w2 and on_centres(grid.w2))
        self.equation, self._scheme, self._grid = equation, scheme, grid or equation.grid
        self._place = self._grid.positions() if place is None else place
        axes = list(self._grid.velocity.items())
        self._name, self.axis = axes.pop(direction)
        self._lines = {name: axis.centres for name, axis in axes if name not in self._place}
        self.rows, self.is_nodal = flux_rows(self.axis), isinstance(self.axis, NodalAxis)
        is_exact = scheme.quadrature == "exact" and not (scheme.is_central or self.is_nodal)
        self._primitive = equation.primitive if is_exact else None

        joined: dict[tuple[Function | None, Moment | None], list[Function]] = {(None, None): []}
        for term in equation.drift[direction]:
            if self._primitive and term.amplitude and not term.moment:  # the primitive is that of their sum
                term = Term(term.profile * term.amplitude)
            joined.setdefault((term.amplitude, term.moment), []).append(term.profile)
        self.terms = [Term(sum(own[1:], own[0]) if own else ZERO, *factors) for factors, own in joined.items()]
        is_apart = is_amplitude(equation.diffusion) and not self._primitive
        self.terms.append(Term(ONE, equation.diffusion) if is_apart else Term(equation.diffusion))

        # A D that varies along the line weighs all the other terms.
        weighing = self.terms[-1].profile.variables if self._name in equation.diffusion.variables else frozenset()
        weighing |= {self._name} if self.is_nodal else set()
        self._variables = [term.profile.variables | weighing for term in self.terms]
        if self._primitive:
            self._variables[0] |= self._primitive.variables | equation.diffusion.variables
        self._matrix_varies = bool(equation.interaction and equation.interaction.layout.by_time)
        self.is_retabulated = self._matrix_varies or any("t" in variables for variables in self._variables)
        self._time: float | None = None
        self._profiles: dict[int, Floats] = {}
        self._matrix: Floats | None = None

    def profiles(self, time: float) -> tuple[list[Floats], Floats | None]:
        """The table of each of the `terms`, and the interaction's matrix. Only what depends on t is formed again."""
        if self._time is None or (self.is_retabulated and time != self._time):
            stale = [k for k, variables in enumerate(self._variables) if self._time is None or "t" in variables]
            with np.errstate(all="ignore"):
                self._profiles |= self._integrated(stale, time) if stale else {}
            if (interaction := self.equation.interaction) and (self._time is None or self._matrix_varies):
                samples, grid = self.equation.samples, self._grid
                if self.is_nodal:
                    self._matrix = node_matrix(interaction, samples, grid, time)
                else:
                    self._matrix = interaction_matrix(interaction, samples, grid, self._scheme, time)
            self._time = time
        return [self._profiles[k] for k in range(len(self.terms))], self._matrix

    def amplitude(self, function: Function, times: Floats) -> Floats:
        """A function of x and t as [time, sample, position]."""
        return function.at({**self._place, "t": times.reshape(-1, 1, 1)})

    def at(self, time: float) -> Faces:
        """The tables with the amplitudes of this time multiplied in."""
        (profiles, matrix), times = self.profiles(time), np.array([time])
        sums: dict[Moment | None, Floats] = {}
        with np.errstate(all="ignore"):
            *drifts, diffusion = (
                values * self.amplitude(term.amplitude, times) if term.amplitude else values
                for term, values in zip(self.terms, profiles, strict=True)
            )
            for term, values in zip(self.terms, drifts, strict=False):
                sums[term.moment] = sums[term.moment] + values if term.moment in sums else values
        coupling = None
        if (interaction := self.equation.interaction) and matrix is not None:
            coupling = Coupling(matrix, self.amplitude(interaction.strength, times)[0], interaction.kernel)
        by_moment = {moment: self._on_all_faces(values) for moment, values in sums.items() if moment}
        return Faces(self._on_all_faces(sums[None]), self._on_all_faces(diffusion), by_moment, coupling, self.axis)

    def validate(self, time: float) -> bool:
        """Evaluate all that `at` does, without multiplying it out. Returns whether D is positive at every face."""
        diffusion, times, interaction = self.profiles(time)[0][-1], np.array([time]), self.equation.interaction
        if interaction:
            self.amplitude(interaction.strength, times)
        amplitudes = [self.amplitude(term.amplitude, times) if term.amplitude else np.ones(1) for term in self.terms]
        return bool((between_ends(self.axis, diffusion, -3) > 0).all() and amplitudes[-1].min() > 0)

    def size(self, samples: int, positions: int) -> int:
        """The most values that one sample's tables take at both ends of a step, in a batch of this shape."""
        size = 0
        for variables in self._variables:
            lanes = positions if samples > 1 or not variables.isdisjoint(self._grid.space) else 1
            size += math.prod(self._extent(variables)) * lanes * (2 if "t" in variables else 1)
        return size

    def _on_all_faces(self, table: Floats) -> Floats:
        return table if table.shape[-3] > 1 else np.repeat(table, self.rows, axis=-3)

    def _extent(self, variables: frozenset[str]) -> tuple[int, int]:
        """The lines and the faces of a table that depends on these."""
        lines = math.prod(len(centres) for name, centres in self._lines.items() if name in variables)
        return lines, self.rows if self._name in variables else 1

    def _integrated(self, numbers: list[int], time: float) -> dict[int, Floats]:
        """The tables of these terms, formed in blocks of lines and faces so that the temporaries stay small."""
        variables = frozenset().union(*(self._variables[k] for k in numbers), self._variables[-1])
        lines, faces = self._extent(variables)
        positions = max((values.size for name, values in self._place.items() if name in variables), default=1)
        room = max(1, VALUES_AT_ONCE // (self.equation.samples * positions * len(rule_of(self._scheme).nodes)))
        place: dict[str, Floats | float] = {name: x[..., None] if self._lines else x for name, x in self._place.items()}
        place["t"] = time
        tables: dict[int, Floats] = {}
        for some_lines in chunks(range(lines), room):
            place |= {name: centres[None, None, None, some_lines] for name, centres in self._lines.items()}
            for some_faces in chunks(range(faces), max(1, room // len(some_lines))):
                for k, block in zip(numbers, self._blocks(numbers, self._quadrature(some_faces, place)), strict=True):
                    extent = self._extent(self._variables[k])
                    if k not in tables:
                        tables[k] = np.empty((*extent, *block.shape[1:3]))
                    own = (
                        slice(part.start, part.stop) if length > 1 else slice(1)
                        for part, length in zip((some_lines, some_faces), extent, strict=True)
                    )
                    tables[k][*own] = block.transpose(3, 0, 1, 2)
        return tables if self._grid.is_planar else {k: table[0] for k, table in tables.items()}

    def _quadrature(self, rows: range, place: Place) -> FaceQuadrature | NodeQuadrature:
        diffusion, axis = self.terms[-1].profile, self.axis
        if isinstance(axis, NodalAxis):
            return NodeQuadrature(diffusion, self._name, axis, rows, place)
        centres = axis.centres[rows.start : rows.stop + 1]
        return FaceQuadrature(diffusion, self._name, centres, axis.spacing, self._scheme, place)

    def _blocks(self, numbers: list[int], quadrature: FaceQuadrature | NodeQuadrature) -> list[Floats]:
        (diffusion, slope), dw = quadrature.diffusion(), self.axis.spacing

        def block(k: int) -> Floats:
            profile = self.terms[k].profile
            if k == len(self.terms) - 1:
                return diffusion / dw**2
            if k > 0:
                return quadrature.mean(profile) / dw
            if self._primitive and isinstance(quadrature, FaceQuadrature):
                return (quadrature.exact_mean(profile, self._primitive) + slope) / dw
            return (quadrature.mean(profile) + slope) / dw

        return [block(k) for k in numbers]
