"""95% bounds on the sampling error of a mean and, for an observable, of its standard deviation at the same time.

An estimate is a sum of independent *terms*, each the sample mean of f - c, where c is a control or nothing. Its
variance is the like sum for (f - E f)^2 - (c - E c)^2. Each term gets Student's interval, widened by its skewness,
since a sample that has missed a long tail is both off and too sure of itself. The widths add in squares.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit, xlogy

from ...arrays import Floats, Ints
from ..accumulators import SampleMoments
from ..designs.samples import Samples
from ..quantiles import ValueTable
from .jumps import MISPLACED_SAMPLES, JumpFinder

# Of each side of each interval. Those of the mean and of the variance must hold together.
_CONFIDENCE = 0.9875
# w_mean and w_variance, whose jumps are those of f itself, unless they are below this share of f.
_MOMENTS, _FAINTEST_JUMP = slice(1, 3), 1e-10
_ENOUGH_FOR_A_VARIANCE = 32
# A control's variance is seldom this many times that of its samples, unless a rare event makes it.
_MOSTLY_UNSEEN = 4


@dataclass(frozen=True)
class Margins:
    """How far the truth may lie from a mean[output, quantity], and from the variance[output, observable]."""

    mean: Floats
    below: Floats
    above: Floats

    def __add__(self, other: "Margins") -> "Margins":
        """Join the margins of two independent errors."""
        return Margins(*map(np.hypot, vars(self).values(), vars(other).values()))

    def times(self, beta: Floats) -> "Margins":
        """Return the margins of beta[output, quantity] times the same."""
        square = beta[:, -self.below.shape[1] :] ** 2
        return Margins(np.abs(beta) * self.mean, square * self.below, square * self.above)

    def bound(self, variance: Floats) -> Floats:
        """Return one bound[output, quantity] for the mean and the standard deviation, given the estimated variance."""
        bound, observed = self.mean.copy(), slice(-self.below.shape[1], None)
        variance = variance[:, observed]
        low, spread, high = np.sqrt(np.maximum([variance - self.below, variance, variance + self.above], 0))
        # A variance that is further below zero than its margin allows shows that the margin is too small.
        bound[:, observed] = np.max(
            [bound[:, observed], spread - low, high - spread, np.sqrt(-variance.clip(max=0))], 0
        )
        return bound


class Term:
    """The sample mean of f - beta c at the first points of `design`.

    Args:
        moments: Any that were accumulated at those points, for their counts.
        f: The observables of single solves, and `c` those of the control, if there is one.
        beta: The fitted coefficients[output, observable]. Without them they are 1.
    """

    def __init__(
        self,
        design: Samples,
        moments: SampleMoments,
        f: ValueTable,
        c: ValueTable | None = None,
        beta: Floats | None = None,
    ) -> None:
        self._design, self._f, self._c, self._beta = design, f, c, beta
        self._counts, self._groups = moments.weight, moments.independent
        self._freedom = np.maximum(self._groups - (1 if beta is None else 2), 1)

    def guard(self, stderr: Floats, variance: Floats) -> Floats:
        """Raise stderr[output, quantity], in place, to what jumps may hide. `variance` is that of single samples."""
        if self._design.scramblings:
            jumps, _, share = self._jumps
            hidden = np.sqrt(variance.clip(0)) * share
            hidden[:, -jumps.shape[1] :] = jumps
            np.maximum(stderr, hidden * (MISPLACED_SAMPLES / self._counts[:, None]), out=stderr)
        return stderr

    def margins(self, stderr: Floats, variance: Floats, of_control: tuple[Floats, Floats] | None = None) -> Margins:
        """Return the term's margins, from its stderr and the variance of f, each as [output, quantity].

        `of_control` holds the control's variance[output, observable] in these samples, and as it is known to be.
        """
        student = stdtrit(self._freedom, _CONFIDENCE)
        mean, observed = student * stderr, slice(-self._f.observables, None)
        below, above = np.zeros((2, len(mean), self._f.observables))
        for output, count in enumerate(self._counts):
            indices, values, squares = self._samples(output)
            if len(indices) < min(count, _ENOUGH_FOR_A_VARIANCE):  # an old checkpoint holds no values of the control
                reach = mean[output, observed] = 1.5 * mean[output, observed]
                below[output] = above[output] = 2 * reach * (np.sqrt(np.abs(variance[output, observed])) + reach)
                continue
            skew = np.abs(self._error_and_skew(indices, values, count)[1])
            error, lean = self._error_and_skew(indices, squares, count)
            if self._design.scramblings:
                error = np.maximum(error, self._jumps[1][output] * MISPLACED_SAMPLES / count)
            # The weights hold the coverage for laws as skewed as the exponential, from a few dozen samples on.
            tail = skew if of_control else 1.5 * skew + 3 * skew**2
            mean[output, observed] *= 1 + skew
            below[output] = student[output] * error * (1 + (tail - lean.clip(max=0) if self._c else 0))
            above[output] = student[output] * error * (1 + tail + lean.clip(min=0))
        if of_control:
            # Samples that have missed some of the control's spread have missed as much of the rest.
            seen, known = of_control[0], np.maximum(*of_control)
            ratio, weight = known / np.maximum(seen, 1e-30 * known + 1e-300), np.ones(1)
            if self._beta is not None:  # a fitted line is the worse the further it is carried
                ratio, weight = ratio**2, np.maximum(self._beta**2, 1)
            _stretch(mean[:, observed], np.sqrt(ratio), np.sqrt(weight) * (np.sqrt(known) - np.sqrt(seen)))
            for margin in (below, above):
                _stretch(margin, ratio, weight * (known - seen))
                if self._beta is not None:
                    margin[:] = np.hypot(margin, _extrapolation(np.abs(self._beta), seen, known))
        return Margins(mean, below, above)

    def _samples(self, output: int) -> tuple[Ints, Floats, Floats]:
        """Return the points in the tables, and what each adds to the mean and the variance, as [point, observable]."""
        indices = np.flatnonzero(self._f.is_filled(output) & (self._c.is_filled(output) if self._c else True))
        f = _centred(self._f.at(output)[indices])
        c = _centred(self._c.at(output)[indices]) if self._c else np.zeros(1)
        if self._beta is not None:
            c *= self._beta[output]
        return indices, f - c, (f - c) * (f + c) * (len(f) / max(len(f) - 1, 1))

    def _error_and_skew(self, indices: Ints, values: Floats, count: float) -> tuple[Floats, Floats]:
        """Return the standard error and the skewness of a mean over `count` points, from the values at some of them."""
        deviations, share = _centred(values), len(indices) / count
        if scramblings := self._design.scramblings:
            deviations = (indices % scramblings == np.arange(scramblings)[:, None]) @ deviations
        unit = np.abs(deviations).max(axis=0) + np.finfo(float).tiny  # fourth powers of an observable may overflow
        deviations /= unit
        squares, groups = np.square(deviations), len(deviations)
        total = squares.sum(axis=0)
        error = unit * np.sqrt(total * share * groups / max(groups - 1, 1)) / len(indices)
        skew = (squares * deviations).sum(axis=0) / np.maximum(total, 1) ** 1.5
        return error, skew * (1 if scramblings else np.sqrt(share))

    @cached_property
    def _jumps(self) -> tuple[Floats, Floats, Floats]:
        """Jumps[output, observable] of the values and their squares, and f's as a share[output, 1] of its spread."""
        shape = len(self._counts), self._f.observables
        jumps, share = np.zeros((2, *shape)), np.zeros((shape[0], 1))
        finders: dict[int, JumpFinder] = {}
        for output in range(shape[0]):
            indices, values, squares = self._samples(output)
            if self._c and len(indices) < self._f.is_filled(output).sum():  # as above; f's jumps stand in
                values = _centred(self._f.at(output)[self._f.is_filled(output)])
                squares = values**2
            if len(values) < 2 * self._design.scramblings:
                continue
            if len(values) not in finders:
                finders[len(values)] = JumpFinder(self._design, len(values))
            jumps[:, output] = finders[len(values)].sizes(np.hstack([values, squares])).reshape(2, -1)
            own, floor = jumps[0, output, _MOMENTS], _FAINTEST_JUMP * np.abs(self._f.at(output)[0, :3]).max()
            share[output] = np.max(np.where(own > floor, own, 0) / (values[:, _MOMENTS].std(axis=0) + floor + 1e-300))
        return jumps[0], jumps[1], share


def _extrapolation(beta: Floats, seen: Floats, known: Floats) -> Floats:
    """Return the doubt in a variance that is beta^2 times the control's, of which the samples have `seen` little.

    The slope then rests on the few outermost samples, whose residuals it makes vanish. In a tail, f / c is typically
    the exponential of a small difference, so it is its logarithm that is unknown further out.
    """
    doubt = np.abs(xlogy(beta, beta))
    return np.asarray(doubt * (2 * beta + doubt) * (known - _MOSTLY_UNSEEN * seen).clip(min=0))


def _stretch(margin: Floats, ratio: Floats, most: Floats) -> None:
    margin += np.minimum(margin * (ratio - 1).clip(min=0), most)


def _centred(values: Floats) -> Floats:
    return np.asarray(values - values.sum(axis=0) / max(len(values), 1))
