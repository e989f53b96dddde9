"""The observables at all nodes of a rule, and what follows from them: errors, quantiles and Sobol indices."""

from ...arrays import Floats
from ...forward_map.map import ForwardMap
from ..designs import Rule
from ..designs.samples import latin_lattice
from ..inputs import Inputs
from ..quantiles import ValueTable, quantiles_of_nodes
from .base import Estimate, SobolIndices

MOST_VALUES = 2**25
# The table, and the temporaries of its projection.
_COPIES = 4


def values_held(rule: Rule, outputs: int, observables: int) -> int:
    size = rule.size * outputs * (1 + observables)
    return _COPIES * size if size <= MOST_VALUES else 0


def node_table(rule: Rule, forward: ForwardMap) -> ValueTable:
    """Make a table for the observables at all nodes. It has no places if they would be too many."""
    outputs, observables = len(forward.timeline.outputs), len(forward.observables)
    return ValueTable(outputs, rule.size if values_held(rule, outputs, observables) else 0, observables)


def add_expansion_statistics(
    estimate: Estimate, table: ValueTable, rule: Rule, inputs: Inputs, forward: ForwardMap
) -> None:
    values = table.by_point()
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
