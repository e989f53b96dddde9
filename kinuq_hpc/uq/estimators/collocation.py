"""Stochastic collocation: E[f] = sum of weight[k] f(node[k]), over a tensor Gauss rule or a sparse grid."""

from collections.abc import Mapping

import numpy as np

from ...arrays import Floats
from ...forward_map.ensemble import Ensemble
from ..accumulators import Moments, Sums
from ..designs import Rule
from ..designs.quadrature import GaussRule, SmolyakRule
from ..inputs import Inputs
from ..scheduler import Scheduler
from .base import Estimate, Estimator, warn_if_negative
from .node_values import add_expansion_statistics, node_table, values_held


class Quadrature(Estimator):
    design: Rule
    peak_arrays = 6
    has_negative_weights = False

    def __init__(self, inputs: Inputs, rule: Rule) -> None:
        self._inputs, self.design = inputs, rule
        self.peak_arrays += rule.null_rules or 0

    def values_held(self, outputs: int, observables: int) -> int:
        return values_held(self.design, outputs, observables)

    def estimate(self, scheduler: Scheduler) -> Estimate:
        rule, forward = self.design, scheduler.forward
        shape = len(forward.timeline.outputs), forward.quantities
        # Apart, because the streaming update divides by partial sums of the weights.
        positive = scheduler.keep("f", Moments(*shape), forward.layout)
        negative = scheduler.keep("negative", Moments(*shape), forward.layout) if self.has_negative_weights else None
        nulls = scheduler.keep("null", Sums(rule.null_rules or 0, *shape), forward.layout)
        table = scheduler.keep("values", node_table(rule, forward))

        def record(output: int, ensemble: Ensemble) -> None:
            values, nodes = ensemble.quantities(output), ensemble.points
            positive.add(output, values, np.maximum(nodes.weights, 0))
            if negative:
                negative.add(output, values, np.maximum(-nodes.weights, 0))
            if rule.null_rules:
                for total, weights in zip(nulls.total, rule.null_weights(nodes), strict=True):
                    total[output] += np.einsum("s,sq->q", weights, values)
            table.add(output, nodes.indices, values)

        scheduler.solve(self.sample_sets()[0], record)
        scheduler.merge()
        mean, variance = _difference(positive, negative) if negative else (positive.mean, positive.variance())
        estimate = Estimate(mean, variance, None, np.full(len(mean), rule.size))
        # A checkpoint of format 1 has neither the table nor the null rules' sums.
        if rule.null_rules is not None and (table.by_point() is not None or not table.total.size):
            estimate.error = np.sqrt(np.einsum("noq,noq->oq", nulls.total, nulls.total))
        if negative:
            cause, amplification = "the sparse grid's negative weights take", positive.weight[0] + negative.weight[0]
            estimate.warnings = warn_if_negative(estimate, forward, cause, amplification)
        add_expansion_statistics(estimate, table, rule, self._inputs, forward)
        estimate.bound = np.full(shape, np.inf) if estimate.error is None else estimate.error
        return estimate


def _difference(positive: Moments, negative: Moments) -> tuple[Floats, Floats]:
    """The mean and the variance under the first weights less the second, which total one."""
    gap, more, less = positive.mean - negative.mean, positive.weight[:, None], negative.weight[:, None]
    return positive.mean + less * gap, positive.squares - negative.squares - more * less * gap**2


class Collocation(Quadrature):
    def __init__(self, inputs: Inputs, nodes: int | Mapping[str, int]) -> None:
        inputs = inputs.with_stand_ins(inputs.heavy_tailed(nodes))
        super().__init__(inputs, GaussRule(inputs, nodes))


class SparseGrid(Quadrature):
    peak_arrays = 10
    has_negative_weights = True

    def __init__(self, inputs: Inputs, level: int) -> None:
        inputs = inputs.with_stand_ins(inputs.heavy_tailed(level + 1))
        super().__init__(inputs, SmolyakRule(inputs, level))
