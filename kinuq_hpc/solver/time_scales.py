"""How fast an equation changes f, judged from its coefficients alone."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..equation.equation import Equation
from ..grid import Grid
from ..scheme import Scheme
from .equilibrium import SteadyStates
from .kernels.coefficients import DIFFUSION, DRIFT
from .tables import tabulate

# A fixed count makes the rate, and so the default step's ratio to dw, the same on every finer grid.
_CELLS = 32
_AT_THE_FACES = Scheme("central", "midpoint", "", "")


def relaxation_rate(equation: Equation, grid: Grid, time: float, f: Floats) -> float:
    """For one sample f[w, x], the fastest of three rates at which a bump at its mean changes, narrow or as wide.

    The drift squeezes it, or carries it over a quarter of the grid; or the diffusion spreads it as far.
    """
    mean = np.average(grid.w.centres, weights=f.sum(axis=1))
    spread = np.average((grid.w.centres - mean) ** 2, weights=f.sum(axis=1)) ** 0.5
    grid = replace(grid, w=replace(grid.w, cells=min(grid.w.cells, _CELLS)))
    tables = tabulate(equation, grid, _AT_THE_FACES, time)
    if coupling := tables.coupling:
        crowding = _crowding(f.sum(axis=0), coupling.kernel[0], grid.is_periodic)
        tables = replace(tables, coupling=replace(coupling, strength=coupling.strength * crowding))
    states, faces, quarter = SteadyStates(tables, grid, _AT_THE_FACES), tables.faces[:, :, 0], grid.w.cells / 4
    rates = []
    for width in (spread, 0.0):
        shares = np.exp(-(((states.centres - mean) / (width + grid.w.spacing)) ** 2) / 2)
        shares /= shares.sum()
        drift = states.drift(shares) - states.local_drift + faces[:, DRIFT]
        on_faces = (shares[:-1] + shares[1:]) / 2
        rates += [
            (np.abs(np.diff(drift, axis=0)) * shares[1:-1]).sum(axis=0),
            (np.abs(drift) * on_faces).sum(axis=0) / quarter,
            (faces[:, DIFFUSION] * on_faces).sum(axis=0) / quarter**2,
        ]
    return float(np.max(rates))


def _crowding(density: Floats, kernel: Floats, is_periodic: bool) -> float:
    """The most agents that anyone sees, over those seen when they are spread evenly."""
    density = density if is_periodic or len(density) == 1 else np.concatenate([density, density[::-1]])
    cells = np.arange(len(density))
    weights = np.pad(kernel, (0, len(density)))[np.minimum(cells, len(density) - cells)]
    seen = np.fft.irfft(np.fft.rfft(density) * np.fft.rfft(weights), len(density))
    return float(seen.max() / seen.mean()) if weights.any() else 1.0
