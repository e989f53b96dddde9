"""The equilibrium f_inf of each point, which costs no solve and so makes a control variate."""

import numpy as np

from ..arrays import Floats
from ..points import Points, require_finite
from .discretisation import Discretisation


class Equilibria:
    """The quantities of f_inf, packed into `size` values so that what does not change with x or t is stored once.

    They are its profile in w, one cell of each field, and the observables at each output where they differ.
    """

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation, observables = discretisation, discretisation.observables
        self._times = discretisation.timeline.outputs[: None if observables.depend_on_time else 1]
        self._first_field = 0 if discretisation.case.store == "f" else discretisation.grid.w_cells  # f is the profile
        self._first_observable = self._first_field + discretisation.fields.packed_size
        self.size = self._first_observable + len(self._times) * len(observables.names)

    def at(self, points: Points) -> Floats:
        """Return the packed values[point, value]."""
        f, measure = self._discretisation.equilibrium(points)
        parts = f[: self._first_field, :, 0].T, self._discretisation.fields.pack(f)
        packed: Floats = np.concatenate([*parts, *(measure(f, time) for time in self._times)], axis=1)
        require_finite(packed, points, "the equilibrium or one of its observables")
        return packed

    def profile(self, packed: Floats) -> Floats:
        """Take f_inf[..., velocity] out of packed[..., value]."""
        return packed[..., : self._discretisation.grid.w_cells]

    def unpack(self, packed: Floats, output: int) -> Floats:
        """Turn packed[..., value] into the quantities[..., quantity] at one output."""
        fields, count = self._discretisation.fields, len(self._discretisation.observables.names)
        quantities = np.empty((*packed.shape[:-1], fields.size + count))
        first = self._first_observable + count * min(output, len(self._times) - 1)
        fields.unpack(packed[..., self._first_field :], quantities)
        quantities[..., fields.size :] = packed[..., first : first + count]
        return quantities
