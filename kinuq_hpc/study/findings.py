"""The statistics of each observable, out of an estimate."""

from typing import Any

import numpy as np

from ..forward_map.map import ForwardMap
from ..storage.result import Observable
from ..uq.estimators.base import Estimate
from .plan import Plan

# Of an observable's scale. A solve's round-off adds up to about 1e-12 in 1e5 steps.
_LEAST_SPREAD = 1e-11


def observables_of(estimate: Estimate, problem: ForwardMap) -> dict[str, Observable]:
    """Where an observable does not vary beyond round-off, its Sobol indices are NaN."""
    cells, names = problem.first_observable, problem.observables
    columns: dict[str, Any] = {
        name: None if (values := getattr(estimate, name)) is None else values[:, cells:]
        for name in ("mean", "variance", "stderr", "error")
    }
    columns["quantiles"] = estimate.quantiles
    if estimate.sobol:
        noise = max(_LEAST_SPREAD, problem.monitor.mass_error.max()) * problem.scales(estimate.mean)[:, cells:]
        varies = np.abs(estimate.variance[:, cells:, None]) > noise[:, :, None] ** 2
        for name, indices in vars(estimate.sobol).items():
            columns[f"sobol_{name}"] = None if indices is None else np.where(varies, indices, np.nan)
    return {
        name: Observable(**{key: values[:, at] for key, values in columns.items() if values is not None})
        for at, name in enumerate(names)
    }


def why_no_indices(estimate: Estimate, plan: Plan) -> str:
    """Empty if there are Sobol indices."""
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
