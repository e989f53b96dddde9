"""The paper's numerical experiments, a file for each. They solve only through `kinuq_hpc.run`."""

from collections.abc import Callable

from . import collocation, examples, galerkin, monte_carlo, swarming
from .lab import Lab, Reproduction

EXPERIMENTS: dict[str, Callable[[Lab], Reproduction]] = {
    "collocation": collocation.reproduce,
    "monte-carlo": monte_carlo.reproduce,
    "galerkin": galerkin.reproduce,
    "opinion": examples.reproduce_opinion,
    "wealth": examples.reproduce_wealth,
    "swarming": swarming.reproduce,
}
