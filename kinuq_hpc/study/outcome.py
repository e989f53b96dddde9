"""From an estimator's flat quantities to a labelled result."""

import platform
from collections.abc import Mapping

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


def assemble(
    problem: KineticProblem, estimate: Estimate, team: Team, cautions: list[str], petsc: str, costs: Mapping[str, float]
) -> Result:
    """Collective. Every rank gets an equal result, which parallel HDF5 requires."""
    plan, grid, cells = problem.plan, problem.plan.case.grid, problem.cells
    mass_error, f_min, warnings = problem.checks(estimate.mean[:, :cells].max(), team)
    warnings = cautions + estimate.warnings + warnings
    warnings, attrs = team.on_root(lambda: (warnings, _attributes(team, petsc, costs)))

    def field(values: Floats) -> Floats:
        return values[:, :cells].reshape(-1, *grid.shape)

    mean, variance, stderr, history = estimate.mean, estimate.variance, estimate.stderr, estimate.history
    coefficients, basis = estimate.expansion or (None, None)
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
        coefficients=None if coefficients is None else coefficients.reshape(*coefficients.shape[:2], *grid.shape),
        basis=basis,
        case=plan.case_text,
        warnings=tuple(warnings),
        attrs=attrs,
    )


def _attributes(team: Team, petsc: str, costs: Mapping[str, float]) -> dict[str, str | int | float]:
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
        **costs,
        **{f"{name}_version": version for name, version in versions.items()},
    }
