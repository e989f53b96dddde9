"""Stochastic Galerkin (arXiv:1706.07500): advances the coupled system for F in f = sum of F[mode] Phi[mode](inputs).

The basis is orthonormal, so the mean is F[0] and the variance is the sum of the other squares. The nodes of
`design` are never solved for: they serve the expectations in that system, and the observables.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from ...arrays import Floats, chunks
from ...errors import InputError, RunError
from ...forward_map.galerkin import GalerkinMap
from ...forward_map.map import ForwardMap
from ...parallel.communicator import Communicator
from ...points import Points
from ...polynomials import Basis, total_degrees
from ..accumulators import Moments
from ..designs.gauss import Gauss
from ..designs.quadrature import GaussRule, tensor_size
from ..expansion_error.check import Check
from ..expansion_error.points import CheckPoints
from ..expansion_error.screen import Suspect
from ..expansion_error.sketch import SKETCHES, Sketch
from ..inputs import Inputs
from ..quantiles import ValueTable
from ..scheduler import Scheduler
from .base import HARMLESS, Estimate, Estimator
from .node_values import add_expansion_statistics, keeps_begun_rule, node_tables, values_held, warn_of_begun_rule

# Shares of the mass, and of the mean's norm, above which the user is warned.
_WORRYING_NEGATIVE_MASS, _WORRYING_TAIL = 1e-4, 1e-3
_FAR_FROM_EQUILIBRIUM = 0.01
_NODES_AT_ONCE = 1024


class Galerkin(Estimator):
    peak_arrays = 6
    is_micro_macro = False

    def __init__(self, inputs: Inputs, degree: int, quadrature_nodes: int) -> None:
        self._inputs, self._laws, self.degree = inputs, inputs.laws, degree
        self.modes = math.comb(degree + len(inputs.laws), degree)
        self._nodes = quadrature_nodes
        self.design: GaussRule = self._rule(inputs.enumerating(partial(tensor_size, nodes=quadrature_nodes)))

    def values_held(self, outputs: int, observables: int) -> int:
        return values_held(self.design, outputs, observables)

    @cached_property
    def basis(self) -> Basis:
        laws, shape = self._laws.values(), (len(self._laws), 2, self.degree)
        shifts, scales = np.array([law.recurrence(self.degree) for law in laws]).reshape(shape).swapaxes(0, 1)
        support = np.array([law.support for law in laws]).reshape(-1, 2)
        return Basis(tuple(self._laws), total_degrees(len(laws), self.degree), shifts, scales, support)

    def prepare(self, forward: ForwardMap, comm: Communicator) -> None:
        forward = cast(GalerkinMap, forward)
        self._initial = self._projected(forward.initial, forward, comm)
        self._equilibrium = self._projected(forward.steady_state, forward, comm) if self.is_micro_macro else None

    def moments(self, scheduler: Scheduler) -> Estimate:
        """Advance the system, and return only means and variances. Collective."""
        forward = cast(GalerkinMap, scheduler.forward)
        coefficients = self._solve(scheduler, {})
        return self._moments(coefficients, node_tables(self.design, forward)[0], forward, scheduler.comm)[0]

    def estimate(self, scheduler: Scheduler) -> Estimate:
        forward, comm, planned = cast(GalerkinMap, scheduler.forward), scheduler.comm, self.design
        if begun := keeps_begun_rule(scheduler, planned, partial(self._rule, self._inputs)):
            self.design = cast(GaussRule, begun)
            self.prepare(forward, comm)
        state: dict[str, Floats] = {}
        coefficients, table = self._solve(scheduler, state), node_tables(self.design, forward)[0]
        estimate, negative_mass = self._moments(coefficients, table, forward, comm)
        estimate.expansion = coefficients, self.basis
        estimate.warnings = self._warn_if_negative(negative_mass, forward)
        estimate.warnings += warn_of_begun_rule(self.design, planned.inputs)
        if heavy := self._inputs.heavy_tailed(self.degree + 1):
            estimate.warnings.append(
                f"polynomials in {', '.join(heavy)} can converge to a wrong answer, because of a heavy tail. "
                "Truncate the law close to its bulk, write it as a function of a normal input, or use collocation."
            )
        add_expansion_statistics(estimate, table.combine(comm), self.design, forward)
        estimate.bound = np.full_like(estimate.mean, 0.0 if self._is_exact else np.inf)
        if not self._is_exact and (check := self._check(scheduler, state, estimate, table)):
            check.amend(estimate, check.solve_quantiles(self.design), "Raise method.degree, or use collocation or mc")
        estimate.warnings += self._warn_if_unresolved(coefficients, estimate.bound, forward)
        return estimate

    @property
    def _is_exact(self) -> bool:
        """Say whether the basis spans all functions of the inputs."""
        return sum((law.atoms or math.inf) - 1 for law in self._laws.values()) <= self.degree

    def _rule(self, inputs: Inputs) -> GaussRule:
        return GaussRule(inputs, self._nodes, "quadrature node")

    def _solve(self, scheduler: Scheduler, state: dict[str, Floats]) -> Floats:
        """Return coefficients[output, mode, cell]."""
        nodes = self.design.take(range(self.design.size))
        coefficients = _advance(scheduler, state, "", nodes, self._at(nodes), self._initial, self._equilibrium)
        cast(GalerkinMap, scheduler.forward).record_mass(coefficients)
        return coefficients

    def _moments(
        self, coefficients: Floats, table: ValueTable, forward: GalerkinMap, comm: Communicator
    ) -> tuple[Estimate, Floats]:
        """Fills the table. Returns the means and variances, and at each output the mass of f's negative part."""
        observables, negative_mass = self._observe(coefficients, table, forward, comm)
        squares = np.einsum("omc,omc->oc", coefficients[:, 1:], coefficients[:, 1:])
        estimate = Estimate(
            mean=np.concatenate([coefficients[:, 0], observables.mean], axis=1),
            variance=np.concatenate([squares, observables.variance()], axis=1),
            stderr=None,
            solves=np.full(len(coefficients), self.modes),
        )
        return estimate, negative_mass

    def _check(
        self, scheduler: Scheduler, state: dict[str, Floats], estimate: Estimate, table: ValueTable
    ) -> Check | None:
        """Check the expansion, whose error is like that of interpolation at one node more than its degree."""
        forward, rule, observables = scheduler.forward, self.design, table.by_point()
        if observables is None:
            return None
        assert estimate.expansion
        sketches = np.array(list(map(Sketch(forward), estimate.expansion[0])))
        at_nodes = [self._at(rule.take(indices)) @ sketches for indices in chunks(range(rule.size), _NODES_AT_ONCE)]
        values = np.concatenate([observables, np.concatenate(at_nodes, axis=1).swapaxes(0, 1)], axis=2)
        expansion = rule.expand((values - values[0]).reshape(rule.size, -1))
        assert expansion
        expansion = replace(expansion, shells=np.maximum(self.degree - expansion.degrees.sum(axis=1), 0))
        rules = {name: Gauss(law, self.degree + 1) for name, law in self._laws.items()}
        scales = forward.scales(estimate.mean)[:, forward.first_observable :]
        solve = partial(self._true_solves, scheduler, state)
        # Unlike an interpolant, it need not be right at those nodes, of which the median is the weightiest.
        medians = {name: float(law.quantile(np.array([0.5]))[0]) for name, law in self._laws.items()}
        median = Suspect(medians, 1 / self.modes, surprise=0.0)
        return Check(expansion, values, rule.inputs, rules, scales, self.modes, solve, scheduler, suspects=[median])

    def _true_solves(self, scheduler: Scheduler, state: dict[str, Floats], name: str, design: CheckPoints) -> Floats:
        """Return the observables and sketches of f as [point, output, column], or NaN if a solve fails.

        Each point is a mode of a system that does not couple them, so they share the expansion's flux and steps.
        """
        forward, comm, count = cast(GalerkinMap, scheduler.forward), scheduler.comm, design.size
        values = np.full((count, len(forward.timeline.outputs), len(forward.observables) + SKETCHES), np.nan)
        if not count:
            return values
        points, sketch = replace(design.take(range(count)), weights=np.ones(count)), Sketch(forward)
        scheduler.expect(count * forward.discretisation.cost)
        with suppress(InputError, RunError):
            with comm.together():
                initial = forward.initial(points)
                equilibrium = forward.steady_state(points) if self.is_micro_macro else None
            solved = _advance(scheduler, state, f"{name}_", points, np.eye(count), initial, equilibrium)
            with comm.together():
                observe = forward.observer(points, is_monitored=False)
                values = np.stack([np.hstack([observe(output, f), sketch(f)]) for output, f in enumerate(solved)], 1)
        return values

    def _at(self, points: Points) -> Floats:
        return self.basis.at(points.values, len(points))

    def _own_nodes(self, forward: ForwardMap, comm: Communicator) -> Iterator[Points]:
        for indices in chunks(comm.share(self.design.size), forward.discretisation.evaluation_size):
            yield self.design.take(indices)
            comm.heartbeat.beat()

    def _projected(self, field: Callable[[Points], Floats], forward: ForwardMap, comm: Communicator) -> Floats:
        """Return E[field Phi] as [mode, cell]."""
        coefficients = np.zeros((self.modes, forward.cells))
        with comm.together():
            for nodes in self._own_nodes(forward, comm):
                coefficients += (self._at(nodes).T * nodes.weights) @ field(nodes)
        return comm.sum(coefficients)

    def _observe(
        self, coefficients: Floats, table: ValueTable, forward: GalerkinMap, comm: Communicator
    ) -> tuple[Moments, Floats]:
        """Fills the table. Returns the observables' moments, and at each output the mass of f's negative part."""
        moments = Moments(len(coefficients), len(forward.observables))
        negative_mass = np.zeros(len(coefficients))
        with comm.together():
            for nodes in self._own_nodes(forward, comm):
                basis, observe = self._at(nodes), forward.observer(nodes)
                for output, at_output in enumerate(coefficients):
                    f = basis @ at_output
                    values = observe(output, f)
                    moments.add(output, values, nodes.weights)
                    table.add(output, nodes.indices, values)
                    negative_mass[output] += nodes.weights @ np.maximum(-f, 0).sum(axis=1) / self._initial[0].sum()
        return moments.combine(comm), comm.sum(negative_mass)

    def _warn_if_negative(self, negative_mass: Floats, forward: ForwardMap) -> list[str]:
        worst = int(np.argmax(negative_mass))
        if negative_mass[worst] <= _WORRYING_NEGATIVE_MASS:
            return []
        return [
            f"Galerkin does not keep f positive: at t = {forward.timeline.outputs[worst]:g} its negative part holds "
            f"{negative_mass[worst]:.1e} of the mass. Use more cells, or collocation."
        ]

    def _warn_if_unresolved(self, coefficients: Floats, bound: Floats, forward: ForwardMap) -> list[str]:
        """Warn of large last terms, unless the check has shown that they leave little in the statistics."""
        if self.modes == 1:
            return []
        if self.degree == 1:
            return ["at degree 1 there is no telling whether the expansion has converged. Raise method.degree."]
        squares, totals = np.einsum("omc,omc->mo", coefficients, coefficients), self.basis.degrees.sum(axis=1)
        # Two degrees, since every other one vanishes if f is even or odd in the inputs.
        tail = np.sqrt(squares[totals >= self.degree - 1].sum(axis=0) / squares[0])
        tail *= bound[:, : forward.cells].sum(axis=1) > HARMLESS * np.abs(coefficients[:, 0]).sum(axis=1)
        worst = int(np.argmax(tail))
        if tail[worst] <= _WORRYING_TAIL:
            return []
        return [
            f"the expansion has not converged: at t = {forward.timeline.outputs[worst]:g} its last two degrees are "
            f"{tail[worst]:.1e} of the mean. Raise method.degree, or sample if f is not smooth in the inputs."
        ]


def _advance(
    scheduler: Scheduler,
    state: dict[str, Floats],
    prefix: str,
    nodes: Points,
    basis: Floats,
    initial: Floats,
    equilibrium: Floats | None,
) -> Floats:
    """Solve a system to the end, and return coefficients[output, mode, cell]. Its arrays join the kept `state`."""
    forward = cast(GalerkinMap, scheduler.forward)
    own = {
        "step": np.zeros(1),
        "g": np.array(initial if equilibrium is None else initial - equilibrium, order="C"),
        "coefficients": np.zeros((len(forward.timeline.outputs), *initial.shape)),
    }
    state |= scheduler.keep_state(**state, **{prefix + name: array for name, array in own.items()})
    own = {name: state[prefix + name] for name in own}
    own["coefficients"][0] = initial
    while own["step"][0] < forward.timeline.steps:
        forward.advance(own, nodes, basis, equilibrium, scheduler.comm, scheduler.watch)
        if own["step"][0] < forward.timeline.steps:
            scheduler.checkpoint()
    return own["coefficients"]


class MicroMacroGalerkin(Galerkin):
    """Advances the perturbation from the projected equilibrium, which is then kept exactly."""

    is_micro_macro = True

    def estimate(self, scheduler: Scheduler) -> Estimate:
        estimate, forward = super().estimate(scheduler), scheduler.forward
        assert self._equilibrium is not None
        distance = np.abs(estimate.mean[-1, : forward.cells] - self._equilibrium[0]).sum() / self._initial[0].sum()
        if distance > _FAR_FROM_EQUILIBRIUM:
            estimate.warnings.append(
                f"at the end f is {distance:.2g} in L1 from the equilibrium that was subtracted, so this is no better "
                "than plain Galerkin. It has not arrived yet, or it tends to another steady state."
            )
        return estimate
