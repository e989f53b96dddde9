"""A model with moments that no built-in one has:  B = gain (E[w^2] - 1) w + push K * (integral of cos(w) f)."""

import numpy as np

from kinuq_hpc.case import schema
from kinuq_hpc.equation.equation import Moment, terms
from kinuq_hpc.equation.function import apply
from kinuq_hpc.equation.spatial_kernel import averaging_kernel, integrating_kernel
from kinuq_hpc.models import MODELS
from kinuq_hpc.models.base import Model


class Thermostat(Model):
    def equation(self, points):
        (w,), gain, kernel = self.w, self._function("gain", points), self.values.get("kernel")
        energy = Moment(w**2, averaging_kernel(kernel, points, self.grid), is_normalised=True)
        drift = [*terms(gain, w, energy), *terms(gain, -w)]
        if "push" in self.values:
            wave = Moment(apply(np.cos, w), integrating_kernel(kernel, points, self.grid))
            drift += terms(self._function("push", points), moment=wave)
        return self._equation(points, [drift], self._function("diffusion", points, non_negative=True))


def thermostat(monkeypatch, **keys):
    """Registers the model for one test, and returns the change that makes it the case's."""
    swarming, optional = schema.MODELS["swarming"], schema.MODELS["custom"]["drift"]
    declared = {name: key for name, key in swarming.items() if name != "alpha"}
    monkeypatch.setitem(schema.MODELS, "thermostat", {"gain": swarming["alpha"], "push": optional, **declared})
    monkeypatch.setitem(MODELS, "thermostat", Thermostat)
    return {"model": {"name": "thermostat", "gain": 1, "diffusion": 0.5, "initial": "exp(-w**2)", **keys}}
