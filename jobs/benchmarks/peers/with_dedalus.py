"""Dedalus 3: Fourier modes in x, Chebyshev polynomials in w with two tau terms, and its SBDF steppers.

Transport, and collisions at the initial mean velocity and a rounded D, are implicit; the rest of u and D is explicit.
So neighbours in a sorted ensemble share their factorisations, and a batch of them is solved at once as the coefficients
of a third axis. All modes in x make one system, which takes a third of the time of one for each. The transforms are
small matrices. On the exact problem u is left out.

These needed more time for an error: RK443, RKSMR and CNAB2; steps that are graded beyond the start-up; no flux at the
ends in place of f = 0; Legendre polynomials; and Fourier modes in w, where the drift is not periodic.
"""

import logging
from functools import cache
from typing import Any, ClassVar

import dedalus.public as d3
import numpy as np
from dedalus.libraries.matsolvers import SuperluColamdFactorizedTranspose
from numpy.polynomial.chebyshev import chebvander

from kinuq_hpc.arrays import Floats

from .problem import LENGTH, Answer, Prepared, Problem, Setting, W, X, batched, interpolation

logging.disable(logging.INFO)
_MODES_IN_A_BATCH = 12_000


class _Factorisations:
    """Remembers them, as the start-up of every batch meets the same matrices."""

    config: ClassVar[dict[str, Any]] = {}

    def __init__(self) -> None:
        self._known: dict[bytes, object] = {}

    def __call__(self, matrix: Any, solver: object) -> object:
        if (key := matrix.data.tobytes()) not in self._known:
            self._known[key] = SuperluColamdFactorizedTranspose(matrix, solver)
        return self._known[key]


def prepare(problem: Problem, setting: Setting) -> Prepared:
    points, modes, _, low, high = setting[:5]
    slots = 2 * max(2, _MODES_IN_A_BATCH // (2 * points * modes))
    members = np.delete(np.arange(slots), 1)  # that slot is the sine of wavenumber 0
    coordinates = d3.CartesianCoordinates("member", "x", "w")
    distributor = d3.Distributor(coordinates, dtype=float)
    bases = (
        d3.RealFourier(coordinates["member"], slots, (0, 1)),
        d3.RealFourier(coordinates["x"], points, (0, LENGTH), library="matrix"),
        d3.Chebyshev(coordinates["w"], modes, (low, high), library="matrix"),
    )
    on_grid = distributor.layouts[2]  # in x and w, but not along the members
    x, w = (distributor.local_grid(basis).ravel() for basis in bases[1:])

    def interpolation_in_w(targets: Floats) -> Floats:
        there, here = (chebvander((2 * v - low - high) / (high - low), modes - 1) for v in (targets, w))
        return there @ np.linalg.inv(here)

    nodes, weights = np.polynomial.legendre.leggauss(2 * modes)
    nodes, weights = low + (nodes + 1) * (high - low) / 2, weights * (high - low) / 2
    at_nodes, convolution = interpolation_in_w(nodes), problem.convolution(points)
    moments = np.stack([weights, weights * (nodes - problem.velocity)]) @ at_nodes
    in_x = interpolation(x, X.centres).T * (points / X.cells) @ problem.initial(X.centres, nodes)
    initial = np.linalg.solve(at_nodes.T * weights @ at_nodes, at_nodes.T * weights @ in_x.T).T  # a projection
    excess = np.zeros((slots, 1, 1))  # of each member's D over the implicit one

    def pull(f: Any) -> Floats:
        density, momentum = np.moveaxis(f.data @ moments.T, 2, 0) @ convolution
        return f.data * np.clip(momentum / (density + 1e-300), -2, 2)[..., None]

    def d_dw(operand: Any) -> Any:
        return d3.Differentiate(operand, coordinates["w"])

    def applied(function: Any, operand: Any, layout: Any) -> Any:
        return d3.GeneralFunction(distributor, operand.domain, (), float, layout, function, [operand])

    f, taus = distributor.Field(bases=bases), [distributor.Field(bases=bases[:2]) for _ in range(2)]
    speed, drift = (distributor.Field(bases=bases[2]) for _ in range(2))
    speed["g"], drift["g"] = w, problem.drift(w) - problem.velocity
    lifted = sum(d3.Lift(tau, bases[2].derivative_basis(2), -1 - number) for number, tau in enumerate(taus))
    transport = speed * d3.Differentiate(f, coordinates["x"])
    explicit = applied(lambda bend: excess * bend.data, d_dw(d_dw(f)), "c")
    if problem.sharpness:
        explicit -= d_dw(applied(pull, f, on_grid))

    @cache
    def solver_for(diffusion: float) -> Any:
        equations = d3.IVP([f, *taus])
        equations.add_equation((d3.dt(f) + transport - d_dw(drift * f + diffusion * d_dw(f)) + lifted, explicit))
        for end in low, high:
            equations.add_equation((f(w=end), 0))
        stepper, coupling = getattr(d3, f"SBDF{setting.order}"), [False, True, True]
        return equations.build_solver(
            stepper, matsolver=_Factorisations(), matrix_coupling=coupling, enforce_real_cadence=None
        )

    # The first steps are of lower order, so they are made short.
    start_up = [setting.dt / 2**halvings for halvings in (setting.halvings, *range(setting.halvings, 0, -1))]

    def solve(diffusions: Floats) -> Floats:
        own, typical = members[: len(diffusions)], round(float(diffusions.mean()), 2)
        solver = solver_for(typical)
        excess[own, 0, 0], f[on_grid] = diffusions - typical, initial
        solver.timestepper = type(solver.timestepper)(solver)
        for step in start_up + [setting.dt] * (setting.steps - 1):
            solver.step(step)
        f.change_layout(on_grid)
        return f.data[own]

    is_inside = (low < W.centres) & (W.centres < high)
    fine_x, fine_w = interpolation(x, X.centres), interpolation_in_w(W.centres.clip(low, high)).T * is_inside
    return batched(problem, solve, len(members), lambda member: Answer(fine_x @ member @ fine_w, member.min()))
