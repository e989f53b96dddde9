"""The paper's numerical experiments, grouped by problem. They solve only through `kinuq_hpc.run`."""

from collections.abc import Callable

from . import examples, linear, swarming
from .lab import Lab, Reproduction

EXPERIMENTS: dict[str, Callable[[Lab], Reproduction]] = {
    "collocation": linear.reproduce_collocation,
    "monte-carlo": linear.reproduce_monte_carlo,
    "galerkin": linear.reproduce_galerkin,
    "opinion": examples.reproduce_opinion,
    "wealth": examples.reproduce_wealth,
    "swarming": swarming.reproduce,
}
