"""The [random] and [correlation] tables: the law of each input of a case, and how they depend on each other."""

import difflib
import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from . import schema
from .data.inlining import read_source, refuse_too_much
from .table import Table, as_number, suggest

# Below it, inputs are functions of each other but for round-off.
_LEAST_EIGENVALUE = 1e-10
_SLACK = 1e-12  # for a matrix that was computed

_LOGNORMAL_FORMS = "give either mean and std, of the variable itself, or log_mean and log_std, of its natural logarithm"


@dataclass(frozen=True)
class InputSpec:
    """The law of one random input: its name in `schema.LAWS` or scipy.stats, and its parameters."""

    distribution: str
    parameters: dict[str, Any]  # as a result's case states them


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


def read_law(law: Table) -> InputSpec:
    """Read one [random.NAME] table, of any distribution but "data"."""
    distribution = law.value("distribution", "")
    if isinstance(distribution, str) and distribution.startswith(schema.SCIPY_PREFIX):
        return InputSpec(distribution, _scipy(law, distribution.removeprefix(schema.SCIPY_PREFIX)))
    if "distribution" in law and not (isinstance(distribution, str) and distribution in schema.LAWS):
        raise _unknown_law(law, str(distribution)[:100])
    for ambiguous in ("mu", "sigma"):
        if distribution == "lognormal" and ambiguous in law:
            raise law.error(ambiguous, f"this name could mean two things; {_LOGNORMAL_FORMS}")
    distribution = law.declare_variant("distribution", schema.LAWS)
    if distribution == "lognormal":
        given = {name for name, key in law.declared.items() if key.rivals and name in law}
        if given not in ({"mean", "std"}, {"log_mean", "log_std"}):
            raise InputError(f"{law.path}: {_LOGNORMAL_FORMS}; found {', '.join(sorted(given)) or 'neither'}")
    parameters = _read_parameters(law)
    if distribution == "discrete":
        count = len(parameters["values"])
        parameters["weights"] = law.weights("weights", count) if "weights" in law else [1.0] * count
    return InputSpec(distribution, parameters)


def _read_parameters(law: Table) -> dict[str, Any]:
    parameters = law.read_all()
    if "low" in parameters and "high" in parameters:
        law.interval("low", "high")
    return parameters


def _unknown_law(law: Table, word: str) -> InputError:
    nearest = [*difflib.get_close_matches(word.lower(), schema.LAWS, n=1, cutoff=0.75)]
    if not nearest and word.lower() in _continuous_families():
        nearest = [schema.SCIPY_PREFIX + word.lower()]
    guess = f"did you mean {nearest[0]!r}? Otherwise " if nearest else ""
    choices = f"{', '.join(schema.LAWS)}, or {schema.SCIPY_PREFIX}NAME for a continuous law of scipy.stats"
    return law.error("distribution", f"unknown value {word!r}; {guess}choose from {choices}")


def _scipy(law: Table, name: str) -> dict[str, Any]:
    family = _continuous_families().get(name)
    if family is None or name == "vonmises":
        raise law.error("distribution", _why_not_a_family(name))
    title, keys = schema.SCIPY_PREFIX + name, (family.shapes or "").replace(",", " ").split()
    law.declare_variant("distribution", {title: dict.fromkeys(keys, schema.Key("number")) | schema.SCIPY_LAW})
    for key in keys:
        if key not in law:
            raise law.error(key, f"this key is required: {title} takes {', '.join(keys)}, and optionally loc and scale")
    shapes = {key: law.number(key) for key in keys}
    with warnings.catch_warnings(action="ignore"):
        valid = not math.isnan(family.support(**shapes)[0])
    if not valid:
        found = ", ".join(f"{key} = {value:g}" for key, value in shapes.items())
        raise InputError(f"{law.path}: {title} is not defined for {found}; help(scipy.stats.{name}) gives the ranges")
    return _read_parameters(law)


def warn_of_cut_laws(inputs: Mapping[str, InputSpec]) -> list[str]:
    """Warn of each SciPy law whose `low` and `high` look meant to set its range, which they only cut."""
    return [
        f"random.{name}: {warning}"
        for name, law in inputs.items()
        if law.distribution.startswith(schema.SCIPY_PREFIX) and (warning := _mistaken_cut(law))
    ]


def _mistaken_cut(law: InputSpec) -> str:
    """The signs are a bound beyond the law's range, and a cut of a fixed range that loc and scale leave as it is."""
    shapes, family = dict(law.parameters), _continuous_families()[law.distribution.removeprefix(schema.SCIPY_PREFIX)]
    loc, scale = shapes.pop("loc", 0.0), shapes.pop("scale", 1.0)
    given = {key: shapes.pop(key) for key in ("low", "high") if key in shapes}
    with warnings.catch_warnings(action="ignore"):
        first, last = map(float, family.support(**shapes))
    least, most = loc + scale * first, loc + scale * last
    low, high, is_bounded = given.get("low", least), given.get("high", most), math.isfinite(last - first)
    slack = _SLACK * max((abs(end) for end in (least, most) if math.isfinite(end)), default=0.0)
    is_fixed = is_bounded and (first, last) == (family.a, family.b) and (loc, scale) == (0, 1)
    is_beyond = low < least - slack or high > most + slack
    if not (is_beyond or (is_fixed and (low > least or high < most))):
        return ""
    remedy = "set loc and scale"
    if is_bounded:
        scale = (high - low) / (last - first)
        remedy = f"give loc = {low - scale * first:.12g} and scale = {scale:.12g} in their place"
    return (
        f"low and high only cut {law.distribution}, whose values lie in [{least:g}, {most:g}], so this input lies in "
        f"[{max(low, least):g}, {min(high, most):g}]. To move the law to [{low:g}, {high:g}], {remedy}."
    )


def _continuous_families() -> dict[str, Any]:
    import scipy.stats  # half a second, which most cases need not spend

    return {name: item for name, item in vars(scipy.stats).items() if isinstance(item, scipy.stats.rv_continuous)}


def _why_not_a_family(name: str) -> str:
    import scipy.stats

    item = vars(scipy.stats).get(name)
    if name == "vonmises":
        return "scipy.vonmises repeats along the whole line; use 'scipy.vonmises_line', which is one period of it"
    if isinstance(item, scipy.stats.rv_discrete):
        return f"scipy.{name} is discrete; use distribution = 'discrete' and list its values and weights"
    if hasattr(item, "rvs"):
        return f"scipy.{name} is not a law of one variable; give each input a table and a law of its own"
    choices = _continuous_families()
    return f"scipy.stats has no continuous law {name[:100]!r}; {suggest(name.removeprefix('stats.'), choices)}"
