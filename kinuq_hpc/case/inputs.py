"""The [random] and [correlation] tables: the inputs of a case, and how they depend on each other."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from . import schema
from .data.inlining import read_source, refuse_too_much
from .laws import InputSpec, read_law
from .table import Table, as_number, suggest

# Below it, inputs are functions of each other but for round-off.
_LEAST_EIGENVALUE = 1e-10
_SLACK = 1e-12  # for a matrix that was computed


def read_inputs(table: Table) -> dict[str, InputSpec]:
    """Read [random] into the law of each input, in the case's order."""
    inputs = {}
    for name in table.names():
        if not name.isidentifier():
            raise table.error(name, "an input's name takes letters, digits and _, and starts with a letter")
        if name in schema.RESERVED_NAMES:
            raise table.error(name, f"{name!r} already has a meaning in expressions; choose another name")
        law = table.table(name)
        inputs[name] = _read_draws(law) if str(law.value("distribution", "")) == "data" else read_law(law)
    for names in joint_inputs(inputs).values():
        inputs |= _paired({name: inputs[name] for name in names}, table)
    refuse_too_much([law.parameters for law in inputs.values()], table.path)
    return inputs


def joint_inputs(inputs: dict[str, InputSpec]) -> dict[str, list[str]]:
    """For each source of data, the inputs that are drawn from it a row at a time."""
    groups: dict[str, list[str]] = {}
    for name, law in inputs.items():
        if law.distribution == "data":
            groups.setdefault(law.parameters["source"], []).append(name)
    return groups


def jointly_drawn(inputs: dict[str, InputSpec]) -> list[str]:
    """The inputs that are drawn from the rows of a table together with another."""
    return [name for names in joint_inputs(inputs).values() if len(names) > 1 for name in names]


def _read_draws(law: Table) -> InputSpec:
    law.declare_variant("distribution", schema.LAWS)
    source, values = read_source(law), law.numbers("values")
    weights = {"weights": law.weights("weights", len(values))} if "weights" in law else {}
    return InputSpec("data", {"source": source, "values": values, **weights})


def _paired(joint: dict[str, InputSpec], table: Table) -> dict[str, InputSpec]:
    """The inputs of one source, each with the weights that any of them has."""
    advice = "inputs of one `source` are drawn a row at a time, so give each its own to make them independent"
    counts = {name: len(law.parameters["values"]) for name, law in joint.items()}
    weights = {name: law.parameters["weights"] for name, law in joint.items() if "weights" in law.parameters}
    first, weighted = next(iter(joint)), next(iter(weights), None)
    for name, count in counts.items():
        if count != counts[first]:
            raise table.error(name, f"it has {count:,} values, but {table.key(first)} has {counts[first]:,}; {advice}")
    if weighted is None:
        return joint
    for name, own in weights.items():
        if own != weights[weighted]:
            raise table.error(f"{name}.weights", f"they differ from those of {table.key(weighted)}; {advice}")
    return {name: InputSpec("data", {**law.parameters, "weights": weights[weighted]}) for name, law in joint.items()}


@dataclass(frozen=True)
class CorrelationSpec:
    inputs: list[str]
    matrix: list[list[float]]  # [input, input]: the correlations of their normal scores

    @property
    def correlated(self) -> list[str]:
        return [name for name, row in zip(self.inputs, self.matrix, strict=True) if np.count_nonzero(row) > 1]


def read_correlation(table: Table, inputs: Collection[str], joint_draws: Collection[str]) -> CorrelationSpec:
    """Read [correlation] for these `inputs`, of which the `joint_draws` cannot be listed."""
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
