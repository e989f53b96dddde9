"""Chang-Cooper rates: the fractions of a cell's content that cross a face in one step.

          up[j] -->
    f[j]      |      f[j+1]          up   = dt D / dw^2 Ber(lambda)
          <-- down[j]                down = dt D / dw^2 Ber(-lambda)

Here lambda = C dw / D, and C = drift - alignment * u is the face's effective drift.

`faces` is indexed [face, column], or [face, column, lane] when lanes differ. Where D does not
depend on w, lambda = a[face] - b[lane] and the exponentials leave the inner loop. The caller asks
for that by passing scratch for b and exp(-b) as `factors[2, lane]`, and otherwise passes None.
numba settles both choices when it compiles.
"""

import math

from ...arrays import Floats
from .bernoulli import SERIES_RADIUS, bernoulli, bernoulli_series
from .coefficients import ALIGNMENT, DIFFUSION, DRIFT, INVERSE_DIFFUSION
from .jit import inlined

# With `factors`, these take the place of the columns that are no longer needed.
PECLET_AT_REST, EXP_PECLET_AT_REST, PECLET_PER_VELOCITY = DRIFT, ALIGNMENT, INVERSE_DIFFUSION

# Added to f wherever an empty cell would give 0 / 0.
EMPTY = 1e-300


@inlined
def rates_per_time(drift: float, diffusion: float, inverse_diffusion: float) -> tuple[float, float]:
    """Ber(-z) = Ber(z) + z splits the pair into upwinding and a shared remainder that is 0 at D = 0."""
    shared = diffusion * bernoulli(abs(drift) * inverse_diffusion)
    downwards = max(drift, 0.0)
    return shared + (downwards - drift), shared + downwards


@inlined
def _entry(faces: Floats, face: int, column: int, lane: int) -> float:
    if faces.ndim == 2:
        return float(faces[face, column])
    return float(faces[face, column, lane])


@inlined
def _set_factors(faces: Floats, u: Floats, factors: Floats | None) -> tuple[float, float]:
    """Returns the range of a[face] in which some lane's lambda is small enough to need the series."""
    low, high = math.inf, -math.inf
    if factors is not None:
        for lane in range(u.size):
            b = _entry(faces, 0, PECLET_PER_VELOCITY, lane) * u[lane]
            factors[0, lane], factors[1, lane] = b, math.exp(-b)
            low, high = min(low, b - SERIES_RADIUS), max(high, b + SERIES_RADIUS)
    return low, high


@inlined
def _face_rates(
    faces: Floats, u: Floats, factors: Floats | None, may_cancel: bool, dt: float, face: int, lane: int
) -> tuple[float, float]:
    if factors is not None:
        peclet = _entry(faces, face, PECLET_AT_REST, lane) - factors[0, lane]
        exponential = _entry(faces, face, EXP_PECLET_AT_REST, lane) * factors[1, lane]
        up = peclet / (exponential - 1)
        if may_cancel:
            series = bernoulli_series(peclet)
            up = series if abs(peclet) < SERIES_RADIUS else up
        up *= dt * _entry(faces, 0, DIFFUSION, lane)
        return up, up * exponential
    drift = _entry(faces, face, DRIFT, lane) - _entry(faces, face, ALIGNMENT, lane) * u[lane]
    up, down = rates_per_time(drift, _entry(faces, face, DIFFUSION, lane), _entry(faces, face, INVERSE_DIFFUSION, lane))
    return dt * up, dt * down


@inlined
def set_rates(faces: Floats, u: Floats, factors: Floats | None, dt: float, up: Floats, down: Floats) -> None:
    """The rates of a semi-implicit Euler step."""
    low, high = _set_factors(faces, u, factors)
    for face in range(up.shape[0]):
        may_cancel = faces.ndim == 3 or low <= _entry(faces, face, PECLET_AT_REST, 0) <= high
        for lane in range(up.shape[1]):
            up[face, lane], down[face, lane] = _face_rates(faces, u, factors, may_cancel, dt, face, lane)


@inlined
def blend_rates(
    faces: Floats,
    u: Floats,
    factors: Floats | None,
    dt: float,
    up: Floats,
    down: Floats,
    f: Floats,
    stage: Floats,
    weight: Floats,
) -> None:
    """Turn the rates at `f` into MPRK22's: out of cell i, (rate(f) f[i] / stage[i] + rate(stage)) / 2.

    `faces` and `u` belong to the stage. `weight` is scratch, one value a lane.
    """
    low, high = _set_factors(faces, u, factors)
    for lane in range(up.shape[1]):
        weight[lane] = 0.5 * f[0, lane] / (stage[0, lane] + EMPTY)
    for face in range(up.shape[0]):
        may_cancel = faces.ndim == 3 or low <= _entry(faces, face, PECLET_AT_REST, 0) <= high
        for lane in range(up.shape[1]):
            stage_up, stage_down = _face_rates(faces, u, factors, may_cancel, 0.5 * dt, face, lane)
            weight_above = 0.5 * f[face + 1, lane] / (stage[face + 1, lane] + EMPTY)
            up[face, lane] = up[face, lane] * weight[lane] + stage_up
            down[face, lane] = down[face, lane] * weight_above + stage_down
            weight[lane] = weight_above
