"""The observables at all nodes of a rule, and what follows from them: errors, quantiles and Sobol indices."""

from collections.abc import Callable

import numpy as np

from ...arrays import Floats
from ...forward_map.map import ForwardMap
from ..designs import Rule
from ..designs.samples import latin_lattice
from ..expansion_error.sketch import SKETCHES
from ..inputs import Inputs
from ..quantiles import ValueTable, quantiles_of_nodes
from ..scheduler import Scheduler
from .base import Estimate, SobolIndices

MOST_VALUES = 2**25
# The table, and the temporaries of its projection.
_COPIES = 4


def _fits(rule: Rule, outputs: int, columns: int) -> bool:
    return rule.size * outputs * (1 + columns) <= MOST_VALUES


def values_held(rule: Rule, outputs: int, observables: int) -> int:
    fitting = [columns for columns in (observables, observables + SKETCHES) if _fits(rule, outputs, columns)]
    return _COPIES * rule.size * outputs * (1 + fitting[-1]) if fitting else 0


def node_tables(rule: Rule, forward: ForwardMap) -> tuple[ValueTable, ValueTable]:
    """Make tables for the observables, and for the sketches of f, at all nodes. Too large a table has no places."""
    outputs, observables = len(forward.timeline.outputs), len(forward.observables)
    return (
        ValueTable(outputs, rule.size * _fits(rule, outputs, observables), observables),
        ValueTable(outputs, rule.size * _fits(rule, outputs, observables + SKETCHES), SKETCHES),
    )


def joined(observables: ValueTable, sketches: ValueTable) -> Floats | None:
    """Copy values[node, output, column] of the observables, if their table is full, and of any sketches."""
    values, more = observables.by_point(), sketches.by_point()
    return None if values is None else np.concatenate([values] if more is None else [values, more], axis=2)


def keeps_begun_rule(scheduler: Scheduler, rule: Rule, plain: Callable[[], Rule]) -> Rule | None:
    """Return the `plain` rule, which enumerates no input, if the checkpoint is of a run that began with it instead."""
    mark = scheduler.counts.setdefault("enumerates", int(not scheduler.is_resumed))
    if mark or rule.inputs.enumerated == rule.inputs.row_germs:
        return None
    return plain()


def warn_of_begun_rule(rule: Rule, inputs: Inputs) -> list[str]:
    """Warn if `rule` lies between the values of germs that `inputs` would have it take."""
    if not (names := [name for name in inputs.enumerated if name in rule.inexact]):
        return []
    return [
        f"the checkpoint was begun with nodes between the values of {', '.join(names)}, and has kept them. "
        "Start again with --force to solve only at those values."
    ]


def add_expansion_statistics(estimate: Estimate, table: ValueTable, rule: Rule, forward: ForwardMap) -> None:
    """Add what the observables' polynomials give, taking them at their word."""
    values, inputs = table.by_point(), rule.inputs
    if values is None:
        cause = (
            "the checkpoint did not hold the nodes' observables"
            if table.total.size
            else f"nodes times outputs times observables exceed {MOST_VALUES:,}"
        )
        estimate.warnings.append(f"there are no quantiles or Sobol indices, as {cause}.")
        return

    def by_output(columns: Floats) -> Floats:
        return columns.reshape(*values.shape[1:], *columns.shape[1:])

    columns = values.reshape(rule.size, -1)
    # Without the first node's values, a constant has no other coefficients, not even from round-off.
    expansion = rule.expand(columns - columns[0])
    if expansion is None:
        weights = rule.take(range(rule.size)).weights
        estimate.quantiles = by_output(quantiles_of_nodes(columns.T, weights)) if weights.min() >= 0 else None
        return
    scales = forward.scales(estimate.mean)[:, forward.first_observable :].ravel()
    estimate.quantiles = by_output(columns[0, :, None] + expansion.quantiles(latin_lattice(inputs.germs), scales))
    if estimate.error is not None:
        estimate.error[:, forward.first_observable :] = by_output(expansion.error())
    if inputs.germs and not inputs.dependent and rule.null_rules is not None:
        estimate.sobol = SobolIndices(*map(by_output, expansion.sobol_indices(list(inputs.laws))))
