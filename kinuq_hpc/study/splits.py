"""Which --ranks-per-sample suits a job."""

import math

from ..case.support import Feature
from ..errors import InputError
from ..forward_map.discretisation import require_patches
from ..grid.decomposition import Decomposition, effort
from .plan import Plan

# On a smaller patch, a step is too short to pay for its messages.
_FEWEST_CELLS_OF_A_PATCH = 50_000


def require_split(plan: Plan, ranks_per_sample: int) -> None:
    """Refuse a split that the plan's equation, or one of its grids, cannot take."""
    if ranks_per_sample == 1:
        return
    plan.case.refuse_unsupported(Feature.SPLIT)
    for factor in {factor for sample_set in plan.estimator.sample_sets() for factor in sample_set.coarsenings}:
        require_patches(plan.case.grid.coarser(factor), Decomposition(ranks_per_sample))


def _is_possible(plan: Plan, ranks_per_sample: int) -> bool:
    try:
        require_split(plan, ranks_per_sample)
    except InputError:
        return False
    return True


def suggest_split(plan: Plan, ranks: int) -> tuple[int, int] | None:
    """The ranks of a job, and those of each sample, by a count of the busiest rank's cells.

    For one rank, it is the largest job that still uses its ranks well, if that has a split.
    """
    grid, solves = plan.case.grid, plan.estimator.design.size
    most = max(1, grid.cells // _FEWEST_CELLS_OF_A_PATCH)
    if ranks == 1:
        side = [max(1, cells // 6) for cells in grid.x_shape]  # about as wide as its halo
        count = max(rows * columns for rows in range(1, side[0] + 1) if (columns := min(side[1], most // rows)))
        return (count * solves, count) if count > 1 and _is_possible(plan, count) else None

    def time(count: int) -> int:
        return math.ceil(solves / (ranks // count)) * effort(
            grid.x_shape, Decomposition(count).parts(grid.x_shape) or (1, 1)
        )

    counts = [count for count in range(1, min(ranks, most) + 1) if ranks % count == 0 and _is_possible(plan, count)]
    return (ranks, min(counts, key=time)) if grid.x else None
