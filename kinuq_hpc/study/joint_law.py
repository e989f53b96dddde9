"""From a case's random inputs to their joint law."""

import numpy as np

from ..case.case import Case
from ..case.inputs import joint_inputs
from ..case.laws import InputSpec
from ..uq.inputs import Copula, Group, Inputs, JointDraws
from ..uq.laws import Discrete, Law, make_law


def joint_law(case: Case) -> Inputs:
    laws = {name: _law(name, spec) for name, spec in case.inputs.items()}
    groups: list[Group] = []
    for names in (names for names in joint_inputs(case.inputs).values() if len(names) > 1):
        columns = {name: case.inputs[name].parameters["values"] for name in names}
        groups.append(JointDraws(columns, case.inputs[names[0]].parameters.get("weights")))
    if case.correlation:
        matrix, names = np.array(case.correlation.matrix), case.correlation.inputs
        linked = sorted(np.flatnonzero(np.count_nonzero(matrix, axis=1) > 1), key=names.__getitem__)
        if linked:
            groups.append(Copula({names[row]: laws[names[row]] for row in linked}, matrix[np.ix_(linked, linked)]))
    return Inputs(laws, groups)


def _law(name: str, spec: InputSpec) -> Law:
    if spec.distribution != "data":
        return make_law(name, spec.distribution, spec.parameters)
    weights = spec.parameters.get("weights")
    return Discrete(np.array(spec.parameters["values"]), None if weights is None else np.array(weights), name=name)
