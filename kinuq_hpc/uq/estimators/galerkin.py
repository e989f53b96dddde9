"""Stochastic Galerkin (arXiv:1706.07500): advances the coupled system for F in f = sum of F[mode] Phi[mode](inputs).

The basis is orthonormal, so the mean is F[0] and the variance is the sum of the other squares. The nodes of
`design` are never solved for: they serve the expectations in that system, and the observables.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import cast

import numpy as np

from ...arrays import Floats, chunks
from ...forward_map.galerkin import GalerkinMap
from ...forward_map.map import ForwardMap
from ...parallel.communicator import Communicator
from ...points import Points
from ...polynomials import Basis, total_degrees
from ..accumulators import Moments
from ..designs.quadrature import GaussRule
from ..inputs import Inputs
from ..quantiles import ValueTable
from ..scheduler import Scheduler
from .base import Estimate, Estimator
from .node_values import add_expansion_statistics, node_table, values_held

# Shares of the mass, and of the mean's norm, above which the user is warned.
_WORRYING_NEGATIVE_MASS, _WORRYING_TAIL = 1e-4, 1e-3
_FAR_FROM_EQUILIBRIUM = 0.01


class Galerkin(Estimator):
    peak_arrays = 4
    is_micro_macro = False

    def __init__(self, inputs: Inputs, degree: int, quadrature_nodes: int) -> None:
        self._inputs, self._laws, self.degree = inputs, inputs.laws, degree
        self.modes = math.comb(degree + len(inputs.laws), degree)
        self.design: GaussRule = GaussRule(inputs, quadrature_nodes, "quadrature node")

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
        return self._moments(scheduler)[0]

    def estimate(self, scheduler: Scheduler) -> Estimate:
        forward, comm = cast(GalerkinMap, scheduler.forward), scheduler.comm
        estimate, coefficients, table, negative_mass = self._moments(scheduler)
        estimate.warnings = self._warn_if_negative(negative_mass, forward)
        estimate.warnings += self._warn_if_unresolved(coefficients, forward)
        estimate.expansion = coefficients, self.basis
        if heavy := self._inputs.heavy_tailed(self.degree + 1):
            estimate.warnings.append(
                f"polynomials in {', '.join(heavy)} can converge to a wrong answer, because of a heavy tail. "
                "Truncate the law close to its bulk, write it as a function of a normal input, or use collocation."
            )
        add_expansion_statistics(estimate, table.combine(comm), self.design, self._inputs, forward)
        return estimate

    def _moments(self, scheduler: Scheduler) -> tuple[Estimate, Floats, ValueTable, Floats]:
        """Return the moments, f's coefficients, this rank's nodes' observables, and the mass of f's negative part."""
        forward = cast(GalerkinMap, scheduler.forward)
        coefficients, table = self._solve(forward, scheduler), node_table(self.design, forward)
        observables, negative_mass = self._observe(coefficients, table, forward, scheduler.comm)
        squares = np.einsum("omc,omc->oc", coefficients[:, 1:], coefficients[:, 1:])
        estimate = Estimate(
            mean=np.concatenate([coefficients[:, 0], observables.mean], axis=1),
            variance=np.concatenate([squares, observables.variance()], axis=1),
            stderr=None,
            solves=np.full(len(coefficients), self.modes),
        )
        return estimate, coefficients, table, negative_mass

    def _solve(self, forward: GalerkinMap, scheduler: Scheduler) -> Floats:
        """Return coefficients[output, mode, cell]."""
        nodes, initial, equilibrium = self.design.take(range(self.design.size)), self._initial, self._equilibrium
        state = scheduler.keep_state(
            step=np.zeros(1),
            g=initial.copy() if equilibrium is None else initial - equilibrium,
            coefficients=np.zeros((len(forward.timeline.outputs), *initial.shape)),
        )
        state["coefficients"][0], basis = initial, self._at(nodes)
        while True:
            forward.advance(state, nodes, basis, equilibrium, scheduler.comm, scheduler.watch)
            if state["step"][0] == forward.timeline.steps:
                return state["coefficients"]
            scheduler.checkpoint()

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

    def _warn_if_unresolved(self, coefficients: Floats, forward: ForwardMap) -> list[str]:
        if self.modes == 1:
            return []
        if self.degree == 1:
            return ["at degree 1 there is no telling whether the expansion has converged. Raise method.degree."]
        squares, totals = np.einsum("omc,omc->mo", coefficients, coefficients), self.basis.degrees.sum(axis=1)
        # Two degrees, since every other one vanishes if f is even or odd in the inputs.
        tail = np.sqrt(squares[totals >= self.degree - 1].sum(axis=0) / squares[0])
        worst = int(np.argmax(tail))
        if tail[worst] <= _WORRYING_TAIL:
            return []
        return [
            f"the expansion has not converged: at t = {forward.timeline.outputs[worst]:g} its last two degrees are "
            f"{tail[worst]:.1e} of the mean. Raise method.degree, or sample if f is not smooth in the inputs."
        ]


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
