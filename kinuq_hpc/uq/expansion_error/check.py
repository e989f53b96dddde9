"""The check of an expansion against true solves, and the errors, quantiles and Sobol indices that it supports."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ...arrays import Flags, Floats
from ..designs import Rule
from ..designs.gauss import Gauss
from ..designs.samples import latin_lattice
from ..estimators.base import HARMLESS, Estimate, SobolIndices, is_an_answer
from ..expansion import Expansion, ratio
from ..inputs import Inputs
from ..quantiles import LEVELS
from ..ranges import confined
from ..scheduler import Scheduler
from .bound import Remainder
from .points import CheckPoints, check_points, far_points
from .screen import Suspect, screen

# Solves some points under a name, and returns values[point, output, column], with NaN for a failure. Collective.
TrueSolves: TypeAlias = Callable[[str, CheckPoints], Floats]

# Shares of the spread. With a misfit beyond the first, impossible quantiles are worth true solves; beyond the others
# the polynomial's quantiles, and its Sobol indices, are left out.
_ROUGH_QUANTILES, _NO_QUANTILES, _NO_INDICES = 0.03, 0.15, 0.25
_CONVERGED, _MONOTONE = 1e-2, 1e-3
# Of a quantity's largest scale: a misfit too small to act on.
_NEGLIGIBLE = 1e-5


class Check:
    """An expansion, compared with true solves. Making it is collective, and solves them.

    Args:
        expansion: Of `values` less the first node's, with the outputs and the columns on one axis.
        values: At the nodes, as [node, output, column]. The columns are the observables, then any sketches of f.
        rules: For each germ that is not exact, the Gauss rule between whose nodes the misfit is largest.
        scales: The sizes[output, observable] that round-off is proportional to.
        solves: What the expansion has cost, which sets the number of check points.
        fewest_nodes: With fewer for any germ, the decay of the terms is not relied on.
        suspects: Places to check beside those that the expressions suggest.
    """

    def __init__(
        self,
        expansion: Expansion,
        values: Floats,
        inputs: Inputs,
        rules: Mapping[str, Gauss],
        scales: Floats,
        solves: int,
        solve: TrueSolves,
        scheduler: Scheduler,
        *,
        fewest_nodes: int = 3,
        suspects: Sequence[Suspect] = (),
    ) -> None:
        forward, world = scheduler.forward, scheduler.comm.world
        self._expansion, self._values, self._inputs, self._forward = expansion, values, inputs, forward
        self._solve, self._world, self._count = solve, world, len(forward.observables)
        discretisation = forward.discretisation
        findings = world.on_root(lambda: screen(discretisation, inputs, rules))
        self._size = self._pooled(values[0].ravel() + expansion.coefficients[0])[:, self._count :]
        self._scales = np.hstack([scales, self._size])
        floor = _NEGLIGIBLE * self._scales.max(axis=0)
        spread = self._pooled(np.sqrt((expansion.coefficients[1:] ** 2).sum(axis=0)))

        self._points = check_points(inputs, rules, solves, [*suspects, *findings.suspects], discretisation, world)
        near, is_flat = self._points.size, spread <= floor
        # Where all nodes come to one state, a rare input that comes to another makes the whole spread.
        has_collapsed = is_flat[-1] & ~is_flat.all(axis=0)
        if world.any(has_collapsed.any()) and (far := far_points(inputs, rules)).size:
            self._points += far.admissible(discretisation, world)
        self._true = solve("check", self._points)[:, :, : values.shape[2]]
        self._misfits = self._misfits_by_point()
        self._misfits[near:, ~is_flat] = np.nan  # no polynomial but a constant is meant to hold out there

        last, before = map(self._pooled, expansion.bands())
        measured = np.sqrt(np.nansum(self._misfits**2, axis=0))
        own = {name: expression.key for name, expression in discretisation.case.observables.items()}
        is_model_rough = bool(findings.rough - set(own.values()))
        is_rough = [is_model_rough or own.get(name) in findings.rough for name in forward.observables]
        nodes = min(rule.size for rule in rules.values())
        self.remainder = Remainder(
            nodes=nodes,
            spread=spread,
            last=last,
            before=before,
            measured=np.where(np.isnan(self._misfits).all(axis=0), last, measured),
            floor=floor,
            is_smooth=~np.array(is_rough + [is_model_rough] * self._size.shape[1]) & (nodes >= fewest_nodes),
        )

    @property
    def is_converged(self) -> bool:
        remainder = self.remainder
        return bool((remainder.bound <= _CONVERGED * remainder.spread + remainder.floor).all())

    def solve_quantiles(self, rule: Rule) -> Floats | None:
        """Return quantiles[output, observable, level] where true solves give better ones, else NaN. Collective.

        If an observable is monotone in the only germ, its quantiles are its values at the germ's.
        """
        if len(self._inputs.germs) > 1:
            return None
        ((name, law),) = self._inputs.germs.items()
        nodes = rule.take(range(rule.size)).values[name]  # of the input, which rises with its germ
        known = [(nodes, self._values), (self._points.take(range(self._points.size)).values[name], self._true)]
        wanted = self.remainder.exceeds(_ROUGH_QUANTILES)[:, : self._count] & self._is_monotone(known)
        if wanted.any():
            wanted &= self.remainder.exceeds(_NO_QUANTILES)[:, : self._count] | self._leaves_range()
        quantiles = np.full((*wanted.shape, len(LEVELS)), np.nan)
        points = CheckPoints(self._inputs, {name: law.quantile(LEVELS)}, np.zeros(len(LEVELS)))
        if wanted.any() and points.admissible(self._forward.discretisation, self._world).size == points.size:
            found = self._solve("quantile", points)
            wanted &= self._is_monotone([*known, (points.take(range(points.size)).values[name], found)])
            quantiles[wanted] = np.sort(np.moveaxis(found[:, :, : self._count], 0, 2)[wanted])
        return quantiles

    def amend(self, estimate: Estimate, solved_quantiles: Floats | None, remedy: str) -> None:
        """Give `estimate` its bound, raise its `error` where the check fails, and leave out what is not supported."""
        remainder, first, count = self.remainder, self._forward.first_observable, self._count
        bound, fails = remainder.bound, remainder.fails
        assert estimate.bound is not None
        # Weights of both signs give a variance that is not the expansion's.
        gap = np.abs(np.sqrt(np.maximum(estimate.variance[:, first:], 0)) - remainder.spread[:, :count])
        estimate.bound[:, first:] = bound[:, :count] + gap
        if self._size.size:
            estimate.bound[:, :first] = self._over_fields(bound[:, count:], estimate)
        if estimate.error is not None and fails.any():
            shown = np.where(fails, remainder.measured, 0.0)
            estimate.error[:, first:] = np.maximum(estimate.error[:, first:], shown[:, :count])
            if self._size.size:
                in_fields = self._over_fields(shown[:, count:], estimate)
                estimate.error[:, :first] = np.maximum(estimate.error[:, :first], in_fields)
        # The cells cause a ripple as an input moves f across them, which is harmless even if it is the whole spread.
        matters = remainder.misfit > HARMLESS * self._scales
        is_told = matters & np.append(is_an_answer(self._forward), [True] * self._size.shape[1]).astype(bool)
        if (fails & is_told).any():
            estimate.warnings.append(
                f"{self._failure(fails & is_told)}, so the nodes miss a feature. "
                f"The errors allow for what was seen of it. {remedy}."
            )

        assert estimate.quantiles is not None
        no_quantiles, no_indices = (remainder.exceeds(share)[:, :count] for share in (_NO_QUANTILES, _NO_INDICES))
        quantiles = np.where((no_quantiles & matters[:, :count])[:, :, None], np.nan, estimate.quantiles)
        if solved_quantiles is not None:
            quantiles = np.where(np.isnan(solved_quantiles), quantiles, solved_quantiles)
        seen = np.concatenate([self._true, self._values]) if estimate.expansion is None else self._true
        estimate.quantiles = confined(quantiles, seen[:, :, :count], self._forward, self._inputs)
        left_out = {"quantiles": np.isnan(quantiles).any(axis=2)}
        if estimate.sobol and len(self._inputs.laws) > 1:
            indices = estimate.sobol.first, estimate.sobol.total
            estimate.sobol = SobolIndices(*(np.where(no_indices[:, :, None], np.nan, own) for own in indices))
            left_out["Sobol indices"] = no_indices
        left_out = {what: at & is_told[:, :count] for what, at in left_out.items()}
        if parts := [f"the {what} of {self._names(at)}" for what, at in left_out.items() if at.any()]:
            cause = "are left out at the times when the expansion is too far from converged to give them"
            estimate.warnings.append(f"{' and '.join(parts)} {cause}. {remedy}.")

    def _misfits_by_point(self) -> Floats:
        """Return the parts[point, output, quantity] of the misfit, which are NaN where a solve has failed."""
        fitted = self._values[0] + self._expansion.at(self._points.germs).reshape(self._true.shape)
        return self._pooled(np.sqrt(self._points.shares)[:, None, None] * np.abs(self._true - fitted))

    def _pooled(self, sizes: Floats) -> Floats:
        """Shape the columns' sizes as [..., output, quantity], where the last quantity is f if there are sketches."""
        sizes = sizes.reshape(self._values.shape[1:]) if sizes.ndim == 1 else sizes
        observables, sketches = sizes[..., : self._count], sizes[..., self._count :]
        if not sketches.shape[-1]:
            return observables
        return np.concatenate([observables, np.sqrt((sketches**2).mean(axis=-1, keepdims=True))], axis=-1)

    def _over_fields(self, sizes: Floats, estimate: Estimate) -> Floats:
        """Spread sizes[output, 1] of f's sketches over the cells: as f's deviation lies, and any excess as its mean."""
        first, spread = self._forward.first_observable, self.remainder.spread[:, self._count :]
        excess = np.maximum(sizes - spread, 0) / np.maximum(self._size, np.finfo(float).tiny)
        fields = np.sqrt(np.abs(estimate.variance[:, :first]))
        fields *= np.where(sizes > 0, ratio(sizes, spread), 0.0)
        fields += excess * np.abs(estimate.mean[:, :first])
        return np.asarray(fields)

    def _leaves_range(self) -> Flags:
        """Say where the polynomial's quantiles are impossible, as [output, observable]."""
        values = self._values[0] + self._expansion.at(latin_lattice(self._inputs.germs, size=201)).reshape(
            -1, *self._values.shape[1:]
        )
        quantiles = np.moveaxis(np.quantile(values[:, :, : self._count], LEVELS, axis=0), 0, 2)
        excess = np.abs(confined(quantiles, self._true[:, :, : self._count], self._forward, self._inputs) - quantiles)
        return np.asarray(excess.max(axis=2) > self.remainder.floor[: self._count])

    def _is_monotone(self, known: list[tuple[Floats, Floats]]) -> Flags:
        """Judge each [output, observable] by pairs of an input[point] and the values[point, output, column] there."""
        order = np.argsort(np.concatenate([where for where, _ in known]))
        ordered = np.concatenate([values[:, :, : self._count] for _, values in known])[order]
        steps, slack = np.diff(ordered, axis=0), _MONOTONE * np.ptp(ordered, axis=0)
        return np.asarray((steps >= -slack).all(axis=0) | (steps <= slack).all(axis=0))

    def _names(self, chosen: Flags) -> str:
        return ", ".join(itertools.compress([*self._forward.observables, "f"], chosen.any(axis=0)))

    def _failure(self, fails: Flags) -> str:
        remainder = self.remainder
        surprise = np.where(fails, 2 - ratio(remainder.floor, remainder.measured), 0)
        output, quantity = np.unravel_index(np.argmax(surprise.round(9)), surprise.shape)
        point = self._points.take(np.array([np.nanargmax(self._misfits[:, output, quantity])]))
        place = ", ".join(f"{name} = {column[0]:.4g}" for name, column in point.values.items())
        return f"a further solve, at {place}, is far from the expansion of {self._names(fails)}"
