"""From an estimate and its error to a labelled result."""

import platform
from collections.abc import Mapping
from typing import Any

import numba
import numpy as np
import scipy

from ..forward_map.map import ForwardMap
from ..parallel.communicator import Communicator
from ..parallel.ensemble import EnsembleCommunicator
from ..parallel.mpi import mpi_versions
from ..solver.linear.petsc_session import petsc_is_installed, petsc_version
from ..storage.hdf5 import driver, hdf5_versions
from ..storage.result import STATISTICS, Field, Levels, Observable, Result, SampleHistory
from ..uq.estimators.base import Estimate
from ..uq.quantiles import LEVELS
from ..version import __version__
from .plan import Plan
from .whole_error import WholeError

# Of an observable's scale. A solve's round-off adds up to about 1e-12 in 1e5 steps.
_LEAST_SPREAD = 1e-11


def assemble(
    plan: Plan,
    forward: ForwardMap,
    estimate: Estimate,
    error: WholeError | None,
    comm: EnsembleCommunicator,
    model_warnings: list[str],
    petsc: str,
    costs: Mapping[str, float],
) -> Result:
    """Label an estimate. Collective; the ranks' results are equal but for their patches, as parallel HDF5 requires."""
    grid, discretisation = plan.case.grid, plan.discretisation
    # An expansion does not keep the sign of f, and its estimator says by how much that matters.
    peak = None if estimate.expansion else forward.spatial.max(np.array([estimate.mean[:, : forward.cells].max()]))[0]
    mass_error, f_min = forward.monitor.extremes(comm)
    warnings = model_warnings + estimate.warnings + forward.monitor.warnings(peak, comm)
    warnings += error.warnings if error else []
    warnings, attrs = comm.on_root(lambda: (warnings, _attributes(comm.world, petsc, costs)))
    if reason := why_no_indices(estimate, plan):
        attrs["no_sobol_indices"] = reason
    attrs["format_version"] = 2 if grid.is_planar or plan.case.store != "f" else 1
    attrs["step"] = plan.timeline.longest_step
    if error:
        attrs["grid_advice"] = error.advice
    attrs["ranks_per_sample"] = discretisation.split.ranks

    fields: dict[str, dict[str, Any]] = {}
    for statistic in STATISTICS:
        if (values := getattr(estimate, statistic)) is not None:
            for name, field in discretisation.fields.named(values).items():
                fields.setdefault(name, {})[statistic] = field
    own = dict(zip(grid.space, discretisation.patch, strict=False))
    arrays: dict[str, Any] = {name: axis.centres[own.get(name, slice(None))] for name, axis in grid.axes.items()}
    arrays |= fields.pop("f", {}) | {name: Field(**statistics) for name, statistics in fields.items()}
    arrays |= discretisation.fields.weights()
    if error:
        arrays |= {"grid_error": error.field.grid, "total_error": error.field.total}
    history, (coefficients, basis) = estimate.history, estimate.expansion or (None, None)
    levels = estimate.levels or {}
    cells = [grid.coarser(factor).cells for factor in levels]
    return Result(
        t=np.array(plan.timeline.outputs),
        **arrays,
        samples=estimate.solves,
        mass_error=mass_error,
        f_min=f_min,
        observables=observables_of(estimate, error, forward),
        input=tuple(plan.case.inputs),
        quantile=None if estimate.quantiles is None else LEVELS,
        levels=Levels(np.array(cells), np.array(list(levels.values()))) if levels else None,
        sample_history=SampleHistory(*map(np.array, zip(*history, strict=True))) if history else None,
        coefficients=None if coefficients is None else coefficients.reshape(*coefficients.shape[:2], *grid.shape),
        basis=basis,
        case=plan.case_text,
        warnings=tuple(warnings),
        attrs=attrs,
    )


def _attributes(comm: Communicator, petsc: str, costs: Mapping[str, float]) -> dict[str, str | int | float]:
    versions = {
        "kinuq": __version__,
        "python": platform.python_version(),
        **{module.__name__: module.__version__ for module in (np, scipy, numba)},
        **mpi_versions(),
        **hdf5_versions(),
        **({"petsc": petsc_version()} if petsc_is_installed() else {}),
    }
    return {
        "linear_solver": "petsc" if petsc_is_installed() else "builtin",
        "petsc_options": petsc,
        "hdf5_driver": driver(),
        "ranks": comm.size,
        **costs,
        **{f"{name}_version": version for name, version in versions.items()},
    }


def observables_of(estimate: Estimate, error: WholeError | None, forward: ForwardMap) -> dict[str, Observable]:
    """Pick out each observable's statistics. Its Sobol indices are NaN where only round-off or the grid varies it."""
    cells = forward.first_observable
    columns = {name: values[:, cells:] for name in STATISTICS if (values := getattr(estimate, name)) is not None}
    columns["quantiles"] = estimate.quantiles
    if error:
        columns |= {"grid_error": error.observables.grid, "total_error": error.observables.total}
    if estimate.sobol:
        noise = max(_LEAST_SPREAD, forward.monitor.mass_error.max()) * forward.scales(estimate.mean)[:, cells:]
        varies = np.abs(estimate.variance[:, cells:, None]) > noise[:, :, None] ** 2
        if error:
            varies &= error.is_spread_real[:, :, None]
        for name, indices in vars(estimate.sobol).items():
            columns[f"sobol_{name}"] = None if indices is None else np.where(varies, indices, np.nan)
    return {
        name: Observable(**{key: values[:, at] for key, values in columns.items() if values is not None})
        for at, name in enumerate(forward.observables)
    }


def why_no_indices(estimate: Estimate, plan: Plan) -> str:
    """Say why there are no Sobol indices, or nothing if there are some."""
    if estimate.sobol:
        return ""
    if not plan.inputs.laws:
        return "there are no random inputs"
    if plan.inputs.dependent:
        return f"{', '.join(plan.inputs.dependent)} depend on each other, so no share of the variance is one input's"
    if estimate.stderr is not None:
        return "a sampling method gives them on request: set method.sensitivity_samples"
    if estimate.error is None and estimate.quantiles is not None:
        return "an input has only one node, so its effect is unknown"
    return "there is no expansion of this size; use fewer nodes, or method.sensitivity_samples with a sampling method"
