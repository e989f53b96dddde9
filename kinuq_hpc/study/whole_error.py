"""A result's whole error: the grid's and the step's, with the method's; and what it says of the answer."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
from ..errors import InputError, RunError
from ..forward_map.map import ForwardMap
from ..parallel.ensemble import EnsembleCommunicator, decomposed
from ..solver.linear.systems import SolverFactory
from ..uq.estimators.base import Estimate
from ..uq.grid_error.comparison import GridComparison
from ..uq.grid_error.estimate import Changes
from ..uq.grid_error.truncation import truncation_errors
from .plan import Plan

# Of a quantity's scale. A solve's round-off adds up to about 1e-12 in 1e5 steps.
_ROUND_OFF = 1e-12
# Also of its scale: changes between grids that are worth a warning, in an observable and in f.
_NOTABLE, _LARGE = 1e-3, 1e-2
# An error of f, in L1, at which even the case's own grid misses its shape.
_UNRESOLVED = 0.25
# An error rivals a spread from this share of it on.
_RIVAL = 0.5
_FEWEST_CELLS = 5
# With fewer in w, the near grids of the fourth order may all be about equally wrong.
_CELLS_FOR_AN_ORDER = 14


@dataclass(frozen=True)
class Error:
    """The `grid`'s part of an error and the `total`, each with the outputs on its first axis.

    Attributes:
        cut_off: What no refinement lowers of the grid's part: the tails beyond the ends, and round-off.
        is_rough: Whether a warning calls it so, for all outputs together.
    """

    grid: Floats
    total: Floats
    cut_off: Floats
    is_rough: Flags


@dataclass(frozen=True)
class WholeError:
    """The errors of the mean field, relative in L1, and those of the observables.

    Attributes:
        is_spread_real: Whether [output, observable] varies with the inputs by more than the grid explains.
        advice: What to change for a smaller grid error.
    """

    field: Error
    observables: Error
    is_spread_real: Flags
    advice: str
    warnings: list[str]


def whole_error(
    plan: Plan,
    forward: ForwardMap,
    estimate: Estimate,
    comparison: GridComparison,
    solvers: SolverFactory,
    comm: EnsembleCommunicator,
) -> WholeError:
    """Solve on the coarser grids, and bound the error of `estimate`. Collective."""
    first, outputs = forward.first_observable, len(estimate.mean)
    spread = np.sqrt(np.abs(estimate.variance[:, first:]))
    scales = np.maximum(forward.scales(estimate.mean)[:, first:], spread)
    advice = "use more cells" + " and a shorter time.step" * plan.case.time.is_given
    try:
        changes = _changes(plan, estimate, scales, comparison, solvers, comm)
    except (InputError, RunError) as error:
        field, moments = np.full(outputs, np.inf), np.full((2, *spread.shape), np.inf)
        is_rough = np.ones(1 + spread.shape[1], bool)
        is_real, warnings = np.ones(spread.shape, bool), [f"the grid's error is unknown: {error}."]
    else:
        field, moments = changes.errors()
        is_real = moments[1] < _RIVAL * spread
        warnings, is_rough = _warn_if_not_converging(changes, field, scales, forward, advice)

    bound = estimate.bound
    assert bound is not None
    field_cut_off, cut_off = truncation_errors(estimate, forward, comm)
    widen = f"widen {' and '.join(f'grid.{name}' for name in plan.case.grid.velocity)}"
    parts = {advice: moments.max(axis=0), widen: cut_off, "use more nodes or samples": bound[:, first:]}
    if field_cut_off[-1] > field[-1]:
        advice = widen
    field_cut_off, cut_off = field_cut_off + _ROUND_OFF, cut_off + _ROUND_OFF * scales
    field, grid = field + field_cut_off, moments.max(axis=0) + cut_off
    sampled = forward.discretisation.fields.relative_norms(bound, estimate.mean, forward.spatial)
    observables = Error(grid, grid + bound[:, first:], cut_off, is_rough[1:])
    if plan.inputs.laws and np.isfinite(grid).all():
        warnings += _warn_if_rivalled(parts, spread, is_real, scales, forward)
    of_field = Error(field, field + sampled, field_cut_off, np.asarray(is_rough[0]))
    return WholeError(of_field, observables, is_real, advice, warnings)


def _changes(
    plan: Plan,
    estimate: Estimate,
    scales: Floats,
    comparison: GridComparison,
    solvers: SolverFactory,
    comm: EnsembleCommunicator,
) -> Changes:
    for name, axis in plan.case.grid.axes.items():
        if axis.cells < _FEWEST_CELLS:
            raise InputError(f"grid.{name} has {axis.cells} cells, too few to compare with a coarser grid")
    try:
        # A failure may strand messages between the ranks of a sample, so these solves have communicators of their own.
        with decomposed(comm.world, comm.spatial.split.ranks) as own:
            grids = comparison.statistics(
                estimate, scales, lambda grid: plan.forward_map(solvers, own.spatial, grid), own
            )
    except (InputError, RunError) as error:
        raise RunError(f"on a coarser grid, {error}") from error
    return Changes.between(grids, comparison.ladder, comm.spatial)


def _warn_if_not_converging(
    changes: Changes, field: Floats, scales: Floats, forward: ForwardMap, advice: str
) -> tuple[list[str], Flags]:
    """Also say which errors are rough: that of the field, and then each observable's."""
    of_field, of_observables = changes.stalls(_LARGE, _NOTABLE * scales.max(axis=0))
    stalls = np.append(of_field, of_observables)
    worst = 1 + int(np.argmax(field[1:]))
    grid, order = forward.discretisation.grid, forward.discretisation.scheme.order
    is_small = order == 4 and not grid.is_planar and grid.w.cells < _CELLS_FOR_AN_ORDER
    if field[worst] > (_LARGE if is_small else _UNRESOLVED):
        size = f"about {field[worst]:.0%}" if field[worst] < 1 else "100% or more"
        cause = f"at t = {forward.timeline.outputs[worst]:g} it leaves an error of {size} in f"
        warning = f"the grid is too coarse: {cause}, and the stated errors are rough. To mend it, {advice}."
        return [warning], np.ones_like(stalls)
    if names := ["f"] * of_field + _named(forward, of_observables):
        coarsening = "halving" if changes.ladder.rule.ratio == 2 else "coarsening"
        cause = f"{coarsening} the cells and steps a second time changes {', '.join(names)}"
        cause += " hardly more than the first time"
        return [f"the grids do not converge: {cause}, so the stated error is rough. To mend it, {advice}."], stalls
    return [], stalls


def _warn_if_rivalled(
    parts: dict[str, Floats], spread: Floats, is_real: Flags, scales: Floats, forward: ForwardMap
) -> list[str]:
    """Judge each observable where its spread is widest. One that is only the grid's matters if the error is large.

    The error's parts[output, observable] stand under their remedies.
    """
    widest = 1 + np.argmax(spread[1:], axis=0), np.arange(spread.shape[1])
    sizes = np.array([part[widest] for part in parts.values()])
    spread, scales, total = spread[widest], scales[widest], sizes.sum(axis=0)
    is_rivalled = (total >= _RIVAL * spread) & (spread > 1e3 * _ROUND_OFF * scales)
    is_rivalled &= is_real[widest] | (total > _LARGE * scales)
    return [
        f"the error of {', '.join(names)} rivals the spread that the inputs cause. To tell them apart, {remedy}."
        for number, remedy in enumerate(parts)
        if (names := _named(forward, is_rivalled & (sizes.argmax(axis=0) == number)))
    ]


def _named(forward: ForwardMap, chosen: Iterable[bool]) -> list[str]:
    """The entropies are left out: they tell how far f has relaxed, and are rough wherever it is nearly zero."""
    entropies = forward.discretisation.observables.entropies
    return [name for name in itertools.compress(forward.observables, chosen) if name not in entropies]
