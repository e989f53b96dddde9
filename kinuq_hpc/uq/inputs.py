"""The joint law of the random inputs, as a function of independent *germs*.

Designs place their points among the germs. An input that depends on no other is its own germ.
"""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from ..arrays import Floats, Ints
from ..points import Points
from .laws import Discrete, Law, Normal
from .laws.tails import from_score, misleads_its_rule, stand_in_for

FEW_VALUES = 32
# Enumeration may take a rule to this many nodes, or to this many times its own.
_AFFORDABLE_NODES, _AFFORDABLE_GROWTH = 4096, 4


class Copula:
    """Inputs whose normal scores have this correlation matrix.

    Its symmetric root mixes the germs, since a Cholesky factor would depend on the order of the inputs.
    """

    def __init__(self, laws: Mapping[str, Law], matrix: Floats) -> None:
        self._laws = laws
        self.germs: Mapping[str, Law] = dict.fromkeys(laws, Normal(0.0, 1.0))
        eigenvalues, vectors = np.linalg.eigh(matrix)
        self._root = (vectors * np.sqrt(eigenvalues)) @ vectors.T

    def realise(self, germs: Mapping[str, Floats]) -> dict[str, Floats]:
        scores = np.einsum("ij,jp->ip", self._root, [germs[name] for name in self._laws])
        return {name: from_score(law, score) for (name, law), score in zip(self._laws.items(), scores, strict=True)}


class StandIns:
    """Independent inputs, each made from a germ with a tamer tail."""

    def __init__(self, laws: Mapping[str, Law]) -> None:
        self._each = {name: stand_in_for(law) for name, law in laws.items()}
        self.germs: Mapping[str, Law] = {name: own.germ for name, own in self._each.items()}

    def realise(self, germs: Mapping[str, Floats]) -> dict[str, Floats]:
        return {name: own.realise(germs[name]) for name, own in self._each.items()}


class JointDraws:
    """The columns of one table. Their germ is the number of a row, and takes the first of their names."""

    def __init__(self, columns: Mapping[str, Sequence[float]], weights: Sequence[float] | None) -> None:
        self._names = sorted(columns)
        # Sorted, so that evenly spread germs are evenly spread in the first column.
        self._rows, row = np.unique(np.transpose([columns[name] for name in self._names]), axis=0, return_inverse=True)
        law = Discrete(row.ravel().astype(float), None if weights is None else np.array(weights), name=self._names[0])
        self.germs: Mapping[str, Law] = {self._names[0]: law}

    def realise(self, germs: Mapping[str, Floats]) -> dict[str, Floats]:
        return dict(zip(self._names, self._rows[np.rint(germs[self._names[0]]).astype(int)].T, strict=True))


Group = Copula | StandIns | JointDraws  # inputs that `realise` makes together from their `germs`


class Inputs:
    """The joint law of inputs with these `laws`, in the case's order. Those in none of the `groups` are independent.

    A quadrature takes each of the `enumerated` germs at all its values, and at no others.
    """

    def __init__(self, laws: Mapping[str, Law], groups: Sequence[Group] = (), enumerated: Collection[str] = ()) -> None:
        self.laws, self._groups = laws, groups
        empty = {name: np.zeros(0) for name in laws}
        self.dependent = [name for group in groups if not isinstance(group, StandIns) for name in group.realise(empty)]
        germs = {name: law for name, law in laws.items() if name not in self.dependent}
        for group in groups:
            germs |= group.germs
        self.germs = {name: germs[name] for name in laws if name in germs}
        # Between two rows there is nothing, so a quadrature must take them all.
        self.row_germs = [name for group in groups if isinstance(group, JointDraws) for name in group.germs]
        self.enumerated = [name for name in self.germs if name in enumerated or name in self.row_germs]

    def points(self, noun: str, indices: Ints, germs: Mapping[str, Floats], weights: Floats | None = None) -> Points:
        return Points(noun, indices, self.realise(germs), np.ones(len(indices)) if weights is None else weights)

    def realise(self, germs: Mapping[str, Floats]) -> dict[str, Floats]:
        """Turn values of the germs, whose shapes broadcast, into those of the inputs."""
        values = dict(germs)
        for group in self._groups:
            own = np.broadcast_arrays(*(germs[name] for name in group.germs))
            made = group.realise({name: column.ravel() for name, column in zip(group.germs, own, strict=True)})
            values |= {name: column.reshape(own[0].shape) for name, column in made.items()}
        return {name: values[name] for name in self.laws}

    def enumerating(self, size: Callable[["Inputs"], int], most_values: float = FEW_VALUES) -> "Inputs":
        """Return the same law with its discrete germs enumerated, the smallest first, as far as that is affordable.

        `size` counts the nodes that a rule would have.
        """
        chosen, budget = self, max(_AFFORDABLE_NODES, _AFFORDABLE_GROWTH * size(self))
        for atoms, name in sorted((law.atoms, name) for name, law in self.germs.items() if law.atoms):
            more = Inputs(self.laws, self._groups, [*chosen.enumerated, name])
            if atoms <= most_values and name not in chosen.enumerated and size(more) <= budget:
                chosen = more
        return chosen

    def heavy_tailed(self, nodes: int | Mapping[str, int]) -> list[str]:
        """List the germs whose own Gauss rules, with this many nodes, are not to be trusted."""
        return [
            name
            for name, law in self.germs.items()
            if name not in self.enumerated and misleads_its_rule(law, nodes if isinstance(nodes, int) else nodes[name])
        ]

    def with_stand_ins(self, names: Collection[str]) -> "Inputs":
        """Return the same law, with tamer germs in the place of these."""
        chosen = {name: self.germs[name] for name in names}
        return Inputs(self.laws, [*self._groups, StandIns(chosen)], self.enumerated) if chosen else self
