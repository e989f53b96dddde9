"""The random inputs of a case, and how they depend on each other."""

from . import schema
from .data.inlining import read_source, refuse_too_much
from .laws import InputSpec, read_law
from .table import Table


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
