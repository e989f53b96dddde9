"""What a method, scheme or geometry cannot do. One table gives both the refusals and docs/limitations.md."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from ..errors import InputError
from .schema import GALERKIN_METHODS


class Feature(StrEnum):
    """What may be true of a run without being the value of one key."""

    TWO_VELOCITIES = "two velocities"
    WALLS = "walls or inflow"
    HOMOGENEOUS = "a homogeneous problem"
    INITIAL_DATA = "data from a table"
    PARTNER = "a dependence on the partner"
    COUPLED_SPACE = "an interaction in xs or r"
    JOINT_DRAWS = "joint draws"
    CORRELATION = "correlated inputs"
    FOURTH_ORDER = "scheme.order = 4"
    # The case alone does not show these. The code that finds one passes it to `Case.refuse_unsupported`.
    SPLIT = "a split"
    DEPENDS_ON_X = "an equation that depends on x"
    DEPENDS_ON_T = "an equation that depends on t"
    NO_CLOSED_FORM = "an equation whose steady state has no closed form"


class Limitation(NamedTuple):
    """Nothing that is `asked` under `key` works with any of the `obstacles`."""

    key: str
    asked: tuple[str, ...]  # values of the key, or features; empty for any value
    obstacles: tuple[str, ...]  # features, or settings written "key = value"
    instead: str  # follows "Use"
    reason: str = ""  # follows what is asked


_PLANE, _SPLIT, _FOURTH = (Feature.TWO_VELOCITIES,), (Feature.SPLIT,), (Feature.FOURTH_ORDER,)
_GALERKIN = tuple(f"method.name = {name}" for name in GALERKIN_METHODS)
_DEPENDENT, _VARYING = (Feature.JOINT_DRAWS, Feature.CORRELATION), (Feature.DEPENDS_ON_X, Feature.DEPENDS_ON_T)
_ANY_DESIGN = "a sampling method such as control-variate, or collocation"
_GAUSS = "gauss, which is as accurate for smooth coefficients"

# The first row that holds is reported.
LIMITATIONS = (
    Limitation("model.name", ("opinion", "wealth"), _PLANE, "linear, swarming or custom", "has one velocity"),
    Limitation("model.potential", (), _PLANE, "model.interaction"),
    Limitation("model.interaction", (Feature.PARTNER,), _PLANE, "model.kernel for distances"),
    Limitation("model.initial", (Feature.INITIAL_DATA,), _PLANE, "an expression"),
    Limitation("model.kernel", ("local",), (Feature.COUPLED_SPACE,), "1", "leaves a distance nothing to act on"),
    Limitation("output.store", ("moments",), (Feature.HOMOGENEOUS,), "f, which is then its own marginal"),
    Limitation("method.name", GALERKIN_METHODS, (*_PLANE, Feature.WALLS, "output.store = moments"), "collocation"),
    Limitation("method.name", GALERKIN_METHODS, _DEPENDENT, _ANY_DESIGN, "needs independent inputs"),
    Limitation("method.name", ("mm-galerkin",), _VARYING, "galerkin", "needs a steady state that is uniform in x"),
    Limitation("method.name", ("sparse-grid",), (Feature.JOINT_DRAWS,), _ANY_DESIGN, "has no nodes for rows of data"),
    Limitation("method.name", GALERKIN_METHODS, _FOURTH, "collocation, or order 2"),
    Limitation("scheme.flux", ("entropic", "central"), _FOURTH, "chang-cooper, or order 2"),
    Limitation("scheme.quadrature", ("midpoint",), _FOURTH, "gauss", "is of second order"),
    Limitation("scheme.transport", ("weno",), _FOURTH, "semi-lagrangian", "is of third order in time"),
    Limitation("scheme.transport", ("weno",), (*_PLANE, Feature.WALLS), "semi-lagrangian"),
    Limitation("scheme.transport", ("weno",), _GALERKIN, "semi-lagrangian, or collocation", "is not linear in f"),
    Limitation("scheme.flux", ("entropic", "central"), _PLANE, "chang-cooper"),
    Limitation("scheme.flux", ("entropic",), _GALERKIN, "central, or collocation", "is not linear in f"),
    Limitation("scheme.quadrature", ("exact",), (*_PLANE, Feature.NO_CLOSED_FORM), _GAUSS),
    Limitation("scheme.stepper", ("euler", "ssprk2", "ssprk3"), _PLANE, "patankar2"),
    Limitation("ranks_per_sample", _SPLIT, (Feature.HOMOGENEOUS,), "1, as there is no space to split"),
    Limitation("ranks_per_sample", _SPLIT, _GALERKIN, "1, as galerkin spreads its one system over all ranks by itself"),
    Limitation("ranks_per_sample", _SPLIT, ("scheme.transport = weno",), "semi-lagrangian"),
    Limitation("ranks_per_sample", _SPLIT, (Feature.COUPLED_SPACE,), "model.kernel for distances"),
)


def facts_of(tables: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """The facts that a case's `tables` state: each dotted key, and "key = value" for each word that it holds."""
    facts = []
    for section, table in tables.items():
        for name, value in table.items():
            words = [word for word in (value if isinstance(value, list) else [value]) if isinstance(word, str)]
            facts += [f"{section}.{name}", *(f"{section}.{name} = {word}" for word in words)]
    return dict.fromkeys(facts, "")


def refuse_unsupported(facts: Mapping[str, str]) -> None:
    """Raise for the first limitation that holds. `facts` maps each true feature or setting to a detail, or to ""."""
    for key, values, obstacles, instead, reason in LIMITATIONS:
        asked = [value for value in values if (value if isinstance(value, Feature) else f"{key} = {value}") in facts]
        if not values and key in facts:
            asked = ["it"]
        for obstacle in obstacles:
            if asked and obstacle in facts:
                subject = f"{asked[0]} {reason}, so it" if reason else asked[0]
                detail = f" ({facts[obstacle]})" if facts[obstacle] else ""
                raise InputError(f"{key}: {subject} does not work with {obstacle}{detail}. Use {instead}")
