"""Stochastic collocation: E[f] = sum of weight[k] f(node[k]), over a tensor Gauss rule or a sparse grid."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...forward_map.ensemble import Ensemble
from ...forward_map.map import ForwardMap, validate_points
from ..accumulators import Moments, Sums
from ..designs import Rule
from ..designs.quadrature import GaussRule, sparse_rule, sparse_size, tensor_size
from ..expansion_error.bound import MARGIN, TOLERATED
from ..expansion_error.check import Check
from ..expansion_error.points import CheckPoints
from ..expansion_error.screen import screen
from ..expansion_error.sketch import SKETCHES, Sketch
from ..inputs import Inputs
from ..quantiles import ValueTable
from ..ranges import confined
from ..scheduler import SampleSet, Scheduler
from .base import Estimate, Estimator, warn_if_negative
from .node_values import (
    add_expansion_statistics,
    joined,
    keeps_begun_rule,
    node_tables,
    values_held,
    warn_of_begun_rule,
)


@dataclass(frozen=True)
class _Totals:
    """What the solves at a rule's nodes are added to."""

    # Apart, because the streaming update divides by partial sums of the weights.
    positive: Moments
    negative: Moments | None
    nulls: Sums
    observables: ValueTable
    sketches: ValueTable

    def mean(self) -> Floats:
        if not self.negative:
            return self.positive.mean
        return self.positive.mean + self.negative.weight[:, None] * (self.positive.mean - self.negative.mean)

    def variance(self) -> Floats:
        """Return the variance under the positive weights less the negative ones, which total one."""
        if not self.negative:
            return self.positive.variance()
        gap, weights = self.positive.mean - self.negative.mean, self.positive.weight * self.negative.weight
        return self.positive.squares - self.negative.squares - weights[:, None] * gap**2


class Quadrature(Estimator):
    design: Rule
    peak_arrays = 8
    has_negative_weights = False
    _refinement: str  # what to do for a finer rule

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self.design = self._rule(inputs.enumerating(self._size))
        self.peak_arrays += self.design.null_rules or 0

    @abstractmethod
    def _rule(self, inputs: Inputs) -> Rule: ...

    @abstractmethod
    def _size(self, inputs: Inputs) -> int:
        """Count the nodes of `_rule` from above, without making it."""

    def values_held(self, outputs: int, observables: int) -> int:
        return values_held(self.design, outputs, observables)

    def estimate(self, scheduler: Scheduler) -> Estimate:
        forward, planned = scheduler.forward, self.design
        begun = keeps_begun_rule(scheduler, planned, partial(self._rule, self._inputs))
        rule = self.design = begun or planned
        totals = self._solve(scheduler, rule, "")
        check = self._check(scheduler, rule, totals, "")
        if check and not begun and (fuller := self._fuller_rule(scheduler, check)):
            rule = self.design = fuller
            totals = self._solve(scheduler, rule, "enumerated_")
            check = self._check(scheduler, rule, totals, "enumerated_")
        quantiles = check.solve_quantiles(rule) if check else None
        scheduler.merge()

        estimate = self._estimate(rule, totals, forward)
        estimate.warnings += warn_of_begun_rule(rule, planned.inputs)
        remedy = f"{self._refinement}, or use a sampling method such as mc"
        estimate.bound = _unchecked_bound(estimate, rule, forward)
        if check:
            check.amend(estimate, quantiles, remedy)
            estimate.warnings += [] if check.is_converged or begun else _warn_if_between_values(rule)
        elif doubt := _why_unbounded(rule, scheduler):
            estimate.bound.fill(np.inf)
            if estimate.quantiles is not None:
                estimate.quantiles.fill(np.nan)
            estimate.warnings.append(f"{doubt}, so there are no quantiles and no bound on the error. {remedy}.")
        elif estimate.quantiles is not None and (values := totals.observables.by_point()) is not None:
            estimate.quantiles = confined(estimate.quantiles, values, forward, rule.inputs)
        if totals.negative:
            estimate.warnings += warn_if_negative(estimate, forward, "the sparse grid's negative weights take")
        return estimate

    def _solve(self, scheduler: Scheduler, rule: Rule, prefix: str) -> _Totals:
        forward, sketch = scheduler.forward, Sketch(scheduler.forward)
        shape, (observables, sketches) = (len(forward.timeline.outputs), forward.quantities), node_tables(rule, forward)
        totals = _Totals(
            scheduler.keep(f"{prefix}f", Moments(*shape), forward.layout),
            scheduler.keep(f"{prefix}negative", Moments(*shape), forward.layout) if self.has_negative_weights else None,
            scheduler.keep(f"{prefix}null", Sums(rule.null_rules or 0, *shape), forward.layout),
            scheduler.keep(f"{prefix}values", observables),
            scheduler.keep(f"{prefix}sketches", sketches),
        )
        discretisation = forward.discretisation
        is_state_stored = discretisation.case.store == "f" and not discretisation.model.mass.grid.has_volumes

        def record(output: int, ensemble: Ensemble) -> None:
            values, nodes = ensemble.quantities(output), ensemble.points
            totals.positive.add(output, values, np.maximum(nodes.weights, 0))
            if totals.negative:
                totals.negative.add(output, values, np.maximum(-nodes.weights, 0))
            if rule.null_rules:
                for total, weights in zip(totals.nulls.total, rule.null_weights(nodes), strict=True):
                    total[output] += np.einsum("s,sq->q", weights, values)
            observables.add(output, nodes.indices, values)
            if _is_checked(rule):
                f = values if is_state_stored else ensemble.saved().f
                sketches.add(output, nodes.indices, sketch(f))

        scheduler.solve(SampleSet(f"{prefix}main", rule, rule.size), record)
        scheduler.merge()
        return totals

    def _check(self, scheduler: Scheduler, rule: Rule, totals: _Totals, prefix: str) -> Check | None:
        values, forward = joined(totals.observables, totals.sketches), scheduler.forward
        if values is None or not _is_checked(rule) or _is_exact(rule, forward):
            return None
        expansion = rule.expand((values - values[0]).reshape(rule.size, -1))
        if expansion is None:
            return None
        scales = forward.scales(totals.mean())[:, forward.first_observable :]
        solve = partial(_true_solves, scheduler, prefix)
        # Negative weights magnify the terms that are left out.
        fewest = 4 if self.has_negative_weights and len(rule.inexact) > 1 else 3
        return Check(
            expansion, values, rule.inputs, rule.inexact, scales, rule.size, solve, scheduler, fewest_nodes=fewest
        )

    def _fuller_rule(self, scheduler: Scheduler, check: Check) -> Rule | None:
        """Return the rule with all values of the discrete germs, unless the check shows that fewer do as well."""
        inputs = self._inputs.enumerating(self._size, most_values=math.inf)
        if check.is_converged or not set(inputs.enumerated) & self.design.inexact.keys():
            return None
        rule, discretisation = self._rule(inputs), scheduler.forward.discretisation
        try:
            bound = validate_points(discretisation, rule.take, range(rule.size), scheduler.comm).bound
        except InputError:
            return None
        if scheduler.comm.world.any(bound < discretisation.timeline.longest_step):
            return None
        scheduler.expect(rule.size * discretisation.cost)
        return rule

    def _estimate(self, rule: Rule, totals: _Totals, forward: ForwardMap) -> Estimate:
        mean, table, nulls = totals.mean(), totals.observables, totals.nulls.total
        estimate = Estimate(mean, totals.variance(), None, np.full(len(mean), rule.size), at_nodes=table.by_point())
        # A checkpoint of format 1 has neither the table nor the null rules' sums.
        if rule.null_rules is not None and (table.by_point() is not None or not table.total.size):
            estimate.error = np.sqrt(np.einsum("noq,noq->oq", nulls, nulls))
        add_expansion_statistics(estimate, table, rule, forward)
        return estimate


def _is_checked(rule: Rule) -> bool:
    """An exact rule needs no check, and whoever asks for a single solve wants no more."""
    return any(own.size > 1 for own in rule.inexact.values())


def _is_exact(rule: Rule, forward: ForwardMap) -> bool:
    """Say whether the rule takes all values of every germ, or no input matters."""
    case = forward.discretisation.case
    expressions = [*case.model.values.values(), *case.observables.values()]
    return not (rule.inexact and any(own.variables & rule.inputs.laws.keys() for own in expressions))


def _unchecked_bound(estimate: Estimate, rule: Rule, forward: ForwardMap) -> Floats:
    if _is_exact(rule, forward):
        return np.zeros_like(estimate.mean)
    return np.full_like(estimate.mean, np.inf) if estimate.error is None else MARGIN * estimate.error


def _why_unbounded(rule: Rule, scheduler: Scheduler) -> str:
    """Say why a rule that has had no check cannot be trusted, or nothing if it can. Collective."""
    if _is_exact(rule, scheduler.forward):
        return ""
    if rule.null_rules is None:
        return "one node says nothing of an input's effect"
    discretisation = scheduler.forward.discretisation
    findings = scheduler.comm.world.on_root(lambda: screen(discretisation, rule.inputs, rule.inexact))
    is_missed = any(suspect.surprise > TOLERATED for suspect in findings.suspects)
    return "the nodes miss a feature of the case's expressions, and are too many to check" if is_missed else ""


def _warn_if_between_values(rule: Rule) -> list[str]:
    if not (
        names := [name for name in rule.inexact if rule.inputs.laws[name].atoms and name not in rule.inputs.dependent]
    ):
        return []
    return [
        f"solving at all values of {', '.join(names)} takes too many solves, and the nodes between them have not "
        "converged. A sampling method such as mc solves only at an input's own values."
    ]


def _true_solves(scheduler: Scheduler, prefix: str, name: str, points: CheckPoints) -> Floats:
    """Return the observables and sketches of f as [point, output, column]. A failed solve gives NaN where it can."""
    forward, sketch = scheduler.forward, Sketch(scheduler.forward)
    shape = len(forward.timeline.outputs), points.size, len(forward.observables) + SKETCHES
    table = scheduler.keep(prefix + name, ValueTable(*shape))

    def record(output: int, ensemble: Ensemble) -> None:
        table.add(
            output, ensemble.points.indices, np.hstack([ensemble.observables(output), sketch(ensemble.saved().f)])
        )

    scheduler.expect(points.size * forward.discretisation.cost)
    on_failure = (lambda index, cause: None) if forward.spatial.split.ranks == 1 else None
    scheduler.solve(SampleSet(prefix + name, points, points.size, looks=1), record, on_failure)
    scheduler.merge()
    return np.where(table.total[:, :, :1] > 0, table.total[:, :, 1:], np.nan).swapaxes(0, 1)


class Collocation(Quadrature):
    _refinement = "Raise method.nodes"

    def __init__(self, inputs: Inputs, nodes: int | Mapping[str, int]) -> None:
        self._nodes = nodes
        super().__init__(inputs)

    def _rule(self, inputs: Inputs) -> Rule:
        return GaussRule(inputs.with_stand_ins(inputs.heavy_tailed(self._nodes)), self._nodes)

    def _size(self, inputs: Inputs) -> int:
        return tensor_size(inputs, self._nodes)


class SparseGrid(Quadrature):
    peak_arrays = 12
    has_negative_weights = True
    _refinement = "Raise method.level"

    def __init__(self, inputs: Inputs, level: int) -> None:
        self._level = level
        super().__init__(inputs)

    def _rule(self, inputs: Inputs) -> Rule:
        return sparse_rule(inputs.with_stand_ins(inputs.heavy_tailed(self._level + 1)), self._level)

    def _size(self, inputs: Inputs) -> int:
        return sparse_size(inputs, self._level)
