"""The [correlation] table: the matrix of a Gaussian copula."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from . import schema
from .table import Table, as_number, suggest

# Below it, inputs are functions of each other but for round-off.
_LEAST_EIGENVALUE = 1e-10
_SLACK = 1e-12  # for a matrix that was computed


@dataclass(frozen=True)
class CorrelationSpec:
    inputs: list[str]
    matrix: list[list[float]]  # [input, input]: the correlations of their normal scores

    @property
    def correlated(self) -> list[str]:
        return [name for name, row in zip(self.inputs, self.matrix, strict=True) if np.count_nonzero(row) > 1]


def read_correlation(table: Table, inputs: Collection[str], joint_draws: Collection[str]) -> CorrelationSpec:
    table.declare(schema.CORRELATION)
    names = table.value("inputs", list(inputs))
    if not (isinstance(names, list | tuple) and len(names) > 1 and all(isinstance(name, str) for name in names)):
        raise table.error("inputs", 'expected the names of two or more random inputs, such as ["a", "b"]')
    for name in names:
        if name not in inputs:
            raise table.error("inputs", f"there is no random input {name!r}; {suggest(name, inputs)}")
        if names.count(name) > 1:
            raise table.error("inputs", f"{name} is listed twice")
        if name in joint_draws:
            raise table.error("inputs", f"{name} is one of several joint draws, whose rows carry their own correlation")
    matrix = _read_square(table, len(names))
    _require_correlations(table, matrix, names)
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    return CorrelationSpec(list(names), matrix.tolist())


def _read_square(table: Table, size: int) -> Floats:
    rows = table.value("matrix")
    rows = rows.tolist() if isinstance(rows, np.ndarray) else rows
    is_square = isinstance(rows, list | tuple) and len(rows) == size
    if not (is_square and all(isinstance(row, list | tuple) and len(row) == size for row in rows)):
        raise table.error("matrix", f"expected {size} rows of {size} numbers, one for each of correlation.inputs")
    return np.array([[as_number(entry, table.key("matrix")) for entry in row] for row in rows])


def _require_correlations(table: Table, matrix: Floats, names: Sequence[str]) -> None:
    for fault, cause in (
        (np.diag(np.abs(np.diag(matrix) - 1) > _SLACK), "is not 1; give correlations, not covariances"),
        (np.abs(matrix) > 1 + _SLACK, "lies outside [-1, 1]"),
        (np.abs(matrix / 2 - matrix.T / 2) > _SLACK, "differs from its mirror image"),
    ):
        for row, column in np.argwhere(fault):
            raise table.error(
                "matrix", f"the entry {matrix[row, column]:g} for {names[row]} and {names[column]} {cause}"
            )
    eigenvalues, vectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < _LEAST_EIGENVALUE:
        parts = np.abs(vectors[:, 0])
        involved = ", ".join(name for name, part in zip(names, parts, strict=True) if part > parts.max() / 10)
        raise table.error(
            "matrix",
            f"it is not positive definite: its least eigenvalue is {eigenvalues[0]:.3g}, so no inputs can be "
            f"correlated as {involved} are. Multiply the entries off the diagonal by {0.99 / (1 - eigenvalues[0]):.3g} "
            "or less; or, if one input is a function of others, write that in the expressions",
        )
