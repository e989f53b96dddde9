"""Chang-Cooper rates: the fractions of a cell's content that cross a face in one step.

          up[j] -->
    f[j]      |      f[j+1]          up   = dt D / dw^2 Ber(lambda)
          <-- down[j]                down = dt D / dw^2 Ber(-lambda)

Here lambda = C dw / D, and C = drift - alignment * u is the face's effective drift.
`faces` is indexed [face, column], or [face, column, lane] when lanes differ.
"""

from ...arrays import Floats
from .bernoulli import bernoulli
from .jit import inlined, kernel

# Columns of `faces`. The first two are divided by dw, the diffusion by dw^2.
DRIFT, ALIGNMENT, DIFFUSION, INVERSE_DIFFUSION = range(4)

# Keeps 0 / 0 out of the Patankar weight of an empty cell.
_EMPTY = 1e-300


@inlined
def _entry(faces: Floats, face: int, column: int, lane: int) -> float:
    if faces.ndim == 2:  # decided when compiling
        return float(faces[face, column])
    return float(faces[face, column, lane])


@inlined
def _face_rates(faces: Floats, face: int, lane: int, u: float) -> tuple[float, float]:
    # Ber(-z) = Ber(z) + z splits the pair into upwinding and a shared remainder that is 0 at D = 0.
    drift = _entry(faces, face, DRIFT, lane) - _entry(faces, face, ALIGNMENT, lane) * u
    peclet = abs(drift) * _entry(faces, face, INVERSE_DIFFUSION, lane)
    shared = _entry(faces, face, DIFFUSION, lane) * bernoulli(peclet)
    downwards = max(drift, 0.0)
    return shared + (downwards - drift), shared + downwards


@kernel
def set_rates(faces: Floats, u: Floats, dt: float, up: Floats, down: Floats) -> None:
    """The rates of a semi-implicit Euler step."""
    for face in range(up.shape[0]):
        for lane in range(up.shape[1]):
            rate_up, rate_down = _face_rates(faces, face, lane, u[lane])
            up[face, lane] = dt * rate_up
            down[face, lane] = dt * rate_down


@kernel
def blend_rates(
    faces: Floats, u: Floats, dt: float, f: Floats, stage: Floats, up: Floats, down: Floats, weight: Floats
) -> None:
    """Turn the rates at `f` into MPRK22's: out of cell i, (rate(f) f[i] / stage[i] + rate(stage)) / 2.

    `faces` and `u` belong to the stage. `weight` is scratch, one value a lane.
    """
    for lane in range(up.shape[1]):
        weight[lane] = f[0, lane] / (stage[0, lane] + _EMPTY)
    for face in range(up.shape[0]):
        for lane in range(up.shape[1]):
            rate_up, rate_down = _face_rates(faces, face, lane, u[lane])
            weight_above = f[face + 1, lane] / (stage[face + 1, lane] + _EMPTY)
            up[face, lane] = 0.5 * (up[face, lane] * weight[lane] + dt * rate_up)
            down[face, lane] = 0.5 * (down[face, lane] * weight_above + dt * rate_down)
            weight[lane] = weight_above
