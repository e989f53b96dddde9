"""One transport along an axis by each stencil, on small grids, and beside the same with AVX2 alone."""

import os
import subprocess
import sys
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np

from kinuq_hpc.arrays import Floats, aligned_zeros
from kinuq_hpc.grid import PERIODIC, REFLECTING, Axis, Grid
from kinuq_hpc.grid.decomposition import ONE_RANK
from kinuq_hpc.solver.kernels.stencils import Lagrange, Stencil, Weno
from kinuq_hpc.solver.kernels.time_loop import advect
from kinuq_hpc.solver.kernels.vectors import WIDTH
from kinuq_hpc.solver.timeline import Segment
from kinuq_hpc.solver.transport.line import BoundedTransport, PeriodicTransport
from kinuq_hpc.solver.transport.patch import PatchTransport

REPEATS, ROUNDS, DURATION = 20, 50, 0.1
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2"}


@numba.njit
def _repeat(lines: Any, f: Floats, target: Floats) -> None:
    for _ in range(REPEATS):
        advect(lines, f, 0, DURATION, target)


def _nanoseconds(run: Callable[[], None], cells: int) -> float:
    return min(timeit.repeat(run, number=1, repeat=ROUNDS)) / cells * 1e9


def _state(grid: Grid, samples: int) -> tuple[Floats, Floats]:
    f, target = (aligned_zeros(grid.w_cells, samples, grid.x_cells) for _ in range(2))
    f[:] = np.random.default_rng(0).random(f.shape)
    return f, target


def _costs(stencil: Stencil) -> Iterator[tuple[str, float]]:
    for cells, samples in (30, 1), (30, 12), (100, 1):
        for end in PERIODIC, REFLECTING:
            grid = Grid(Axis(-3, 3, cells), Axis(0, 10, cells, (end, end)))
            kind = partial(PeriodicTransport, scheme="semi-lagrangian") if grid.is_periodic else BoundedTransport
            run = partial(_repeat, kind(grid, stencil).lines, *_state(grid, samples))
            yield f"{end}, {samples} of {cells}^2", _nanoseconds(run, REPEATS * samples * grid.cells)
    for cells in 16, 24:
        w, x = Axis(-3, 3, cells), Axis(0, 10, cells, (PERIODIC, PERIODIC))
        grid, batch = Grid(w=w, x=x, w2=w, x2=x), SimpleNamespace(inflow=None)
        move = PatchTransport(grid, stencil, 1, ONE_RANK).operator(batch, Segment(0.0, DURATION, range(1), None))  # type: ignore[arg-type]
        f, _ = _state(grid, 1)
        yield f"plane, {cells}^4", _nanoseconds(partial(move, f, 0, DURATION, f), 2 * grid.cells)


def main() -> None:
    stencils: dict[str, Stencil] = {"WENO5": Weno(1.0, order=2), "linear": Lagrange()}
    costs = {f"{name}, {case}": cost for name, stencil in stencils.items() for case, cost in _costs(stencil)}
    if WIDTH == 4:
        print(*(f"{case}: {cost:.2f} ns a cell" for case, cost in costs.items()), sep="\n")
        return
    narrow = subprocess.check_output([sys.executable, "-m", __spec__.name], env=os.environ | AVX2, text=True)
    for (case, cost), line in zip(costs.items(), narrow.splitlines(), strict=True):
        print(f"{case}: {cost:.2f} ns a cell, and {float(line.split()[-4]) / cost:.2f} times that with AVX2 alone")


if __name__ == "__main__":
    main()
