"""From an estimator's flat quantities to a labelled result."""

import platform

import numba
import numpy as np
import scipy

from ..arrays import Floats
from ..parallel.mpi import mpi_versions
from ..parallel.team import Team
from ..solver.petsc_session import petsc_is_installed, petsc_version
from ..storage.hdf5 import FORMAT_VERSION, driver, hdf5_versions
from ..storage.result import Observable, Result, SampleHistory
from ..uq.estimator import Estimate
from ..version import __version__
from .problem import KineticProblem

_WORRYING_MASS_ERROR = 1e-9
_WORRYING_DIP = 1e-10  # as a share of the peak of f


def assemble(
    problem: KineticProblem, estimate: Estimate, team: Team, cautions: list[str], petsc: str, seconds: float
) -> Result:
    """Collective. Every rank gets an equal result, which parallel HDF5 requires."""
    plan, grid, cells = problem.plan, problem.plan.case.grid, problem.cells
    mass_error, f_min = team.max(problem.mass_error), -team.max(-problem.f_min)
    warnings = cautions + estimate.warnings + problem.truncation.warnings(team)
    if f_min.min() < -_WORRYING_DIP * estimate.mean[:, :cells].max():
        warnings.append(
            f"central differences take a solve's f down to {f_min.min():.1e}. They keep its sign only where "
            "|B| dw <= 2 D: use more grid.w.cells, or scheme.flux = chang-cooper."
        )
    if mass_error.max() > _WORRYING_MASS_ERROR:
        warnings.append(f"a solve's mass is off by {mass_error.max():.1e}; is PETSc's tolerance loose?")
    warnings, attrs = team.on_root(lambda: (warnings, _attributes(team, petsc, seconds)))

    def field(values: Floats) -> Floats:
        return values[:, :cells].reshape(-1, *grid.shape)

    mean, variance, stderr, history = estimate.mean, estimate.variance, estimate.stderr, estimate.history
    return Result(
        t=np.array(plan.timeline.outputs),
        x=grid.x.centres if grid.x else None,
        w=grid.w.centres,
        mean=field(mean),
        variance=field(variance),
        stderr=None if stderr is None else field(stderr),
        samples=estimate.solves,
        mass_error=mass_error,
        f_min=f_min,
        observables={
            name: Observable(mean[:, column], variance[:, column], None if stderr is None else stderr[:, column])
            for column, name in enumerate(plan.observables.names, start=cells)
        },
        sample_history=SampleHistory(*map(np.array, zip(*history, strict=True))) if history else None,
        case=plan.case.to_toml(plan.timeline.longest_step),
        warnings=tuple(warnings),
        attrs=attrs,
    )


def _attributes(team: Team, petsc: str, seconds: float) -> dict[str, str | int | float]:
    versions = {
        "kinuq": __version__,
        "python": platform.python_version(),
        **{module.__name__: module.__version__ for module in (np, scipy, numba)},
        **mpi_versions(),
        **hdf5_versions(),
        **({"petsc": petsc_version()} if petsc_is_installed() else {}),
    }
    return {
        "format_version": FORMAT_VERSION,
        "linear_solver": "petsc" if petsc_is_installed() else "builtin",
        "petsc_options": petsc,
        "hdf5_driver": driver(),
        "ranks": team.size,
        "wall_time": seconds,
        **{f"{name}_version": version for name, version in versions.items()},
    }
