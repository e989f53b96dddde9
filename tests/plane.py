"""Small cases with two velocities, and with boundaries."""

import numpy as np

from .support import solve, uniform

PLANE = {
    "model": {
        "name": "swarming",
        "alpha": 1,
        "diffusion": "0.3 + 0.1*theta",
        "kernel": "exp(-r**2/2)",
        "initial": "(2 + cos(pi*x1/2) + sin(pi*x2/1.5)/2) * exp(-2*(w1 - 0.5)**2 - (w2 + 0.3 + 0.1*theta)**2)",
    },
    "random": {"theta": uniform()},
    "grid": {
        "x1": {"min": 0, "max": 4, "cells": 7},
        "x2": {"min": 0, "max": 3, "cells": 5},
        "w1": {"min": -3, "max": 3, "cells": 10},
        "w2": {"min": -3, "max": 3, "cells": 9},
    },
    "time": {"end": 0.6, "outputs": [0.25]},
    "method": {"name": "collocation", "nodes": 2},
    "observables": {"spin": "x1*w2 - x2*w1", "right": "theta * (w1 > 0)"},
}
CERTAIN = {"random": {}, "observables": {}}
WALLS = {"grid.x1.boundary": "reflecting", "grid.x2.boundary": "reflecting"}
OPEN = {
    "grid.x1.boundary": ["inflow", "reflecting"],
    "grid.x2.boundary": "inflow",
    "model.inflow": "0.03 * (2 + theta + sin(3*t + x1 + x2)) * exp(-w1**2 - w2**2)",
}


def planar(*changes, **options):
    return solve(PLANE, *changes, **options)


def axis(low, high, cells, **more):
    return {"min": low, "max": high, "cells": cells, **more}


def mass_of(f, *axes):
    return f.sum(axis=tuple(range(-len(axes), 0))) * np.prod([centres[1] - centres[0] for centres in axes])
