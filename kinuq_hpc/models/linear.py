"""The classical Fokker-Planck equation, which relaxes to a Maxwellian:

    df/dt + w . grad_x f = div_w [(w - mean) f + temperature grad_w f].

Unless they are given, both are the moments of each sample's initial data, which the equation conserves.
"""

from ..equation.equation import Equation, Term, terms
from ..equation.function import ZERO, constant
from ..points import Points
from .base import Model


class Linear(Model):
    def equation(self, points: Points) -> Equation:
        means = self._vector("mean", points) or list(map(constant, self.initial.moments(points)[0]))
        if "temperature" in self.values:
            temperature = self._function("temperature", points, non_negative=True)
        else:
            temperature = constant(self.initial.moments(points)[1])
        drift = [[Term(w), *terms(-mean)] for w, mean in zip(self.w, means, strict=True)]
        energy = sum(((w - mean) ** 2 for w, mean in zip(self.w, means, strict=True)), ZERO) / 2
        return self._equation(points, drift, temperature, primitive=energy / temperature)
