"""What opinions and wealth have in common. Agents meet in pairs and move towards each other, with noise:

    df/dt + w df/dx = d/dw [B f + d/dw (sigma2 / 2 * noise(w) f)],

    B = integral of P(w, ws) (w - ws) f(xs, ws) dws dxs.

A symmetric P conserves the mean m. If P is also constant, B = P (w - m) and the steady state is known.
"""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

from ..arrays import Floats
from ..case.expression import Expression
from ..equation.equation import Equation, terms
from ..equation.function import apply, constant
from ..errors import InputError
from ..points import Points
from .base import Model
from .pairs import PARTNER, PairTerms, is_attractive, is_symmetric, with_mean_held


class Exchange(Model):
    # The range of w, and its name for messages.
    bounds: ClassVar[tuple[float, float]]
    range_in_words: ClassVar[str]

    @staticmethod
    @abstractmethod
    def noise(w: Floats) -> Floats: ...

    @staticmethod
    @abstractmethod
    def primitive(w: Floats, mean: Floats) -> Floats:
        """An antiderivative of (w - mean) / noise(w)."""

    def equation(self, points: Points) -> Equation:
        self._check_range()
        (w,), sigma2 = self.w, self._function("sigma2", points, non_negative=True)
        diffusion, interaction = sigma2 / 2 * apply(self.noise, w), self.values["interaction"]
        if interaction.variables & {"w", "x", *PARTNER} or not self.grid.is_periodic:
            pairs = self._pairs  # first, since it refuses a grid that is too large to look at
            for time in self.sampled_times:
                is_attractive(interaction, points, self.grid, time, insist=True)
            equation = pairs.added_to(self._equation(points, [[]], diffusion), points)
            if not self.grid.is_periodic:  # a boundary changes the mean
                return equation
            return with_mean_held(self, equation, points, is_symmetric(interaction, points, self.grid))

        rate, mean = self._function("interaction", points, non_negative=True), constant(self.initial.moments(points)[0])
        primitive = 2 * rate / sigma2 * apply(self.primitive, w, mean)
        return self._equation(points, [terms(rate, w - mean)], diffusion, primitive)

    @property
    def truncated_ends(self) -> tuple[bool, bool]:
        return self.grid.w.min > self.bounds[0], self.grid.w.max < self.bounds[1]

    @cached_property
    def _pairs(self) -> PairTerms:
        noise = Expression.parse(self.noise, "model.sigma2", ["w"])
        everyone = Expression.parse(1, "model.kernel", ())
        return PairTerms(self.mass, self.values["interaction"], None, everyone, noise, self.typical.values)

    def _check_range(self) -> None:
        for key, end, bound in zip(("min", "max"), (self.grid.w.min, self.grid.w.max), self.bounds, strict=True):
            if not self.bounds[0] <= end <= self.bounds[1]:
                raise InputError(
                    f"grid.w.{key}: {self.range_in_words}, but the grid reaches {end:g}. "
                    f"Use {key} = {bound:g}, or the custom model for another range"
                )
