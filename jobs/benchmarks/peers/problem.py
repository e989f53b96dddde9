"""The problem that every solver gets: two bumps under  df/dt + w df/dx = d/dw (w f + D df/dw),  to t = 6.

It is swarming with alpha = 0 and a constant kernel, whose mean velocity stays 0. Our scheme computes that velocity at
each stage all the same; py-pde and FiPy are given the linear equation.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from kinuq_hpc.arrays import Floats
from kinuq_hpc.grid import Axis
from tests.exact import Bump, kinetic_solution

LENGTH, FASTEST, DIFFUSION, END = 10.0, 4.0, 0.2, 6.0
BUMPS = Bump(0.5, 5, 1.5, 1 / 16, 1 / 4), Bump(0.5, 5, -1.5, 1 / 16, 1 / 4)

# Ready to be timed. It returns f[x, w] at the end.
Solve: TypeAlias = Callable[[], Floats]


class Setting(NamedTuple):
    x_cells: int
    w_cells: int
    steps: int

    def __str__(self) -> str:
        return f"{self.x_cells} x {self.w_cells}, {self.steps} steps"

    @property
    def dt(self) -> float:
        return END / self.steps

    @property
    def x(self) -> Floats:
        return Axis(0, LENGTH, self.x_cells).centres

    @property
    def w(self) -> Floats:
        return Axis(-FASTEST, FASTEST, self.w_cells).centres

    def exact(self, time: float) -> Floats:
        return kinetic_solution(BUMPS, DIFFUSION, time, self.x, self.w, LENGTH)

    def error(self, f: Floats) -> float:
        """In L1, where f has unit mass."""
        return float(np.abs(f - self.exact(END)).mean() * LENGTH * 2 * FASTEST)
