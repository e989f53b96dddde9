"""What can be told of an interaction P or a potential U by looking at it on the grid.

Pairs are a face and a centre. They never coincide, so P may be singular at ws = w.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Flags, Floats, chunks
from ..case.expression import Expression
from ..equation.evaluation import evaluate_pairs
from ..grid import Grid
from ..points import Points
from ..solver.faces import VALUES_AT_ONCE

_PAIR = frozenset({"w", "ws"})
_QUANTILES = 16


def is_symmetric(expression: Expression, points: Points, grid: Grid, variables: frozenset[str] = _PAIR) -> Flags:
    """For each sample, whether the two of a pair may be swapped at any time. False if that cannot be told."""
    _, pair_factor = expression.split(variables)
    if expression.variables & {"x", "xs", "r"} or "t" in pair_factor.variables:
        return np.zeros(1, dtype=bool)
    result = np.ones(1, dtype=bool)
    for w, ws in _blocks_of_pairs(pair_factor, points, grid):
        one_way, other_way = (evaluate_pairs(pair_factor, points, grid, *pair, 0.0) for pair in ((w, ws), (ws, w)))
        result = result & _by_sample(np.isclose(one_way, other_way, rtol=1e-12, atol=0))
    return result


def is_attractive(interaction: Expression, points: Points, grid: Grid, time: float, *, insist: bool = False) -> Flags:
    """For each sample, whether P >= 0. To `insist` is to refuse those for which it is not."""
    factors = interaction.split(_PAIR)
    result = np.ones(1, dtype=bool)
    for pair in _blocks_of_pairs(factors[1], points, grid):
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


def _blocks_of_pairs(expression: Expression, points: Points, grid: Grid) -> Iterator[tuple[Floats, Floats]]:
    centres, used = grid.w.centres, expression.variables
    faces = grid.w.faces
    size = len(centres) if used & {"ws", "z"} else 1
    size *= len(points) if used & points.values.keys() else 1
    size *= grid.x_cells ** (2 if used & {"xs", "r"} else "x" in used)
    for rows in chunks(range(len(faces)), max(1, VALUES_AT_ONCE // size)):
        yield faces[rows].reshape(-1, 1, 1, 1, 1), centres.reshape(1, 1, 1, -1, 1)


def _by_sample(holds: Flags) -> Flags:
    return np.asarray(holds.all(axis=(0, 2, 3, 4)))
