"""The one declaration of every key of a case. Readers, overrides and the manual's tests derive from it.

The keys of a model, a law or a method stand in the order in which a stored case states them. Keep that order:
checkpoints are identified by the text.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

MOST_CELLS = 10**8  # of one sample; PETSc counts matrix entries in 32 bits
MOST_CELLS_OF_A_PLANE = 2**20  # of its space, and of its velocities; every rank has arrays of both sizes
MOST_MATRIX_ENTRIES = 10**8  # of one sample's interaction
MOST_DATA = 10**6  # numbers in one case
MOST_NODES = 256  # for one input
MOST_MODES = 10**4
MOST_QUADRATURE_NODES = 10**6
MOST_SPARSE_NODES = 10**6
MOST_SOLVES = 10**8
MOST_POINTS = 10**5  # of a sweep
MOST_OUTPUTS = 10**5
MOST_STEPS = 10**9
MOST_CELLS_IN_A_STEP = 10**6
LARGEST_COORDINATE = 1e30  # keeps squares of f and of w in range

RESERVED_NAMES = ("x", "w", "t", "r", "pi")
BUILT_IN_OBSERVABLES = ("mass", "w_mean", "w_variance")
PLANAR_OBSERVABLES = ("w1_mean", "w2_mean")
LOCAL_KERNEL = "local"
SCIPY_PREFIX = "scipy."
REQUIRED = object()


@dataclass(frozen=True)
class Key:
    """What one key may hold. A "vector" is an expression for each velocity, and "choices" a list of some of them."""

    kind: Literal[
        "number", "positive", "integer", "numbers", "text", "choice", "choices", "expression", "vector", "flag"
    ]
    default: Any = REQUIRED  # None if it may be left out, or if its reader derives it from other keys
    least: int = 0  # with `most`, an integer's range, which other keys may narrow
    most: int = MOST_SOLVES
    choices: tuple[str, ...] = ()  # for an expression, the words that may stand in its place
    variables: tuple[str, ...] = ()  # what an expression may use beside the random inputs
    reserves: tuple[str, ...] = ()  # names that no random input may have beside it
    rivals: tuple[str, ...] = ()  # keys that say the same in another way; setting this one removes them
    needs: tuple[str, ...] = ()  # it applies only beside this key, or (key, value)


Keys = Mapping[str, Key]


def _choice(*choices: str) -> Key:
    return Key("choice", choices[0], choices=choices)


_FIELD = Key("expression", variables=("x", "w", "t"))
_UNIFORM_IN_W = Key("expression", variables=("x", "t"))
_INTERACTION = Key("expression", 1, variables=("x", "xs", "r", "w", "ws", "t"), reserves=("ws", "xs"))
_KERNEL = Key("expression", variables=("r",), choices=(LOCAL_KERNEL,))
_ANY_MODEL = {"initial": Key("expression", variables=("x", "w")), "inflow": replace(_FIELD, default=None)}
MODELS: dict[str, Keys] = {
    "linear": {
        "mean": Key("vector", None, variables=("x", "t")),
        "temperature": replace(_UNIFORM_IN_W, default=None),
        **_ANY_MODEL,
    },
    "opinion": {"interaction": _INTERACTION, "sigma2": _UNIFORM_IN_W, **_ANY_MODEL},
    "wealth": {"interaction": _INTERACTION, "sigma2": _UNIFORM_IN_W, **_ANY_MODEL},
    "swarming": {"alpha": _FIELD, "diffusion": _FIELD, "kernel": _KERNEL, **_ANY_MODEL},
    "custom": {
        "diffusion": _FIELD,
        "drift": Key("vector", None, variables=("x", "w", "t")),
        "interaction": replace(_INTERACTION, default=None),
        "potential": Key("expression", None, variables=("x", "z", "t"), reserves=("ws", "xs", "z")),
        "kernel": replace(_KERNEL, default=1),
        **_ANY_MODEL,
    },
}
OBSERVABLE = _FIELD

# Beside a `file`, the keys of numbers name its columns. Once it is read they hold the numbers, and `source` names it.
_COLUMN, _TEXT = Key("numbers", None), Key("text", None)
CSV_OPTIONS = dict.fromkeys(("encoding", "delimiter", "decimal"), _TEXT)
DATA_FILE = {"file": _TEXT, "column": _TEXT, **CSV_OPTIONS}
INITIAL_DATA = {
    **DATA_FILE,
    **dict.fromkeys(("values", "low", "high", "x", "weights"), _COLUMN),
    "scale": Key("number", 1.0),
    "offset": Key("number", 0.0),
    "width": Key("positive", None),
    "source": _TEXT,
}

_TRUNCATION = {"low": Key("number", None), "high": Key("number", None)}
LAWS: dict[str, Keys] = {
    "uniform": {"low": Key("number"), "high": Key("number")},
    "normal": {"mean": Key("number"), "std": Key("positive"), **_TRUNCATION},
    "lognormal": {
        **dict.fromkeys(("mean", "std"), Key("positive", None, rivals=("log_mean", "log_std"))),
        "log_mean": Key("number", None, rivals=("mean", "std")),
        "log_std": Key("positive", None, rivals=("mean", "std")),
        **_TRUNCATION,
    },
    "beta": {"alpha": Key("positive"), "beta": Key("positive"), "low": Key("number", 0.0), "high": Key("number", 1.0)},
    "gamma": {"shape": Key("positive"), "scale": Key("positive"), **_TRUNCATION},
    "discrete": {"values": Key("numbers"), "weights": _COLUMN},
    "data": {**DATA_FILE, "values": _COLUMN, "weights": _COLUMN, "source": _TEXT},
}
SCIPY_LAW = {"loc": Key("number", 0.0), "scale": Key("positive", 1.0), **_TRUNCATION}  # after the family's shapes
CORRELATION = {"inputs": Key("choices", None), "matrix": Key("numbers")}

_SAMPLES = Key("integer", None, least=2, rivals=("tolerance",))
_TOLERANCE = {
    "tolerance": Key("positive", None, rivals=("samples",)),
    "max_samples": Key("integer", 100_000, least=2, needs=("tolerance",)),
    "observable": Key("text", None, needs=("tolerance",)),
}
SEED = {"seed": Key("integer", 0, most=2**63 - 1)}
_EQUILIBRIUM = Key("integer", None, least=2)
_DESIGN = {
    "sensitivity_samples": Key("integer", None, least=2),
    "points": _choice("random", "sobol"),
    # With fewer than 16, an interval of 1.96 standard errors holds the mean clearly less than 95% of the time.
    "scramblings": Key("integer", 16, least=4, most=256, needs=("points", "sobol")),
}
_EXPANSION = {"degree": Key("integer", 6, 1, 100), "quadrature_nodes": Key("integer", None, 2, MOST_NODES)}
METHODS: dict[str, Keys] = {
    "collocation": {"nodes": Key("integer", 8, least=1, most=MOST_NODES)},
    "mc": {"samples": _SAMPLES, **_TOLERANCE, **SEED, **_DESIGN},
    "m3c": {"samples": _SAMPLES, **_TOLERANCE, **SEED, "equilibrium_samples": _EQUILIBRIUM, **_DESIGN},
    "fm3c": {
        "samples": replace(_SAMPLES, default=REQUIRED),
        **SEED,
        "equilibrium_samples": _EQUILIBRIUM,
        **_DESIGN,
        "min_samples": Key("integer", 8, least=2),
    },
    "galerkin": _EXPANSION,
    "mm-galerkin": _EXPANSION,
    "sparse-grid": {"level": Key("integer", 3, most=MOST_NODES - 1)},
    "control-variate": {
        "samples": replace(_SAMPLES, least=4),  # a fitted coefficient takes more samples than a variance
        **_TOLERANCE,
        **SEED,
        "equilibrium_samples": replace(_EQUILIBRIUM, needs=("controls", "equilibrium")),
        **_DESIGN,
        "controls": Key("choices", ["equilibrium"], choices=("equilibrium", "coarse")),
        "coarsening": Key("integer", None, least=2, needs=("controls", "coarse")),
        "coarse_ratio": Key("integer", None, least=1, most=10**6, needs=("controls", "coarse")),
    },
    "mlmc": {**_TOLERANCE, "tolerance": Key("positive"), **SEED, **_DESIGN, "levels": Key("integer", None, least=2)},
}
GALERKIN_METHODS = ("galerkin", "mm-galerkin")

LINE_AXES, PLANE_AXES = ("x", "w"), ("x1", "x2", "w1", "w2")
AXIS = {"min": Key("number"), "max": Key("number"), "cells": Key("integer", least=2, most=10**18)}
SPACE_AXIS = {**AXIS, "boundary": _choice("periodic", "reflecting", "inflow")}
TIME = {
    "end": Key("positive"),
    "outputs": Key("numbers", None, rivals=("every",)),
    "every": Key("positive", None, rivals=("outputs",)),
    "step": Key("positive", None),
}
SCHEME = {
    "flux": _choice("chang-cooper", "entropic", "central"),
    "quadrature": _choice("gauss", "midpoint", "newton-cotes-4", "newton-cotes-6", "exact"),
    "stepper": _choice("patankar2", "semi-implicit", "euler", "ssprk2", "ssprk3"),
    "transport": _choice("semi-lagrangian", "weno"),
    "order": Key("integer", 2, least=2, most=4),
}
ACCURACY = {
    "estimate": Key("flag", True),
    "tolerance": Key("positive", None),
    "observable": Key("text", None, needs=("tolerance",)),
    "budget": Key("positive", None, needs=("tolerance",)),
}
OUTPUT = {"store": _choice("f", "moments")}


def keys_of_any(variants: Mapping[str, Keys]) -> Keys:
    """The keys of all models, laws or methods together. Of namesakes, the first declaration stands."""
    return {name: key for keys in reversed(list(variants.values())) for name, key in keys.items()}


# The tables of a case. Those without keys here hold tables of their own, or names that the user chooses.
SECTIONS: dict[str, Keys] = {
    "model": keys_of_any(MODELS),
    "random": {},
    "correlation": CORRELATION,
    "grid": {},
    "time": TIME,
    "method": keys_of_any(METHODS),
    "scheme": SCHEME,
    "accuracy": ACCURACY,
    "observables": {},
    "output": OUTPUT,
}
