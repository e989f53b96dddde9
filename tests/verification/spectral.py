"""Small spectral solvers, which share no method with kinuq, for what has no closed form."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import integrate, linalg, sparse, special

from .problem import evaluate, gauss
from .references import from_density


class Line:
    """Polynomials on an interval, held by their values at the Gauss-Lobatto nodes."""

    def __init__(self, low, high, size):
        self.low, self.high, self._degree = low, high, size - 1
        nodes = np.r_[-1, special.roots_jacobi(size - 2, 1, 1)[0], 1]
        values = legendre.legvander(nodes, self._degree)
        self._to_modes = linalg.inv(values)
        self.w = low + (high - low) * (nodes + 1) / 2
        self.weights = (high - low) / (size * self._degree * values[:, -1] ** 2)
        self.derivative = values[:, :-1] @ legendre.legder(self._to_modes) * 2 / (high - low)

    def at(self, w, values):
        """The polynomials with these rows of values, at other points."""
        return legendre.legval(self._scaled(w), self._to_modes @ values.T)

    def convolution(self, force, reach):
        """The matrix that integrates force(w - ws) f(ws) within `reach` of each node, on either side of its kink."""
        rows = []
        for w in self.w:
            sides = (max(self.low, w - reach), w), (w, min(self.high, w + reach))
            ws, weights = np.hstack([gauss(*side, 1, self._degree // 2 + 3) for side in sides])
            rows.append((force(w - ws) * weights) @ legendre.legvander(self._scaled(ws), self._degree))
        return np.array(rows) @ self._to_modes

    def _scaled(self, w):
        return 2 * (w - self.low) / (self.high - self.low) - 1


line_of = cache(Line)


@dataclass(frozen=True)
class FokkerPlanck:
    """The reference that solves the weak form between walls.

    B and D are expressions in w, t, the inputs, the mean m, and `pull`, which is the convolution of `force` with f.
    """

    drift: str
    diffusion: str | float
    size: int = 80
    force: Callable | None = None
    reach: float = np.inf

    def __call__(self, problem, **inputs):
        line = line_of(*problem.axes["w"], self.size)
        divergence = -line.derivative.T * line.weights / line.weights[:, None]
        laplacian = divergence @ line.derivative
        convolution = line.convolution(self.force, self.reach) if self.force else np.zeros(self.size)

        def coefficients(t, f):
            variables = {"w": line.w, "t": t, "m": line.weights @ (line.w * f), "pull": convolution @ f} | inputs
            return evaluate(self.drift, **variables), evaluate(self.diffusion, **variables)

        def derivative(t, f):
            b, d = coefficients(t, f)
            return divergence @ (b * f + line.derivative @ (d * f))

        def stiff_part(t, f):
            b, d = coefficients(t, f)
            return divergence * b + laplacian * d

        start = evaluate(problem.model["initial"], w=line.w, **inputs)
        start /= line.weights @ start
        options = {"tfirst": True, "rtol": 1e-10, "atol": 1e-11, "mxstep": 10**5}
        f = integrate.odeint(derivative, start, (0, *problem.t), Dfun=stiff_part, **options)[1:]
        return from_density(problem, lambda w: line.at(w, f), **inputs)


def expectations(problem, drift, diffusion, functions, w, size=32):
    """E[g(w(t)) | w(0) = w] as [g, t, w], by the backward equation, which needs no condition where D vanishes."""
    line = line_of(*problem.axes["w"], size)
    generator = (diffusion(line.w)[:, None] * line.derivative - np.diag(drift(line.w))) @ line.derivative
    flows = np.array([linalg.expm(t * generator) for t in problem.t])
    return np.array([line.at(w, flows @ g(line.w)) for g in functions])


def kramers(problem, friction, temperature, modes=(44, 90)):
    """E x under the potential x^4/4 - x^2/2, from equilibrium in the left well.

    The backward equation is expanded in the orthonormal polynomials of the equilibrium. There its generator is
    T (dw' dx - dx' dw - friction dw' dw), with a prime for the adjoint.
    """
    x, weights = gauss(-3, 3, 2, 300)
    weights = weights * np.exp(-(x**4 / 4 - x**2 / 2) / temperature)
    root = np.sqrt(weights / weights.sum())
    basis = root[None]
    while len(basis) < modes[0]:
        following = x * basis[-1]
        following -= basis.T @ (basis @ following)
        basis = np.vstack([basis, following / linalg.norm(following)])
    # By parts; a cubic force couples each polynomial to the three below it.
    dx = sparse.csr_array(np.tril(np.triu(basis * (x**3 - x) / temperature @ basis.T, 1), 3))
    dw = sparse.diags(np.sqrt(np.arange(1, modes[1]) / temperature), 1)
    damping = sparse.kron(dw.T @ dw, sparse.identity(modes[0]))
    generator = (temperature * (sparse.kron(dw.T, dx) - sparse.kron(dw, dx.T) - friction * damping)).tocsr()
    start = np.r_[basis @ (root * x), np.zeros(modes[0] * (modes[1] - 1))]
    options = {"method": "DOP853", "t_eval": problem.t, "rtol": 1e-8, "atol": 1e-9}
    u = integrate.solve_ivp(lambda t, u: generator @ u, (0, problem.t[-1]), start, **options).y
    return basis @ (2 * root * (x < 0)) @ u[: modes[0]]
