"""The plane's coefficients, however their tables are cut and kept."""

import numpy as np
import pytest

from ..plane import PLANE, planar
from ..support import assert_same_statistics


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow_cases
def test_a_coefficient_is_the_same_whatever_variables_it_seems_to_have(seed, monkeypatch):
    """Tables are kept only along their variables, and made in pieces. Terms that are times zero make them whole."""
    rng, names = np.random.default_rng(seed), ["w1", "w2", "x1", "x2", "theta", *["t"] * (seed >= 6)]

    def model(idle, factors):
        first, second, third, diffusion = (f"({factor} + {idle})" for factor in factors)
        own = [
            {"name": "swarming", "alpha": first, "kernel": "exp(-r)"},
            {"name": "custom", "drift": [f"w1 + {first}", second], "interaction": third},
            {"name": "custom", "drift": [first, f"w2 * {second}"]},
        ]
        return {"model": own[seed % 3] | {"diffusion": f"0.3 * {diffusion}", "initial": PLANE["model"]["initial"]}}

    factors = [f"(1 + sin(1 + {' + '.join(rng.choice(names, rng.integers(1, 4)))})/2)" for _ in range(4)]
    grid = {"grid.x1.cells": 90 if seed % 2 else 3, "time": {"end": 0.2, "step": 0.1}}  # several tiles, or samples
    whole = planar(model(f"0*({' + '.join(names)})", factors), grid)
    monkeypatch.setattr("kinuq_hpc.solver.tables.VALUES_AT_ONCE", 2000)
    assert_same_statistics(planar(model("0", factors), grid), whole)


@pytest.mark.parametrize("diffusion", [1e-310, "0.2*exp(-85*w2**2)", "0.2*exp(-58*x1**2)"])
def test_a_diffusion_that_underflows_is_as_none(diffusion):
    model = {"name": "custom", "initial": PLANE["model"]["initial"]}
    grid = {"grid.w2.cells": 40, "grid.x1.cells": 40, "time": {"end": 0.1}}
    faint, cut = (
        planar({"model": model | {"diffusion": value}}, grid)
        for value in (diffusion, f"{diffusion} * ({diffusion} > 1e-100)")
    )
    assert_same_statistics(faint, cut)
