"""The steps that a case takes on one grid: the user's or the default, and what its forcing and its stepper ask."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import ROUND_FLOOR, Context
from itertools import pairwise

from ..case import schema
from ..case.case import Case
from ..case.expression import Expression
from ..equation.forcing import Forcing, forcings_of
from ..errors import InputError
from ..models.base import Model
from ..points import InadmissiblePointsError, Points
from ..solver.forced_steps import distinct_times, ending_on_jumps, is_resolved, resolving, seeing
from ..solver.spikes import after_spikes
from ..solver.steppers import STEPPERS
from ..solver.time_scales import default_step
from ..solver.timeline import Schedule, Timeline

# The factor by which the default step for f's own relaxation may differ between releases; and that by which
# a step must exceed the default to deserve a warning.
_DRIFT_OF_A_DEFAULT, _FAR_TOO_LONG = 1.5, 5
# Adaptive steps under any forcing are at least so many, as its features are judged against their length.
_FEWEST_FORCED_STEPS = 16


class StepRules:
    """Makes and judges the timelines of a case.

    Args:
        spread: A few points from all over the inputs' laws, at which to follow what varies in t.
        finer: The rules of the grid that this one coarsens, whose findings it takes over.

    Attributes:
        default: The step for f's own relaxation and transport.
        plain: The step before any forcing or bound has shortened it.
        first: The timeline, until it is bounded or another is followed.
        telling_times: When the coefficients must be validated, beside the model's `sampled_times`.
    """

    def __init__(self, case: Case, model: Model, spread: Points, finer: "StepRules | None") -> None:
        self._case, self._is_explicit = case, STEPPERS[case.scheme.stepper].is_explicit
        self._is_given = case.time.is_given and not finer
        self._is_blind = self._is_too_long = False
        step, order, rate = case.time.step, case.scheme.order, model.relaxation_rate
        self.default = default_step(case.grid, rate, order)
        self.plain = self.default if step is None or isinstance(step, str | tuple) else step
        self.first = Timeline(case.time.outputs, self.plain, segment_duration=0.5 / rate, is_graded=order == 4)
        if isinstance(step, tuple):
            self.first = self.scheduled(step)
        else:
            self._check(self.plain)
        self.forcings: list[Forcing] = finer.forcings if finer else []
        self.telling_times: list[float] = finer.telling_times if finer else []
        if not finer:
            self._follow_forcing(model, spread)
            if not (self._is_given or self._is_explicit):
                self.first = after_spikes(self.first, model.initial.fractions(model.typical), case.grid)

    def scheduled(self, schedule: Schedule) -> Timeline:
        """The timeline of a schedule, of which what lies beyond the end does not count."""
        end = self._case.time.outputs[-1]
        schedule = tuple(pair for pair in schedule if pair[0] < end)
        starts, steps = zip(*schedule, strict=True)
        lengths = [later - start for start, later in pairwise((*starts, end))]
        if not sum(length / step for length, step in zip(lengths, steps, strict=True)) <= schema.MOST_STEPS:
            raise InputError(f"time.step: it takes more than {schema.MOST_STEPS:,} steps to reach time.end = {end:g}")
        self._check_crossing(max(map(min, lengths, steps)))
        return self.first.following(schedule)

    def limits(self) -> Timeline:
        """The longest steps that may be adaptive ones, which pass over nothing that the forcing does."""
        case, end = self._case, self._case.time.outputs[-1]
        longest = min(
            end / (_FEWEST_FORCED_STEPS if self.forcings else 1),
            case.grid.crossing_time * schema.MOST_CELLS_IN_A_STEP / 4,
        )
        for forcing in self.forcings:
            # Where it acts at other times for other inputs, a few points cannot tell when the steps may be long.
            if not forcing.is_local and case.model.values[forcing.key].variables & case.inputs.keys():
                longest = min(longest, self.default)
        plain = Timeline(case.time.outputs, longest, self.first.segment_duration, is_graded=True)
        return seeing(ending_on_jumps(plain, self.forcings), self.forcings)

    def warnings(self, timeline: Timeline) -> list[str]:
        """What the steps may miss of the coefficients and the inflow in t."""
        warnings = []
        if keys := self._keys_of(own for own in self.forcings if not own.is_whole):
            warnings.append(
                f"{keys} varies too often in t to be followed over the whole run, so the steps were judged by a busy "
                "excerpt. If it is faster elsewhere, set a shorter time.step."
            )
        judged = self.forcings if self._is_given or self._is_blind else []
        if (keys := self._keys_of(own for own in judged if not is_resolved(own, timeline))) or self._is_too_long:
            warnings.append(
                f"steps of {timeline.longest_step:.3g} do not resolve how {keys or 'the equation'} varies in t, "
                "so the answer may be wrong by more than its stated error. "
                + ("An older release chose them: run it anew." if self._is_blind else "Leave time.step out.")
            )
        return warnings

    def jumps_of(self, value: Expression) -> list[float]:
        """The times at which one of the model's values was seen to jump."""
        own = [forcing for forcing in self.forcings if self._case.model.values[forcing.key] is value]
        return [time for forcing in own for time in forcing.trace.jumps[0].tolist()]

    def could_have_chosen(self, step: float) -> bool:
        """Whether a step that the older release stored in a case may have been its default."""
        return step < _DRIFT_OF_A_DEFAULT * self.default and (
            self._is_explicit or self.default < _DRIFT_OF_A_DEFAULT * step
        )

    def as_released(self, own: Timeline, step: float) -> Timeline:
        """The timeline of a run that the older release began, whose steps were all alike and blind to jumps."""
        self._is_too_long = step > _FAR_TOO_LONG * min([own.longest_step, *dict(own.limits).values()])
        self._is_blind, self.telling_times = True, []
        return Timeline(own.outputs, step, own.segment_duration)

    def bounded(self, timeline: Timeline, bound: float, is_settled: bool) -> Timeline:
        """The timeline within an explicit stepper's `bound`. A settled one stays as it is, and the user's must."""
        given, stepper = timeline.longest_step if self._is_given else 0.0, self._case.scheme.stepper
        # Three digits are the same on any number of ranks, and can be typed back in.
        stated = float(Context(prec=3, rounding=ROUND_FLOOR).create_decimal(f"{bound:.12g}"))
        if given > bound * (1 + 1e-12):
            raise InputError(
                f"time.step: {given:g} is above the bound of {stated:g}, dw^2 / (2 (U dw + D)), under which {stepper} "
                "keeps f non-negative. Leave the step out, or use scheme.stepper = patankar2, which has no bound"
            )
        if given or is_settled or stated >= timeline.longest_step:
            return timeline
        self._check(stated, f"; that is the bound for {stepper}, so use scheme.stepper = patankar2")
        return replace(timeline, longest_step=stated)

    def _follow_forcing(self, model: Model, spread: Points) -> None:
        """End steps on the jumps in t; and unless the step is the user's, shorten it wherever the forcing asks."""
        plain, grid = self.first, self._case.grid
        self.forcings = forcings_of(model.values, grid, model.probes, spread, model.end, self.plain)
        if not self.forcings:
            return
        self.first = ending_on_jumps(plain, self.forcings)
        if self._is_given:
            return

        def rates_at(times: Sequence[float]) -> list[float]:
            try:
                return model.rates_at(times)
            except InadmissiblePointsError:  # the run names the fault when it gets there
                return [model.relaxation_rate] * len(times)

        self.first = resolving(
            self.first, self.forcings, grid, self._case.scheme.order, model.relaxation_rate, rates_at
        )
        if self.first.steps > schema.MOST_STEPS:
            keys = self._keys_of(self.forcings)
            raise InputError(
                f"time.step: it takes more than {schema.MOST_STEPS:,} steps to resolve how {keys} varies in t "
                f"up to time.end = {model.end:g}"
            )
        if self.first != plain and self._is_explicit:  # its bound must hold at all times
            times, chosen, *_ = distinct_times(self.forcings)
            self.telling_times = times[chosen].tolist()

    def _keys_of(self, forcings: Iterable[Forcing]) -> str:
        return " and ".join(sorted({self._case.model.values[forcing.key].key for forcing in forcings}))

    def _check(self, step: float, advice: str = "") -> None:
        end = self._case.time.outputs[-1]
        if end > schema.MOST_STEPS * step:
            raise InputError(
                f"time.step: {'a' if self._is_given else 'the default'} step of {step:.3g} takes more than "
                f"{schema.MOST_STEPS:,} steps to reach time.end = {end:g}{advice}"
            )
        self._check_crossing(min(step, end))

    def _check_crossing(self, step: float) -> None:
        if (cells := step / self._case.grid.crossing_time) > schema.MOST_CELLS_IN_A_STEP:
            raise InputError(
                f"time.step: agents would cross {cells:.3g} cells in one step, "
                f"and the limit is {schema.MOST_CELLS_IN_A_STEP:,}"
            )
