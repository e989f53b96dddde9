"""The default path through PETSc, as a run takes it from one output to the next."""

import atexit
from functools import partial

import numpy as np

from ..step import advance, swarm
from .problem import DIFFUSION, FASTEST, Setting, Solve


def prepare(setting: Setting) -> Solve:
    velocities = {"min": -FASTEST, "max": FASTEST, "cells": setting.w_cells}
    model = {"model.diffusion": DIFFUSION, "model.kernel": 1}
    _, batch, solver = swarm({"grid.x.cells": setting.x_cells, "grid.w": velocities, **model})
    atexit.register(solver.close)
    return partial(advance, solver, batch, np.ascontiguousarray(setting.exact(0).T[:, None]), setting.dt, setting.steps)
