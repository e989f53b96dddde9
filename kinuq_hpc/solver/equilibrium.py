"""The scheme's own steady states: uniform in x, with no flux through any face.

Along every line of velocities f[j+1] / f[j] = exp(-lambda). In the plane these ratios agree if B / D is a gradient,
and no sweep then moves anything; if not, following them along one path gives a guess. Coefficients that vary in x
are averaged over `Grid.typical_positions`, which also gives a nearby state rather than a steady one.

A state is given as *fractions*: the part of the mass at each velocity, [velocity, sample]. On a `CompactAxis` it
includes the volumes.

A non-linear equation may have several: one cluster of opinions or two. Pseudo-transient continuation, a few dozen ever
longer implicit steps, follows the dynamics into the right basin. Anderson's method then finds the state there.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..arrays import Flags, Floats
from ..equation.equation import Equation
from ..grid import Axis
from ..grid.nodes import NodalAxis, ends_with_nodes
from ..scheme import Scheme
from . import offsets
from .mean_field import MeanField, mean_field
from .nodes import between_ends, rates_along, traps
from .tables import Faces, Tables

_LARGEST_PECLET = 1e12  # keeps D = 0 finite
_LEAST_RATE = 1e-300  # and a rate of 0
_NEWTON_STEPS = 80


class UniformFlux:
    """The flux along one velocity among agents who are spread evenly over space. Tables lose their axis of x.

    Args:
        velocities: The coordinates of the cells that fractions are given on, each as [velocity, 1, 1].
        density: From a mean field to the K * rho[sample] that the agents are taken to feel.
    """

    def __init__(
        self, equation: Equation, faces: Faces, velocities: Mapping[str, Floats], density: Callable[[MeanField], Floats]
    ) -> None:
        def felt(kernel: Floats) -> Floats:
            return density(mean_field(kernel, equation.grid, len(kernel)))

        self.local, diffusion = faces.drift.mean(axis=-1), faces.diffusion.mean(axis=-1)
        self.axis, self.diffusion = faces.axis, np.maximum(diffusion, 1e-100)
        self.is_diffusive = (between_ends(self.axis, diffusion, -2) > 0).all(axis=-2)
        self._terms = [
            (
                moment.weight,
                moment.weight.at(velocities)[:, :, 0],
                table.mean(axis=-1) * (1 if moment.is_normalised else felt(moment.kernel)),
            )
            for moment, table in faces.by_moment.items()
        ]
        self._coupling = None
        if faces.coupling:
            matrix, strength, kernel = faces.coupling
            self._coupling = _mean_product(matrix, self.axis), strength.mean(axis=1) * felt(kernel) / self.axis.spacing

    def nonlocal_drift(self, fractions: Floats) -> Floats:
        """The part of C / dw that is due to agents with these fractions."""
        drift = np.zeros((1, 1))
        for _, weights, table in self._terms:
            drift = drift + table * (weights * fractions).sum(axis=0)
        if self._coupling:
            product, strength = self._coupling
            drift = drift + strength * product(fractions)
        return drift

    def aligning_drift(self, u: Mapping[str, Floats]) -> Floats:
        """The part of C / dw that is due to agents with the mean velocity u[1, sample, 1], for moments linear in w."""
        parts = (table * weight.at(u)[0, :, 0] for weight, _, table in self._terms)
        return np.asarray(sum(parts, np.zeros_like(self.diffusion)))

    def rates(self, drift: Floats) -> tuple[Floats, Floats]:
        """The rates up and down through each face under this C / dw."""
        return rates_along(self.axis, drift, self.diffusion, rows=-2)

    def peclet(self, drift: Floats, is_central: bool = False) -> Floats:
        """lambda at each face under this C / dw."""
        if isinstance(self.axis, NodalAxis):
            up, down = np.log(np.maximum(self.rates(drift), _LEAST_RATE))
            return np.asarray(down - up)
        peclet = np.clip(drift / self.diffusion, -_LARGEST_PECLET, _LARGEST_PECLET)
        # Past |lambda| = 2 the steady state of central differences alternates in sign; we end it there.
        return np.asarray(2 * np.arctanh(np.clip(peclet / 2, -1 + 1e-16, 1 - 1e-16)) if is_central else peclet)

    def peclet_change(self, change: Floats) -> Floats:
        """What a small change of C / dw adds to lambda. Between nodes it is a guess, good for Newton's method."""
        if not isinstance(self.axis, NodalAxis):
            return np.asarray(change / self.diffusion)
        change, diffusion = (table[..., :-1, :] + table[..., 1:, :] for table in (change, self.diffusion))
        return np.asarray(change / diffusion)

    def stepped(self, fractions: Floats, dt: float) -> Floats:
        """On a line, a semi-implicit step, with the samples end to end in one system. It needs no compiled kernel."""
        rates = self.rates(self.local + self.nonlocal_drift(fractions))
        rates = rates[0] / self.axis.volumes[:-1, None], rates[1] / self.axis.volumes[1:, None]  # they act on f
        shape = len(fractions) - 1, fractions.shape[1]
        up, down = (np.pad(np.broadcast_to(dt * rate, shape), ((0, 1), (0, 0))).T.ravel() for rate in rates)
        solved = lapack.dgtsv(-up[:-1], 1 + up + np.roll(down, 1), -down[:-1], fractions.T.ravel())[3]
        solved = np.maximum(solved.reshape(fractions.T.shape).T, 0)
        return np.asarray(solved / solved.sum(axis=0))


def _mean_product(matrix: Floats, w: Axis) -> Callable[[Floats], Floats]:
    """From fractions[w, sample] to their product[face, sample] with an interaction's matrix, averaged over x."""
    if offsets.are_plans(matrix):
        return lambda fractions: offsets.multiply(matrix, fractions.T[:, None]).mean(axis=1).T
    mean = matrix[:, 0, :, :, 0] if matrix.shape[1] == 1 else matrix.sum(axis=4).mean(axis=1)
    mean = mean @ w.to_outer_cells if mean.shape[2] < w.cells else mean
    return lambda fractions: mean[0] @ fractions if len(mean) == 1 else (mean @ fractions.T[:, :, None])[:, :, 0].T


class SteadyStates:
    """For each sample of an equation at one time, the states without flux that go with each mean field.

    `faces` are those of each velocity at that time, if the caller has them.
    """

    def __init__(self, equation: Equation, scheme: Scheme, time: float, faces: Sequence[Faces] = ()) -> None:
        self.grid, self._is_central = equation.grid, scheme.is_central
        positions, velocities = self.grid.typical_positions(), self.grid.velocities
        faces = faces or [Tables(equation, scheme, k, positions).at(time) for k in range(len(velocities))]
        self.fluxes = [
            UniformFlux(equation, own, velocities, lambda field: field.of_uniform(equation.mass)) for own in faces
        ]
        self._w = np.array(list(velocities.values()))[..., 0]

    def mean(self, fractions: Floats) -> Floats:
        """The mean velocity, as [direction, sample]."""
        return np.asarray((self._w * fractions).sum(axis=1))

    def induced_by(self, fractions: Floats) -> Floats:
        """The state that this one tends to if its mean field stays as it is. A steady state induces itself."""
        drifts = [flux.local + flux.nonlocal_drift(fractions) for flux in self.fluxes]
        state = np.exp(self.log_fractions(drifts))
        if not self.may_have_two_traps:
            return state
        up, down = self.fluxes[0].rates(drifts[0])
        return np.where(traps(self.grid.w, up, down).all(axis=0), _trapped(fractions, up, down), state)

    @property
    def may_have_two_traps(self) -> bool:
        """If so, even the steady state of a linear equation depends on where the agents start."""
        return all(ends_with_nodes(self.grid.w)) and not self.grid.is_planar

    def aligned_with(self, u: Floats) -> Floats:
        """The state without flux in the mean field of the mean velocity u[direction, sample]."""
        place = self._place(u)
        return np.exp(self.log_fractions([flux.local + flux.aligning_drift(place) for flux in self.fluxes]))

    def log_fractions(self, drifts: Sequence[Floats]) -> Floats:
        """The logarithm of the state without flux under this C / dw along each velocity."""
        sums = []
        for flux, drift in zip(self.fluxes, drifts, strict=True):
            peclet = flux.peclet(drift, self._is_central)
            # Summed outwards from the peak, lest a tail's huge lambdas leave their round-off in the bulk.
            is_above = np.arange(peclet.shape[-2])[:, None] >= _running_sum(peclet).argmin(axis=-2, keepdims=True)
            below = _running_sum((peclet * ~is_above)[..., ::-1, :])[..., ::-1, :]
            sums.append(below - _running_sum(peclet * is_above))
        logarithm = self._along_a_path(sums) + np.log(self.grid.volumes)[:, None]
        return np.asarray(logarithm - np.log(np.exp(logarithm).sum(axis=0)))

    def response(self, u: Floats) -> tuple[Floats, Floats]:
        """The mean velocity of `aligned_with(u)`, and its Jacobian[sample, mean, u]. Above 1, a disturbance grows."""
        fractions = self.aligned_with(u)
        mean = self.mean(fractions)
        centred = (self._w - mean[:, None]) * fractions
        return mean, np.stack([(centred * score).sum(axis=1).T for score in self._scores], axis=2)

    def self_consistent_velocity(self, start: Floats, projector: Floats) -> Floats:
        """A u[direction, sample] that equals its response, by Newton's method within the range of projector[sample].

        From outside the grid it approaches the outermost root, and so cannot fall to another branch.
        """
        low, high = np.array([[axis.min, axis.max] for axis in self.grid.velocity.values()]).T[:, :, None]
        u, is_searching = start, np.broadcast_to(projector.any(axis=(-2, -1)), start.shape[1])
        for _ in range(_NEWTON_STEPS):
            if not is_searching.any():
                break
            mean, slope = self.response(u)
            slope, residual = projector @ slope @ projector, projector @ (mean - u).T[:, :, None]
            is_stable = (growth(slope) < 1 - 1e-9)[:, None, None]
            change = np.linalg.solve(np.eye(len(u)) - np.where(is_stable, slope, 0.0), residual)[:, :, 0].T
            u = np.where(is_searching, np.clip(u + change, low, high), u)
            is_searching = is_searching & (np.abs(residual).max(axis=(1, 2)) > 1e-14 * (high.max() - low.min()))
        return u

    @cached_property
    def _scores(self) -> list[Floats]:
        """For each direction, the derivative in u of the logarithm of `aligned_with(u)`, up to a constant."""
        at_rest, *units = map(self._place, np.eye(len(self._w) + 1, len(self._w), -1)[:, :, None])
        return [
            self._along_a_path(
                [
                    _running_sum(flux.peclet_change(flux.aligning_drift(at_rest) - flux.aligning_drift(unit)))
                    for flux in self.fluxes
                ]
            )
            for unit in units
        ]

    def _place(self, u: Floats) -> dict[str, Floats]:
        return dict(zip(self.grid.velocity, u[:, None, :, None], strict=True))

    def _along_a_path(self, sums: Sequence[Floats]) -> Floats:
        """Joins sums along each velocity's lines: along w1 in the middle of w2, and from there along w2."""
        if len(sums) == 1:
            return sums[0]
        first, second = sums
        middle = second.shape[1] // 2
        joined = first[min(middle, len(first) - 1), :, None] + (second - second[:, middle : middle + 1])
        return np.asarray(joined - joined.max(axis=(0, 1))).reshape(self.grid.w_cells, -1)


def growth(jacobian: Floats) -> Floats:
    """The largest real part of an eigenvalue of each jacobian[sample]."""
    return jacobian[:, 0, 0] if jacobian.shape[1] == 1 else np.linalg.eigvals(np.nan_to_num(jacobian)).real.max(axis=1)


def _trapped(fractions: Floats, up: Floats, down: Floats) -> Floats:
    """Where these fractions end up between two traps, by the gambler's ruin with the rates[face, sample]."""
    steps = _running_sum(np.log(np.maximum(down[:-1], _LEAST_RATE)) - np.log(np.maximum(up[1:], _LEAST_RATE)))
    scale = _running_sum(np.exp(steps - steps.max(axis=0)))
    upper = (fractions * scale).sum(axis=0) / scale[-1]
    state = np.zeros((len(scale), len(upper)))
    state[0], state[-1] = np.maximum(1 - upper, 0), upper
    return state


def _running_sum(on_faces: Floats) -> Floats:
    """From values[..., face, sample] to their partial sums in the cells, starting at 0."""
    return np.concatenate([np.zeros_like(on_faces[..., :1, :]), np.cumsum(on_faces, axis=-2)], axis=-2)


# In relaxation times. They add up to 120.
_STEPS = np.geomspace(0.2, 10, 48)
_ANDERSON_STEPS, _ANDERSON_MEMORY = 80, 6
# Residuals, as the fraction of the mass that an iteration moves.
_CONVERGED, _ACCEPTED = 2e-15, 1e-11
# A state found later than this was hit on by chance. One further off, in residuals of the start, lies along a direction
# in which all states are nearly steady. Round-off would decide on either, and so would the batches and the ranks.
_PATIENCE, _FURTHEST = 36, 1e4


def continue_to_steady_state(states: SteadyStates, fractions: Floats, rate: float, keeps_mean: Flags) -> Floats:
    """The state that fractions[w, sample] tends to at this `rate`; or, if none is found, that after the long steps.

    A sample that `keeps_mean` has a steady state for each mean. It gets the one with the mean of `fractions`, or the
    one at rest if boundaries in x take the momentum.
    """
    mean = states.mean(fractions) * states.grid.is_periodic

    def restored(fractions: Floats) -> Floats:
        return np.where(keeps_mean, _tilted(states, fractions, mean), fractions) if keeps_mean.any() else fractions

    for step in _STEPS:
        fractions = restored(states.fluxes[0].stepped(fractions, step / rate))
    return _fixed_point(lambda fractions: restored(states.induced_by(fractions)), fractions)


def _tilted(states: SteadyStates, fractions: Floats, wanted_mean: Floats) -> Floats:
    """`fractions` times exp(c w), with c from one Newton step towards the wanted mean."""
    mean = states.mean(fractions)
    offset = states.grid.w.centres[:, None] - mean
    variance = (offset**2 * fractions).sum(axis=0) + (1e-3 * states.grid.w.spacing) ** 2
    tilt = np.clip((wanted_mean - mean) / variance, -(variance**-0.5), variance**-0.5)
    tilted = fractions * np.exp(np.clip(tilt * offset, -5, 5))
    return np.asarray(tilted / tilted.sum(axis=0))


def _fixed_point(improve: Callable[[Floats], Floats], start: Floats) -> Floats:
    """Anderson acceleration for each sample alone. One that fails keeps `start`."""
    guess, best, least = start, start.copy(), np.full(start.shape[1], _ACCEPTED)
    images: list[Floats] = []
    residuals: list[Floats] = []
    for step in range(_ANDERSON_STEPS):
        image = improve(guess)
        residual = image - guess
        size = np.abs(residual).sum(axis=0)
        if not step:
            reach = _FURTHEST * size
        elif step == _PATIENCE:
            least[least == _ACCEPTED] = 0.0  # gives up
        is_better = (size < least) & (least > _CONVERGED)
        best[:, is_better], least[is_better] = image[:, is_better], size[is_better]
        if (least <= _CONVERGED).all():
            break
        images, residuals = [*images[-_ANDERSON_MEMORY:], image.T], [*residuals[-_ANDERSON_MEMORY:], residual.T]
        guess = _extrapolated(np.stack(images, axis=1), np.stack(residuals, axis=1)).T
    return np.where(np.abs(best - start).sum(axis=0) <= reach, best, start)


def _extrapolated(images: Floats, residuals: Floats) -> Floats:
    """From [sample, iteration, w], the affine combination of the images whose residual is least."""
    changes = np.diff(residuals, axis=1)
    gram = changes @ changes.swapaxes(1, 2)
    # Relative to each change, since their sizes span many orders.
    gram += np.eye(gram.shape[1]) * (1e-12 * gram + 1e-60)
    weights = np.linalg.solve(gram, changes @ residuals[:, -1, :, None])
    return np.asarray(images[:, -1] - (weights.swapaxes(1, 2) @ np.diff(images, axis=1))[:, 0])
