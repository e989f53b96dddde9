"""The problems that the solvers get, and the norm of their errors. Both take two bumps of unit mass to t = 6 under

    df/dt + w df/dx = d/dw [(alpha w (w^2 - 1) + w - u) f + D df/dw],

where u(x) is the mean velocity under a kernel. x is periodic and w is the whole line, so each solver chooses where to
cut it off, and what it cuts off counts as its error. The members of an ensemble differ in D.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kinuq_hpc.arrays import Floats, slices
from kinuq_hpc.grid import Axis

LENGTH, DIFFUSION, END = 10.0, 0.2, 6.0
# Every answer is interpolated to these points: on a coarse grid, a sum over its own would miss what lies between them.
X, W = Axis(0, LENGTH, 128), Axis(-5, 5, 320)
# The error is that of the mean over these members, so a setting must suit the whole range of D.
NODES, WEIGHTS = np.polynomial.legendre.leggauss(3)


class Problem(NamedTuple):
    name: str
    alpha: float
    sharpness: float  # the kernel is exp(-sharpness r^2 / 2)
    backward: float  # the mass of the bump that moves left, over that of the other
    spread: float  # D lies within this of DIFFUSION

    def diffusions(self, theta: Floats) -> Floats:
        return DIFFUSION + self.spread * theta

    def initial(self, x: Floats, w: Floats) -> Floats:
        """f[x, w]."""
        bumps = np.exp(-2 * (w - 1.5) ** 2) + self.backward * np.exp(-2 * (w + 1.5) ** 2)
        return np.outer(np.exp(-8 * (x - 5) ** 2), bumps) / (np.pi / 4 * (1 + self.backward))

    @property
    def velocity(self) -> float:
        """The mean velocity of the initial data."""
        return 1.5 * (1 - self.backward) / (1 + self.backward)

    def drift(self, w: Floats) -> Floats:
        """The part that does not depend on f."""
        return self.alpha * w * (w * w - 1) + w

    def convolution(self, points: int) -> Floats:
        """The matrix that convolves the trigonometric interpolant of evenly spaced values with the kernel."""
        r, weights = np.polynomial.legendre.leggauss(4 * points)
        r = r * LENGTH / 2
        spectrum = np.cos(np.outer(wavenumbers(points), r)) @ (weights * np.exp(-self.sharpness * r**2 / 2))
        return circulant(spectrum, points)


# `swarming` with a constant kernel, which has an exact solution; and `flocking`. Each has its bundled case's law of D.
EXACT, FLOCKING = Problem("exact", 0, 0, 1, 0.01), Problem("flocking", 1, 1, 0.25, 0.05)


class Setting(NamedTuple):
    """How one solver discretises a problem. Modes count as cells."""

    x_cells: int
    w_cells: int
    steps: int
    w_min: float = -4.0
    w_max: float = 4.0
    halvings: int = 0  # of the steps, towards t = 0
    order: int = 0  # where the solver has a choice

    def __str__(self) -> str:
        graded = f", halved {self.halvings} times" if self.halvings else ""
        grid = f"{self.x_cells} x {self.w_cells} on [{self.w_min:g}, {self.w_max:g}]"
        return f"{grid}, {self.steps} steps{f' of order {self.order}' if self.order else ''}{graded}"

    @property
    def dt(self) -> float:
        return END / self.steps

    @property
    def x(self) -> Floats:
        return Axis(0, LENGTH, self.x_cells).centres

    @property
    def w(self) -> Floats:
        return Axis(self.w_min, self.w_max, self.w_cells).centres


def stretches(setting: Setting) -> list[tuple[float, int]]:
    """Return lengths of steps and how many there are of each. Each length is twice the last."""
    short = max(1, setting.steps // (4 * setting.halvings + 4))
    counts = [short] * setting.halvings + [setting.steps - short * setting.halvings]
    shortest = END / sum(count * 2**level for level, count in enumerate(counts))
    return [(shortest * 2**level, count) for level, count in enumerate(counts)]


class Answer(NamedTuple):
    """The mean of an ensemble's members at the Gauss `NODES`."""

    f: Floats  # on X and W
    least: float  # of any member, at the solver's own points

    def error(self, truth: Floats) -> float:
        """Return the distance in L1."""
        return float(np.abs(self.f - truth).sum() * X.spacing * W.spacing)


class Prepared(NamedTuple):
    """A solver that has done the work that all members share."""

    solve: Callable[[Floats], object]  # a member for each D; this is what is timed
    answer: Callable[[], Answer]
    batch: int = 1  # it is fastest for a multiple of so many members


def batched(
    problem: Problem, solve: Callable[[Floats], Floats], size: int, answer: Callable[[Floats], Answer]
) -> Prepared:
    """Wrap a `solve` of up to `size` members, whose result[member, ...] `answer` takes one by one."""

    def solve_all(diffusions: Floats) -> Floats:
        return np.concatenate([solve(diffusions[part]) for part in slices(len(diffusions), size)])

    def mean() -> Answer:
        fields, least = zip(*(answer(solve(D)[0]) for D in problem.diffusions(NODES)[:, None]), strict=True)
        return Answer(np.average(fields, axis=0, weights=WEIGHTS), min(least))

    return Prepared(solve_all, mean, size)


def repeated(solve: Callable[[], Floats], setting: Setting) -> Prepared:
    """Wrap a solver that has DIFFUSION built in and returns f[x, w]. It is spared what a new D would cost."""
    return Prepared(lambda diffusions: [solve() for _ in diffusions], lambda: from_cells(solve(), setting))


def wavenumbers(points: int) -> Floats:
    return 2 * np.pi / LENGTH * np.arange(points // 2 + 1)


def circulant(spectrum: Floats, points: int) -> Floats:
    """The matrix that multiplies the Fourier modes of a row of values by `spectrum`."""
    return np.fft.irfft(np.fft.rfft(np.eye(points)) * spectrum, points)


def interpolation(points: Floats, targets: Floats) -> Floats:
    """The matrix[target, point] of trigonometric interpolation between evenly spaced points."""
    count = len(points)
    k = 2 * np.pi * np.fft.fftfreq(count, points[1] - points[0])
    return (np.exp(1j * np.outer(targets, k)) @ np.exp(-1j * np.outer(k, points))).real / count


def from_cells(f: Floats, setting: Setting) -> Answer:
    """Interpolate f[x, w] as a Fourier method would, so that no solver's order is lost."""
    is_inside = (setting.w_min < W.centres) & (W.centres < setting.w_max)
    fine = interpolation(setting.x, X.centres) @ f @ interpolation(setting.w, W.centres).T
    return Answer(fine * is_inside, f.min())
