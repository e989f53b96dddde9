"""The steps that an equation calls for, judged from its coefficients alone."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..equation.equation import Equation
from ..equation.initial import InitialData
from ..grid import Grid
from ..points import Points
from ..scheme import Scheme
from .equilibrium import UniformFlux
from .interaction import extreme_entries
from .mean_field import MeanField
from .tables import Faces, Tables

# A fixed count makes the rate, and so the default step's ratio to dw, the same on every finer grid.
_CELLS = 32
_AT_THE_FACES = Scheme("central", "midpoint", "", "")
# For each order, the length of the default step in cells, at which its error is about theirs.
CELLS_IN_A_STEP = {2: 1, 4: 4}


def default_step(grid: Grid, relaxation_rate: float, order: int = 2) -> float:
    """A step whose error shrinks with the grid's. Stability sets no limit for an implicit step.

    The fastest agents cross one cell in x. A velocity a quarter of the grid's width from its
    goal relaxes by one cell in w. At the fourth order either is several cells.
    """
    step = min(4 / (max(w.cells for w in grid.velocity.values()) * relaxation_rate), grid.crossing_time)
    return CELLS_IN_A_STEP[order] * step


def relaxation_rates(equation: Equation, initial: InitialData, point: Points, times: Sequence[float]) -> Floats:
    """For one point's equation at each time, how fast a bump at its initial mean changes, be it narrow or as wide.

    The drift squeezes it, or carries it over a quarter of the grid; or the diffusion spreads it as far. The rate is
    the fastest of these along any velocity through that mean, where the mean field is strongest.
    """
    rates = np.zeros(len(times))
    for bump in _bumps(equation, initial, point, times):
        quarter = bump.cells / 4
        rates[bump.time] = np.max([rates[bump.time], bump.squeezing, bump.drift / quarter, bump.diffusion / quarter**2])
    return rates


def peclet_number(equation: Equation, initial: InitialData, point: Points, times: Sequence[float]) -> float:
    """The most by which the drift outweighs the noise across a cell of w, within such a bump at these times."""
    cells = min(axis.cells for axis in equation.grid.velocity.values())
    with np.errstate(all="ignore"):
        bumps = _bumps(equation, initial, point, times)
        return float(np.nan_to_num([bump.drift / bump.diffusion * bump.cells / cells for bump in bumps]).max())


class _Bump(NamedTuple):
    """The means of the coefficients over a bump, in units of the cells of an axis that has so many."""

    time: int  # its number
    cells: int
    squeezing: float
    drift: float
    diffusion: float


def _bumps(equation: Equation, initial: InitialData, point: Points, times: Sequence[float]) -> Iterator[_Bump]:
    grid, density = equation.grid, cache(lambda: initial.density(point))
    fractions, mean = initial.fractions(point).reshape(grid.w.cells, -1), initial.moments(point)[0][:, 0]

    def strongest(field: MeanField) -> Floats:
        return field.largest(equation.mass, density())

    for direction, (name, axis) in enumerate(grid.velocity.items()):
        spread = np.average((axis.centres - mean[direction]) ** 2, weights=fractions.sum(axis=1 - direction)) ** 0.5
        others = {other: np.full((1, 1, 1), at) for other, at in zip(grid.velocity, mean, strict=True) if other != name}
        axis = replace(axis, cells=min(axis.cells, _CELLS))
        coarse = replace(grid, w2=axis) if direction else replace(grid, w=axis)
        tables = Tables(equation, _AT_THE_FACES, direction, grid.typical_positions() | others, coarse)
        w = axis.centres[:, None]
        for k, faces in enumerate(map(tables.at, times)):
            flux = UniformFlux(equation, faces, {name: w[:, None], **others}, strongest)
            for width in (spread, 0.0):
                bump = np.exp(-(((w - mean[direction]) / (width + axis.spacing)) ** 2) / 2)
                bump /= bump.sum()
                drift, on_faces = faces.drift[..., 0, :] + flux.nonlocal_drift(bump), (bump[:-1] + bump[1:]) / 2
                squeezing = (np.abs(np.diff(drift, axis=-2)) * bump[1:-1]).sum(axis=-2).max()
                carrying = (np.abs(drift) * on_faces).sum(axis=-2).max()
                spreading = (faces.diffusion[..., 0, :] * on_faces).sum(axis=-2).max()
                yield _Bump(k, axis.cells, squeezing, carrying, spreading)


def explicit_bound(equation: Equation, faces: Faces) -> Floats:
    """The paper's bound on an explicit step under which Chang and Cooper's flux keeps f >= 0, for each sample:

        dt <= dw^2 / (2 (U dw + D)),

    with U and D the largest |C| and diffusion at a face. Where C depends on f, U covers every f of the initial mass.
    """
    grid, densest = equation.grid, equation.mass.initial / equation.grid.dx
    extremes = []
    with np.errstate(all="ignore"):
        # What is linear in f is extreme when one cell holds all the mass, and that cell may be out of K's reach.
        for moment, table in faces.by_moment.items():
            if moment.is_normalised:
                extremes.append([table * value for value in moment.range(grid)])
            else:
                extremes.append(
                    [table * moment.kernel.max(axis=1) * densest * value for value in (*moment.range(grid), 0)]
                )
        if faces.coupling:
            matrix, strength, kernel = faces.coupling
            strength = strength * kernel.max(axis=1) * (densest / grid.dw)
            extremes.append([strength * np.moveaxis(own, 2, 0) for own in extreme_entries(matrix, grid.w.cells)])
            extremes[-1] += [np.zeros_like(extremes[-1][0])] if grid.x else []
        low, high = (sum((extreme(own, axis=0) for own in extremes), faces.drift) for extreme in (np.min, np.max))
        fastest = np.maximum(-low, high).max(axis=(0, 2)) + faces.diffusion.max(axis=(0, 2))
        return np.asarray(np.nan_to_num(1 / (2 * np.abs(fastest)), nan=0.0, posinf=np.inf))
