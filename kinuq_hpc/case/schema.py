"""Every name that a case may use, with its limits. In a tuple of choices the default comes first."""

# For each model, its keys and the variables that each may use beside the random inputs.
MODELS = {
    "swarming": {
        "alpha": ("x", "w", "t"),
        "diffusion": ("x", "w", "t"),
        "kernel": ("r",),
        "initial": ("x", "w"),
    },
}
SPACE_VARIABLES = ("x", "r")
OBSERVABLE_VARIABLES = ("x", "w", "t")
RESERVED_NAMES = ("x", "w", "t", "r", "pi")
LOCAL_KERNEL = "local"
BUILT_IN_OBSERVABLES = ("mass", "w_mean", "w_variance")

LAWS = {"uniform": ("low", "high"), "normal": ("mean", "std")}

METHODS = {
    "collocation": ("nodes",),
    "mc": ("samples", "seed"),
    "m3c": ("samples", "seed", "equilibrium_samples"),
    "fm3c": ("samples", "seed", "equilibrium_samples", "min_samples"),
}
DEFAULT_NODES = 8
DEFAULT_SEED = 0
DEFAULT_MIN_SAMPLES = 8

SCHEME = {
    "flux": ("chang-cooper",),
    "quadrature": ("gauss",),
    "stepper": ("patankar2", "semi-implicit"),
    "transport": ("semi-lagrangian", "weno"),
}
BOUNDARIES = ("periodic",)

MOST_CELLS = 10**8  # of one sample; PETSc counts matrix entries in 32 bits
MOST_NODES = 256  # for one input
MOST_SOLVES = 10**8
MOST_OUTPUTS = 10**5
MOST_STEPS = 10**9
MOST_CELLS_IN_A_STEP = 10**6
MOST_SEED = 2**63 - 1
LARGEST_COORDINATE = 1e30  # keeps squares of f and of w in range
