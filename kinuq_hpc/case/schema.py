"""Every name that a case may use, with its limits. In a tuple of choices the default comes first."""

# For each model, its keys and the variables that each may use beside the random inputs.
_PAIR = ("x", "xs", "r", "w", "ws", "t")
MODELS: dict[str, dict[str, tuple[str, ...]]] = {
    "linear": {"mean": ("x", "t"), "temperature": ("x", "t"), "initial": ("x", "w")},
    "opinion": {"interaction": _PAIR, "sigma2": ("x", "t"), "initial": ("x", "w")},
    "wealth": {"interaction": _PAIR, "sigma2": ("x", "t"), "initial": ("x", "w")},
    "swarming": {
        "alpha": ("x", "w", "t"),
        "diffusion": ("x", "w", "t"),
        "kernel": ("r",),
        "initial": ("x", "w"),
    },
    "custom": {
        "diffusion": ("x", "w", "t"),
        "drift": ("x", "w", "t"),
        "interaction": _PAIR,
        "potential": ("x", "z", "t"),
        "kernel": ("r",),
        "initial": ("x", "w"),
    },
}
# The keys that may be left out, each with the value that it then has, if any.
MODEL_DEFAULTS: dict[str, dict[str, float | None]] = {
    "linear": {"mean": None, "temperature": None},
    "opinion": {"interaction": 1},
    "wealth": {"interaction": 1},
    "swarming": {},
    "custom": {"drift": None, "interaction": None, "potential": None, "kernel": 1},
}
# Any model takes it, if a boundary is an inflow.
MODELS = {name: keys | {"inflow": ("x", "w", "t")} for name, keys in MODELS.items()}
LINE_AXES, PLANE_AXES = ("x", "w"), ("x1", "x2", "w1", "w2")
PLANAR_MODELS = ("linear", "swarming", "custom")
VECTOR_KEYS = ("mean", "drift")  # with two velocities
SPACE_VARIABLES = ("x", "xs", "r")
OBSERVABLE_VARIABLES = ("x", "w", "t")
RESERVED_NAMES = ("x", "w", "t", "r", "pi")
# Also reserved, in a model that has these keys.
PAIR_NAMES = {"interaction": ("ws", "xs"), "potential": ("ws", "xs", "z")}
LOCAL_KERNEL = "local"
BUILT_IN_OBSERVABLES = ("mass", "w_mean", "w_variance")
PLANAR_OBSERVABLES = ("w1_mean", "w2_mean")

# How to read a CSV file that leaves it open.
CSV_OPTIONS = ("encoding", "delimiter", "decimal")
# Once a file is read, `source` names it and the keys that named its columns hold their numbers.
INITIAL_DATA = ("file", "column", "values", "low", "high", "x", "weights", "scale", "offset", "width", "source")
LAWS = {
    "uniform": ("low", "high"),
    "normal": ("mean", "std", "low", "high"),
    "lognormal": ("mean", "std", "log_mean", "log_std", "low", "high"),
    "beta": ("alpha", "beta", "low", "high"),
    "gamma": ("shape", "scale", "low", "high"),
    "discrete": ("values", "weights"),
    "data": ("file", "column", "values", "weights", "source", *CSV_OPTIONS),
}
SCIPY_PREFIX = "scipy."

_SAMPLING = ("seed", "points", "scramblings", "sensitivity_samples")
_TOLERANCE = ("tolerance", "max_samples", "observable")
METHODS = {
    "collocation": ("nodes",),
    "mc": ("samples", *_SAMPLING, *_TOLERANCE),
    "m3c": ("samples", *_SAMPLING, *_TOLERANCE, "equilibrium_samples"),
    "fm3c": ("samples", *_SAMPLING, "equilibrium_samples", "min_samples"),
    "galerkin": ("degree", "quadrature_nodes"),
    "mm-galerkin": ("degree", "quadrature_nodes"),
    "sparse-grid": ("level",),
    "control-variate": (
        "samples",
        *_SAMPLING,
        *_TOLERANCE,
        "controls",
        "equilibrium_samples",
        "coarsening",
        "coarse_ratio",
    ),
    "mlmc": (*_TOLERANCE, *_SAMPLING, "levels"),
}
POINTS = ("random", "sobol")
CONTROLS = ("equilibrium", "coarse")
GALERKIN_METHODS = ("galerkin", "mm-galerkin")
RESULT_AXES = ("input", "quantile", "component")
GALERKIN_AXES = ("mode",)
DEFAULT_DEGREE = 6
# With many inputs, fewer quadrature nodes are taken for each, to keep their product near this.
AFFORDABLE_QUADRATURE_NODES = 20_000
DEFAULT_NODES = 8
DEFAULT_SEED = 0
DEFAULT_MIN_SAMPLES = 8
DEFAULT_MAX_SAMPLES = 100_000
DEFAULT_LEVEL = 3
# With fewer, an interval of 1.96 standard errors holds the mean clearly less than 95% of the time.
DEFAULT_SCRAMBLINGS = 16
DEFAULT_COARSEST_CELLS, DEFAULT_MOST_LEVELS = 16, 5

SCHEME = {
    "flux": ("chang-cooper", "entropic", "central"),
    "quadrature": ("gauss", "midpoint", "newton-cotes-4", "newton-cotes-6", "exact"),
    "stepper": ("patankar2", "semi-implicit", "euler", "ssprk2", "ssprk3"),
    "transport": ("semi-lagrangian", "weno"),
}
NOT_IN_THE_PLANE = {"flux": ("entropic", "central"), "quadrature": ("exact",), "stepper": ("euler", "ssprk2", "ssprk3")}
BOUNDARIES = ("periodic", "reflecting", "inflow")
STORES = ("f", "moments")

MOST_CELLS = 10**8  # of one sample; PETSc counts matrix entries in 32 bits
MOST_CELLS_OF_A_PLANE = 2**20  # of its space, and of its velocities; every rank has arrays of both sizes
MOST_MATRIX_ENTRIES = 10**8  # of one sample's interaction
MOST_DATA = 10**6  # numbers in one case
MOST_NODES = 256  # for one input
MOST_DEGREE = 100
MOST_MODES = 10**4
MOST_QUADRATURE_NODES = 10**6
MOST_SPARSE_NODES = 10**6
MOST_SOLVES = 10**8
MOST_POINTS = 10**5  # of a sweep
MOST_OUTPUTS = 10**5
MOST_STEPS = 10**9
MOST_CELLS_IN_A_STEP = 10**6
MOST_SEED = 2**63 - 1
LARGEST_COORDINATE = 1e30  # keeps squares of f and of w in range
