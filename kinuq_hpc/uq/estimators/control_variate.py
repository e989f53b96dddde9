"""Control variates with estimated coefficients (Dimarco and Pareschi, arXiv:1810.10844).

A control is the equilibrium, whose moments cost no solves, or the same model on a coarser grid, whose moments come
from many more samples of their own.

The estimator is  mean(f) - beta (mean(c) - E[c]),  with beta estimated for each quantity.

With A, B and C the variances of the sample means of f, g = f - c and c, its own variance is

    (1 - beta) A + beta B - beta (1 - beta) C,

which loses no digits near beta = 0 (Monte Carlo) or beta = 1 (M3C), and is least at (A + C - B) / (2 C).

That optimum is unsafe where c is all but zero in every sample and E[c] is not, as in the tail of a peak that moves.
So each beta is drawn towards the optimum of f as a whole, by as much as its own noise outweighs its gain.

Sobol points leave an error that comes from the rough parts of f and c, for which another beta is best. Only the few
scramblings show that one. A cell's is drawn towards their optimum for all of f, and an observable's towards the beta
that suits the points one by one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ...forward_map.ensemble import Ensemble
from ...forward_map.map import ForwardMap
from ...parallel.communicator import Communicator
from ..accumulators import SampleMoments
from ..designs.samples import Samples
from ..inputs import Inputs
from ..quantiles import KnownQuantiles, ValueTable
from ..scheduler import Recorder, SampleSet, Scheduler
from .base import Estimate, warn_if_negative
from .bounds import Margins, Term
from .equilibrium import Equilibrium, by_quadrature, by_sampling
from .sampler import Sampler, Stream
from .unseen import UnseenEvents, departure

# A control whose standard error is a smaller share of its scale is mostly round-off.
_FAINTEST_CONTROL = 1e-9
# The share of its terms that cancellation can leave of the variance above.
_CANCELLATION = 1e-12
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Statistics:
    """The statistics of an estimate or of a control, each as [output, quantity]."""

    mean: Floats
    variance: Floats
    error: Floats  # of `mean`


@dataclass(frozen=True)
class Controlled(Statistics):
    bound: Floats


@dataclass(frozen=True)
class Control:
    """The sample moments of c and of g, and what is known of c from this many `samples`, which may be infinite."""

    c: SampleMoments
    g: SampleMoments
    known: Statistics
    margins: Margins  # of `known`
    quantiles: KnownQuantiles
    samples: float


class _Variances(NamedTuple):
    """A, B and C above, and the degrees of freedom that a fit to them leaves."""

    of_f: Floats
    of_g: Floats
    of_c: Floats
    freedom: Floats

    def covariance(self) -> Floats:
        return (self.of_f + self.of_c - self.of_g) / 2

    def of_estimate(self, beta: Floats) -> Floats:
        terms = (1 - beta) * self.of_f, beta * self.of_g, -beta * (1 - beta) * self.of_c
        return np.asarray(np.maximum(sum(terms), _CANCELLATION * sum(map(np.abs, terms))) * (1 + 1 / self.freedom))


def controlled(
    design: Samples, f: SampleMoments, values: ValueTable, control: Control, scales: Floats, forward: ForwardMap
) -> Controlled:
    known, g, c = control.known, control.g, control.c
    floor, noise_of_known = (_FAINTEST_CONTROL * scales) ** 2 + _TINY, np.isfinite(control.samples) * known.error**2

    def fit(variances: _Variances, spread: Floats, prior: Floats) -> tuple[Floats, Floats]:
        """Return beta, and what its noise adds to the squared error. `spread` is the variance of mean(c) - E[c]."""
        resolved = spread + floor
        change = (variances.covariance() - prior * spread) / resolved
        gain = change**2 * resolved
        noise = variances.of_estimate(prior + change) / (variances.freedom * resolved) * (c.mean - known.mean) ** 2
        trust = gain / (gain + noise + _TINY)
        return prior + trust * change, trust**2 * noise

    weight, freedom = f.weight[:, None], np.maximum(f.independent - 2, 1)
    fitted = _Variances(f.variance() / weight, g.variance() / weight, c.variance() / weight, np.maximum(weight - 2, 1))
    spread = fitted.of_c + noise_of_known * ((fitted.of_c + floor) / (c.error_squared() + floor))
    beta, noise = fit(fitted, spread, _pooled(fitted.covariance(), spread, scales[:, 0], forward))
    if f.counts.size:
        fitted = _Variances(f.scatter(), g.scatter(), c.scatter(), freedom)
        spread = fitted.of_c + noise_of_known
        beta[:, : forward.first_observable] = _pooled(fitted.covariance(), spread, scales[:, 0], forward)
        beta, noise = fit(fitted, spread, beta)
        noise += fitted.of_estimate(beta) / freedom  # cells vary together, so even their pooled beta is this noisy
    actual = _Variances(f.error_squared(), g.error_squared(), c.error_squared(), freedom)
    observed = slice(forward.first_observable, None)
    term = Term(design, f, values, control.quantiles.table, beta[:, observed])
    single = _Variances(f.variance(), g.variance(), c.variance(), freedom)
    error = term.guard(np.sqrt(actual.of_estimate(beta) + noise), single.of_estimate(beta))
    variance = single.of_f + beta**2 * (known.variance - single.of_c)
    of_control = single.of_c[:, observed], known.variance[:, observed]
    # The solves' own values of c may show what its other samples have missed.
    share = weight / (weight + control.samples)
    excess = 2 * (share * (single.of_c - known.variance))[:, observed].clip(min=0)
    of_known = control.margins + Margins(2 * share * np.abs(c.mean - known.mean), np.zeros_like(excess), excess)
    return Controlled(
        mean=(1 - beta) * f.mean + beta * (g.mean + known.mean),
        variance=variance,
        error=np.hypot(error, beta * known.error),
        bound=(term.margins(error, variance, of_control) + of_known.times(beta)).bound(variance),
    )


def _pooled(covariance: Floats, spread: Floats, peak: Floats, forward: ForwardMap) -> Floats:
    """Return the one beta for all cells of an output, or 0 if the control does not vary."""
    covariance, spread = forward.mean_over_cells(covariance), forward.mean_over_cells(spread)
    is_resolved = spread > (_FAINTEST_CONTROL * 1e-4 * peak) ** 2
    return np.asarray(covariance / np.where(is_resolved, spread, np.inf))[:, None]


def blended(estimates: list[Controlled]) -> Controlled:
    """Take nearly the best estimate for each quantity. Their errors may go together, so those add as they are."""
    errors = np.array([estimate.error for estimate in estimates]) + _TINY
    weights = (errors.min(axis=0) / errors) ** 4
    weights /= weights.sum(axis=0)
    return Controlled(*np.einsum("eoq,esoq->soq", weights, [list(vars(estimate).values()) for estimate in estimates]))


class ControlVariate(Sampler):
    peak_arrays = 33
    sample_moments = 3

    def __init__(
        self,
        inputs: Inputs,
        controls: Sequence[str],
        equilibrium_samples: int = 0,
        coarsening: int = 0,
        coarse_ratio: int = 0,
        **keys: Any,
    ) -> None:
        if coarsening:
            self.peak_arrays, self.sample_moments = 50, 6
        super().__init__(inputs, **keys)
        self._names, self._equilibrium_samples = controls, equilibrium_samples
        self._coarsening, self._coarse_ratio = coarsening, coarse_ratio if inputs.germs else 1
        self._uses_equilibrium = "equilibrium" in controls
        self._control_ratios = [1] * len(controls) + [self._coarse_ratio] * bool(coarsening)
        self._equilibrium: Equilibrium | None = None

    def prepare(self, forward: ForwardMap, comm: Communicator) -> None:
        super().prepare(forward, comm)
        if self._equilibrium_samples:
            design = self._samples(self._equilibrium_samples, Stream.EQUILIBRIUM, "equilibrium sample")
            self._equilibrium = by_sampling(forward, comm, design, self._parts)
        elif "equilibrium" in self._names:
            self._equilibrium = by_quadrature(forward, comm, self._inputs, self._parts)

    def _sample_sets(self, counts: Sequence[int]) -> list[SampleSet]:
        if not self._coarsening:
            return super()._sample_sets(counts)
        cheap = self._cheap_design(counts[0])
        return [
            SampleSet("main", self.design, counts[0], (1, self._coarsening)),
            SampleSet("coarse", cheap, cheap.size, (self._coarsening,)),
        ]

    def _cheap_design(self, solves: int) -> Samples:
        return self._samples(self._coarse_ratio * solves, Stream.COARSE, "coarse sample")

    def _accumulate(self, scheduler: Scheduler) -> list[Recorder]:
        """Keep the moments of f, and of c and f - c for each control c, all on the case's own grid."""
        self._forward = scheduler.forward
        self._f, self._values = self._moments(scheduler, "f"), self._table(scheduler, "values")
        self._controls = {
            name: (self._moments(scheduler, name), self._moments(scheduler, f"less_{name}")) for name in self._names
        }
        self._control_values = {name: self._table(scheduler, f"{name}_values") for name in self._names}
        if not self._coarsening:
            return [self._record]
        self._cheap = self._moments(scheduler, "cheap")
        self._cheap_values = self._table(scheduler, "cheap_values", self._coarse_ratio)
        return [self._record, self._record_cheap]

    def _record(self, output: int, fine: Ensemble, *coarse: Ensemble) -> None:
        f = fine.quantities(output)
        self._f.record(output, f, fine.points)
        self._values.add(output, fine.points.indices, f)
        for name, (of_c, of_g) in self._controls.items():
            c = fine.equilibrium(output) if name == "equilibrium" else self._refined(output, *coarse)
            of_c.record(output, c, fine.points)
            of_g.record(output, f - c, fine.points)
            self._control_values[name].add(output, fine.points.indices, c)

    def _record_cheap(self, output: int, coarse: Ensemble) -> None:
        c = self._refined(output, coarse)
        self._cheap.record(output, c, coarse.points)
        self._cheap_values.add(output, coarse.points.indices, c)

    def _refined(self, output: int, coarse: Ensemble) -> Floats:
        return self._forward.refined(coarse.quantities(output), self._forward.coarser(self._coarsening))

    def _statistics(self, forward: ForwardMap) -> tuple[Estimate, list[Floats]]:
        exact, scales = self._equilibrium, forward.scales(self._f.mean)
        controls = [self._control(name) for name in self._controls]
        best = blended([controlled(self.design, self._f, self._values, own, scales, forward) for own in controls])
        estimate = Estimate(best.mean, best.variance, best.error, self._f.weight.astype(int), bound=best.bound)
        known = [control.quantiles for control in controls]
        estimate.quantiles, _ = self._values.sharpened_quantiles(known, scales[:, forward.first_observable :])
        if exact:
            estimate.warnings += exact.warnings + exact.warn_if_quadrature_dominates(best.mean, best.error, forward)
        estimate.warnings += warn_if_negative(estimate, forward, "sampling error takes")
        return estimate, [best.error]

    def _departure(self, events: UnseenEvents, estimate: Estimate) -> Floats:
        """Take the worse of beta = 0 and beta = 1, since the samples could not fit it to the events."""
        of_f = departure(events.f, self._f.mean, self._f.variance())
        if not events.f_inf:
            return of_f
        f_inf, _ = self._controls["equilibrium"]
        return np.maximum(np.abs(of_f), np.abs(of_f - departure(events.f_inf, f_inf.mean, f_inf.variance())))

    def _control(self, name: str) -> Control:
        table, worths = self._control_values[name], self.design.worth(self._values.counts())
        if name == "coarse":
            design, cheap = self._cheap_design(self.design.size), self._cheap_values
            term, variance = Term(design, self._cheap, cheap), self._cheap.variance()
            known = Statistics(self._cheap.mean, variance, term.guard(np.sqrt(self._cheap.error_squared()), variance))
            quantiles = KnownQuantiles(table, cheap.quantiles(), worths / np.maximum(design.worth(cheap.counts()), 1))
            return Control(
                *self._controls[name], known, term.margins(known.error, variance), quantiles, self._cheap.weight[0]
            )
        exact, outputs = self._equilibrium, range(len(self._f.mean))
        assert exact
        packed = np.array([exact.mean, exact.variance, exact.error])
        known = Statistics(*np.stack([self._forward.equilibria.unpack(packed, output) for output in outputs], axis=1))
        margins, quantiles = exact.margins(self._forward), exact.as_control(table, worths, self._forward)
        return Control(*self._controls[name], known, margins, quantiles, exact.samples)
