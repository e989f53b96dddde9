"""The table of one random input."""

import difflib
import math
import warnings
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from . import schema
from .table import Table, suggest

_LOGNORMAL_FORMS = "give either mean and std, of the variable itself, or log_mean and log_std, of its natural logarithm"


@dataclass(frozen=True)
class InputSpec:
    """The law of one random input: its name in `schema.LAWS` or scipy.stats, and its parameters."""

    distribution: str
    parameters: dict[str, Any]  # as a result's case states them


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
