"""The error of each quadrature or expansion, foretold from the answer's polynomial terms along each input."""

from collections.abc import Iterator, Mapping
from itertools import count as counting
from typing import Any

import numpy as np

from ...arrays import Floats
from ...case import schema
from ...equation.forcing import scattered
from ...errors import InputError, RunError
from ...points import Points
from ...uq.designs.gauss import Gauss
from ...uq.expansion import decay
from ...uq.expansion_error.bound import Remainder
from ...uq.expansion_error.screen import screen
from ...uq.inputs import FEW_VALUES
from .curves import Sizes
from .menus import Menu, larger, size_key, solves_of
from .trials import Trials

# The other inputs stay off their medians, where a product with them might vanish.
_ANCHORS = 0.7, 0.35
_MOST_OUTPUTS, _MOST_VALUES = 32, 1024  # that are looked at, of a run and of a field
_DEGREES, _SLOWEST_DECAY = 260, 0.98
_NEGLIGIBLE = 0.01  # of the tolerance
_FEWEST_NODES = 3  # for the terms' decay to be relied on


class Spectra:
    """The answer's terms in each germ, from solves at these `sizes` on lines of about `nodes` Gauss nodes.

    Lines do not show the mixed terms, for which a power of the count of germs stands in.

    Attributes:
        nodes: As many as the case admits, if that is fewer. No rule is then given more.
    """

    def __init__(self, trials: Trials, sizes: Sizes, nodes: int) -> None:
        self._trials, self._case, self._is_capped = trials, trials.case, False
        while True:
            try:
                self._measure(sizes, nodes)
                break
            except (InputError, RunError):  # far nodes of an unbounded law may make no sense
                if nodes <= _FEWEST_NODES:
                    raise
                nodes, self._is_capped = nodes - 1 - nodes // 8, True
        self.nodes = nodes

    def menu(self) -> Menu:
        return Menu.of(self._tensor_rules() if size_key(self._case) == "nodes" else self._total_degrees())

    def reaches(self, setting: Mapping[str, Any]) -> bool:
        """Say whether the terms that this setting leaves out have been seen, or are as near to it as they can be."""
        (size,) = setting.values()
        most = max((size[name] for name in self._squares), default=0) if isinstance(size, dict) else size + 1
        return self._is_capped or most <= self.nodes

    def _measure(self, sizes: Sizes, nodes: int) -> None:
        trials = self._trials
        inputs = trials.inputs.with_stand_ins(trials.inputs.heavy_tailed(nodes))
        rules = {
            name: Gauss(law, min(nodes, law.atoms or nodes))
            for name, law in sorted(inputs.germs.items())
            if name not in inputs.row_germs and not 0 < (law.atoms or 0) <= min(nodes, FEW_VALUES)
        }
        self._squares: dict[str, Floats] = {}  # [degree, column], in tolerances
        if not rules:
            return
        edges = np.cumsum([0, *(rule.size for rule in rules.values())])
        lines = dict(zip(rules, map(slice, edges, edges[1:]), strict=True))
        germs = {
            name: np.repeat(inputs.germs[name].quantile(np.array([_ANCHORS[number % 2]])), edges[-1])
            for number, name in enumerate(sorted(inputs.germs))
        }
        for name, rule in rules.items():
            germs[name][lines[name]] = rule.nodes
        values = self._solved(sizes, inputs.points("trial point", np.arange(edges[-1]), germs))
        terms = {name: np.tensordot(rule.projection, values[lines[name]], 1) for name, rule in rules.items()}
        variances = sum((own[1:] ** 2).sum(axis=0) for own in terms.values())
        scale = np.full(values.shape[1], trials.goal.tolerance**-2)
        if trials.column is None:  # the terms' squares add up, and are then scaled to f's relative spread in L1
            spread = np.sqrt(variances).sum(axis=1) / np.abs(values).mean(axis=0).sum(axis=1).clip(1e-300)
            scale *= spread**2 / np.sum(variances, axis=1).clip(1e-300)
        self._squares = {name: _continued(scale * (own**2).sum(axis=2)) for name, own in terms.items()}
        others = {own.key for name, own in self._case.observables.items() if name != trials.goal.observable}
        self._is_smooth = not screen(trials.base, inputs, rules).rough - others

    def _solved(self, sizes: Sizes, points: Points) -> Floats:
        """Return values[point, column, value]. A column is the observable or one of f's fields, at one output."""
        trials, outputs = self._trials, len(self._case.time.outputs)
        seen = {round(output) for output in np.linspace(0, outputs - 1, min(outputs, _MOST_OUTPUTS)).tolist()}
        fields, columns = trials.discretisation(sizes).fields, dict[tuple[int, str], list[Floats]]()
        places = scattered(_MOST_VALUES, 1)[0]
        for _, output, quantities in trials.quantities(sizes, points):
            if output in seen and trials.column is not None:
                columns.setdefault((output, ""), []).append(quantities[:, [fields.size + trials.column]])
            elif output in seen:
                named = fields.named(quantities)
                for name in ["f"] if "f" in named else ["marginal", "density"]:
                    field = named[name].reshape(len(quantities), -1)
                    columns.setdefault((output, name), []).append(field[:, (places * field.shape[1]).astype(int)])
        return np.stack([np.concatenate(batches) for batches in columns.values()], axis=1)

    def _error(self, nodes: Mapping[str, int], fewest_nodes: int = _FEWEST_NODES) -> float:
        """Return the bound that a rule with these nodes for each germ would state."""
        if not nodes:
            return 0.0

        def size(low: int, high: int) -> Floats:
            """That of the terms whose degrees lie from `low` to before `high` above the first that are left out."""
            parts = (self._squares[name][max(1, own + low) : max(1, own + high)] for name, own in nodes.items())
            return np.asarray(np.sqrt(sum(part.sum(axis=0) for part in parts)))

        fewest, spread = min(nodes.values()), size(-_DEGREES, 0)
        is_smooth = np.full(len(spread), self._is_smooth and fewest >= fewest_nodes)
        last, before, left_out = size(-2, 0), size(-4, -2), size(0, _DEGREES)
        return float(Remainder(fewest, spread, last, before, left_out, 0 * spread, is_smooth).bound.max())

    def _tensor_rules(self) -> Iterator[tuple[int, float, dict[str, Any]]]:
        """From a few least rules on, give more nodes to the germ of which most is left out."""
        inputs, most = self._trials.inputs, self.nodes if self._is_capped else schema.MOST_NODES
        every = {name: min(law.atoms or 1, FEW_VALUES) for name, law in inputs.laws.items()}
        for least in (2, _FEWEST_NODES)[len(self._squares) < 3 :]:
            nodes = dict.fromkeys(self._squares, least)
            while solves := solves_of(self._case, inputs, setting := {"nodes": every | nodes}):
                yield solves, (error := len(nodes) ** 2 * self._error(nodes)), setting
                left_out = {name: self._squares[name][own:].sum() for name, own in nodes.items() if own < most}
                if error < _NEGLIGIBLE or not left_out:
                    break
                name = max(left_out, key=left_out.__getitem__)
                nodes[name] = min(larger(nodes[name]), most)

    def _total_degrees(self) -> Iterator[tuple[int, float, dict[str, Any]]]:
        key = size_key(self._case)
        fewest_nodes = _FEWEST_NODES + (key == "level" and len(self._squares) > 1)
        for degree in counting(1):
            if not (solves := solves_of(self._case, self._trials.inputs, {key: degree})):
                return
            error = len(self._squares) ** 3 * self._error(dict.fromkeys(self._squares, degree + 1), fewest_nodes)
            yield solves, error, {key: degree}
            if error < _NEGLIGIBLE or (self._is_capped and degree + 1 >= self.nodes):
                return


def _continued(squares: Floats) -> Floats:
    """Extend the terms' squares[degree, column] at the rate of the last ones."""
    last, before = squares[1:][-2:].sum(axis=0), squares[1:][-4:-2].sum(axis=0)
    rate = np.minimum(decay(last, before), _SLOWEST_DECAY**2)
    later = last * rate / (1 + rate) * rate ** np.arange(1, _DEGREES - len(squares) + 1)[:, None]
    return np.concatenate([squares, later])
