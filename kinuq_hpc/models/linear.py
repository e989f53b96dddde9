"""The classical Fokker-Planck equation, which relaxes to a Maxwellian:

    df/dt + w df/dx = d/dw [(w - mean) f + temperature df/dw].

Unless they are given, both are the moments of each sample's initial data, which the equation conserves.
"""

from dataclasses import replace

from ..arrays import Floats
from ..equation.equation import Coefficient, Equation
from ..points import Points
from .base import Model


class Linear(Model):
    def equation(self, points: Points) -> Equation:
        mean, temperature = self._given_or_initial("mean", points), self._given_or_initial("temperature", points)

        def drift(w: Floats, time: float) -> Floats:
            return w - mean(w, time)

        def primitive(w: Floats, time: float) -> Floats:
            return drift(w, time) ** 2 / (2 * temperature(w, time))

        return replace(self._local_equation(points, drift, temperature), primitive=primitive)

    def _given_or_initial(self, key: str, points: Points) -> Coefficient:
        if key in self.values:
            return self._coefficient(key, points, non_negative=key == "temperature")
        mean, variance = self._initial_moments(points)
        return lambda w, time: mean if key == "mean" else variance
