"""The rates of Chang and Cooper: the fractions of a cell that cross a face in a step.

          up[j] -->
    f[j]      |      f[j+1]          up   = dt D / dw^2 Ber(lambda)
          <-- down[j]                down = dt D / dw^2 Ber(-lambda)

Here lambda = C dw / D, and C = drift - alignment * u + force is the face's effective drift (see `face_tables`).

Where D and the alignment do not depend on w, the rates are *separable*: exp(lambda) is a factor of the face times a
factor of the lane. They are then never stored. The solve forms them as it goes, with no exponential and no division.
"""

from typing import NamedTuple

from ...arrays import Floats, Ints
from .bernoulli import SERIES_RADIUS, bernoulli, bernoulli_series, exponential
from .face_tables import ALIGNMENT, DIFFUSION, DRIFT, EXP_PECLET_AT_REST, INVERSE_DIFFUSION, Flux
from .jit import inlined, kernel
from .vectors import WIDTH, Lanes, Vector, choose, filled, within

# Rows of `Separable.terms`: dt (alignment u - force), its factor of exp(lambda), dt diffusion, its inverse, and dt.
TERMS = 5
_SHIFT, _FACTOR, _NUMBER, _PER_NUMBER, _STEP = range(TERMS)

# Added to f wherever an empty cell would give 0 / 0.
EMPTY = 1e-300


class Separable(NamedTuple):
    faces: Floats
    terms: Floats  # [term, lane]
    near_zero: Ints  # the first face and the last at which some lane's lambda is small


@inlined
def rates_per_time(drift: float, diffusion: float, inverse_diffusion: float) -> tuple[float, float]:
    """Ber(-z) = Ber(z) + z splits the pair into upwinding and a shared remainder that is 0 at D = 0."""
    shared = diffusion * bernoulli(abs(drift) * inverse_diffusion)
    downwards = max(drift, 0.0)
    return shared + (downwards - drift), shared + downwards


@inlined
def _rates_at(flux: Flux, dt: float, face: int, lane: int, column: int) -> tuple[float, float]:
    """`column` is the lane's place in the faces."""
    faces, row = flux.faces, 0 if flux.is_separable else face
    diffusion = faces[row, DIFFUSION, column]
    inverse = 1 / diffusion if flux.is_separable else faces[face, INVERSE_DIFFUSION, column]
    drift = faces[face, DRIFT, column] - faces[row, ALIGNMENT, column] * flux.u[lane] + flux.force[lane]
    up, down = rates_per_time(drift, diffusion, inverse)
    return dt * up, dt * down


@kernel
def store_node_rates(flux: Flux, of_pairs: Floats, dt: float, up: Floats, down: Floats) -> None:
    """Set the rates from a table of nodes. of_pairs[node, lane] is the interaction's product, or empty."""
    faces, last, differs = flux.faces, len(up), int(flux.faces.shape[2] > 1)
    for node in range(last + 1):
        for lane in range(up.shape[1]):
            own = differs * lane
            drift = faces[node, DRIFT, own] - faces[node, ALIGNMENT, own] * flux.u[lane] + flux.force[lane]
            drift += flux.strength[lane] * of_pairs[node, lane] if len(of_pairs) else 0.0
            rates = rates_per_time(drift, faces[node, DIFFUSION, own], faces[node, INVERSE_DIFFUSION, own])
            if node < last:
                up[node, lane] = dt * flux.per_jump[0, node] * rates[0]
            if node > 0:
                down[node - 1, lane] = dt * flux.per_jump[1, node - 1] * rates[1]


@kernel
def store_rates(flux: Flux, dt: float, up: Floats, down: Floats) -> None:
    """Set up[face, lane] and down[face, lane] for a step of dt."""
    if len(flux.faces) > len(up):
        store_node_rates(flux, up[:0], dt, up, down)
        return
    for face in range(up.shape[0]):
        if flux.faces.shape[2] == 1:
            for lane in range(up.shape[1]):
                up[face, lane], down[face, lane] = _rates_at(flux, dt, face, lane, 0)
        else:
            for lane in range(up.shape[1]):
                up[face, lane], down[face, lane] = _rates_at(flux, dt, face, lane, lane)


@inlined
def set_lane_terms(rates: Separable, u: Floats, force: Floats, dt: float) -> None:
    faces, terms, near_zero = rates
    differs = int(faces.shape[2] > 1)
    for lane in range(u.size):
        terms[_SHIFT, lane] = dt * (faces[0, ALIGNMENT, differs * lane] * u[lane] - force[lane])
        terms[_NUMBER, lane], terms[_STEP, lane] = dt * faces[0, DIFFUSION, differs * lane], dt
    for lane in range(0, u.size, WIDTH):
        lanes = within(lane, u.size)
        terms[_PER_NUMBER, lanes] = per_number = 1.0 / terms[_NUMBER, lanes]
        terms[_FACTOR, lanes] = exponential(0.0 - terms[_SHIFT, lanes] * per_number)
    near_zero[0], near_zero[1] = (0, len(faces)) if differs else (len(faces), 0)
    if not differs:
        low = high = terms[_SHIFT, 0]
        for shift in terms[_SHIFT]:
            low, high = min(low, shift), max(high, shift)
        margin = SERIES_RADIUS * terms[_NUMBER, 0]
        for face in range(len(faces)):
            if low - margin <= dt * faces[face, DRIFT, 0] <= high + margin:
                near_zero[0], near_zero[1] = min(near_zero[0], face), face


class LaneTerms(NamedTuple):
    """The terms of one vector of lanes, to be held in registers."""

    shift: Vector
    factor: Vector
    step: float
    first: int
    last: int


@inlined
def lane_terms(rates: Separable, lanes: Lanes) -> LaneTerms:
    terms, near_zero = rates.terms, rates.near_zero
    return LaneTerms(terms[_SHIFT, lanes], terms[_FACTOR, lanes], terms[_STEP, 0], near_zero[0], near_zero[1])


@inlined
def separable_rates(rates: Separable, own: LaneTerms, face: int, lanes: Lanes) -> tuple[Vector, Vector, Vector]:
    """up as a numerator and a denominator of the same sign, and down / up."""
    faces = rates.faces
    if faces.shape[2] == 1:
        drift, at_rest = filled(lanes, faces[face, DRIFT, 0]), filled(lanes, faces[face, EXP_PECLET_AT_REST, 0])
    else:
        drift, at_rest = faces[face, DRIFT, lanes], faces[face, EXP_PECLET_AT_REST, lanes]
    numerator, ratio = own.step * drift - own.shift, at_rest * own.factor
    denominator = ratio - 1.0
    if own.first <= face <= own.last:
        peclet = numerator * rates.terms[_PER_NUMBER, lanes]
        cancels = peclet * peclet < SERIES_RADIUS * SERIES_RADIUS
        numerator = choose(cancels, rates.terms[_NUMBER, lanes] * bernoulli_series(peclet), numerator)
        denominator = choose(cancels, 1.0, denominator)
    return numerator, denominator, ratio
