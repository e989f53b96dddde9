"""The error of a sampling method, averaged over independent runs."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..storage.result import Result
from .lab import Lab, Overrides
from .measures import curves_of, l1_error


def mean_errors(
    lab: Lab, case: str, setting: Overrides, method: str, counts: Sequence[int], realisations: int, reference: Result
) -> Floats:
    """Indexed [count of samples, output]."""
    variants = [
        {**setting, "method": {"name": method, "samples": count, "seed": seed}}
        for count in counts
        for seed in range(realisations)
    ]
    exact = curves_of(reference).mean
    errors = lab.each(case, variants, lambda result: l1_error(curves_of(result).mean, exact))
    return np.asarray(np.reshape(errors, (len(counts), realisations, -1)).mean(axis=1))


def by_count(counts: Sequence[int], errors: Floats) -> dict[str, Floats]:
    return {f"$M$ = {count}": error for count, error in zip(counts, errors, strict=True)}
