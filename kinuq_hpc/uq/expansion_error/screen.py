"""A search of the case's expressions for features in the inputs that a rule's nodes miss. It takes no solve.

Each expression is followed along a whole germ, from a few places in phase space, time and the other germs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ...forward_map.discretisation import Discretisation
from ..designs.gauss import Gauss
from ..inputs import Inputs
from ..laws import Law

_PLACES, _ALONG = 32, 1024
# Sixth differences above this share of the range come from a kink or a jump.
_ORDER, _ROUGH = 6, 1e-5
# Interpolation that is off by this share of its last two terms has not begun to converge.
_UNRESOLVED = 0.3
_ROUND_OFF = 1e-10


class Suspect(NamedTuple):
    """The germs where an expression is farthest from its interpolant, and the probability of about as much."""

    germs: dict[str, float]
    probability: float
    surprise: float  # the misfit, over the terms that would betray it


@dataclass
class Findings:
    """The keys of the expressions that are `rough` in the inputs, and the `suspects`, the most surprising first."""

    rough: set[str] = field(default_factory=set)
    suspects: list[Suspect] = field(default_factory=list)


def scattered(count: int, column: int) -> Floats:
    """Return the middles of `count` equal parts of [0, 1], in an order that differs for each `column`."""
    return (np.argsort(np.random.PCG64(column).random_raw(count)) + 0.5) / count


def screen(discretisation: Discretisation, inputs: Inputs, rules: Mapping[str, Gauss]) -> Findings:
    """Compare each expression with its interpolant at the nodes of each germ's rule."""
    case, findings = discretisation.case, Findings()
    expressions = [*case.model.values.values(), *case.observables.values()]
    places = _places(discretisation)
    base = {
        name: inputs.germs[name].quantile(scattered(_PLACES, len(places) + number))
        for number, name in enumerate(sorted(inputs.germs))
    }
    for name, rule in sorted(rules.items()):
        likely, weights = _line(rule.law)
        along = np.concatenate([rule.nodes, likely, np.linspace(likely[0], likely[-1], _ALONG // 2)])
        values = inputs.realise({key: own[:, None, None] for key, own in base.items()} | {name: along[None, :, None]})
        moved = {key for key, own in values.items() if own.shape[1] > 1}
        polynomials = rule.polynomials(likely)
        for expression in (own for own in expressions if own.variables & moved):
            found = _evaluated(expression, places | values, len(along))
            at_nodes, at_likely, evenly = np.split(found, [rule.size, rule.size + len(likely)], axis=1)
            noise = _ROUND_OFF * np.abs(found).max()
            if is_rough := np.abs(np.diff(evenly, _ORDER)).max() > _ROUGH * np.ptp(evenly, axis=1).max() + noise:
                findings.rough.add(expression.key)
            terms = at_nodes @ rule.projection.T
            squares = (at_likely - terms @ polynomials.T) ** 2
            profile = squares.mean(axis=0)
            misfit, last = np.sqrt(profile @ weights), np.sqrt((terms[:, 1:][:, -2:] ** 2).sum() / _PLACES)
            if misfit > noise + _UNRESOLVED * last * (not is_rough):
                findings.rough.add(expression.key)
                worst, probability = _worst_stretch(profile, weights)
                place = int(np.argmax((squares[:, worst] / profile[worst]).round(6)))
                germs = {key: float(own[place]) for key, own in base.items()} | {name: float(likely[worst])}
                findings.suspects.append(Suspect(germs, probability, float(misfit / (last + noise))))
    findings.suspects.sort(key=lambda suspect: -np.float32(suspect.surprise))
    return findings


def _places(discretisation: Discretisation) -> dict[str, Floats]:
    """Scatter every variable that an expression may have, but for the inputs, as [place, 1, 1]."""
    grid, ranges = discretisation.grid, {"t": (0.0, discretisation.model.end)}
    ranges |= {name + partner: (axis.min, axis.max) for name, axis in grid.axes.items() for partner in ("", "s")}
    ranges |= {"z": (-grid.w.length, grid.w.length), "r": (0.0, grid.x.length / 2 if grid.x else 0.0)}
    return {
        name: (low + (high - low) * scattered(_PLACES, number))[:, None, None]
        for number, (name, (low, high)) in enumerate(ranges.items())
    }


def _line(law: Law) -> tuple[Floats, Floats]:
    """Return many of a law's own values, ascending, and their probabilities."""
    if law.atoms and law.atoms <= 8 * _ALONG:
        return law.gauss_rule(law.atoms)
    return law.quantile((np.arange(_ALONG) + 0.5) / _ALONG), np.full(_ALONG, 1 / _ALONG)


def _evaluated(expression: Any, variables: Mapping[str, Floats], count: int) -> Floats:
    """Return values[place, point], with 0 where there is none: no solve need ever come to these places."""
    values = np.zeros((_PLACES, count, 1))
    try:
        if expression.is_callable and "t" in expression.variables:  # it may branch on t
            for place, time in enumerate(variables["t"].ravel()):
                own = {name: column[[place % len(column)]] for name, column in variables.items()}
                values[place : place + 1] = expression(own | {"t": time})
        else:
            values[:] = expression(variables)
    except Exception:
        values.fill(0)
    return np.where(np.abs(values) < 1e100, values, 0.0)[:, :, 0]


def _worst_stretch(squares: Floats, weights: Floats) -> tuple[int, float]:
    """Return the middle of the run of large misfits that weighs most, and the probability of all large misfits."""
    rounded = (squares / squares.max()).round(6)  # so that round-off does not decide between equals
    large = np.flatnonzero(rounded > 0.25)
    runs = np.split(large, 1 + np.flatnonzero(np.diff(large) > 1))
    heaviest = max(runs, key=lambda run: np.float32(rounded[run] @ weights[run]))
    return int(heaviest[len(heaviest) // 2]), float(weights[large].sum())
