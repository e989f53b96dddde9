"""What walls and factors in t add to a step of one sample on 100 x 100 cells, each beside its plain twin."""

import logging
import time
from itertools import product
from typing import Any

import numpy as np

import kinuq_hpc

from . import NO_ESTIMATE

STEPS, ROUNDS = 1000, 15
FRICTION = {"model": {"name": "custom", "drift": "w", "diffusion": 0.2, "initial": "exp(-w**2) * (2 + sin(0.2*pi*x))"}}
INFLOW = {"grid.x.boundary": "inflow", "model.inflow": "exp(-w**2) / 20"}

# For each plain case, as changes to the bundled `flocking`: its variants, with their targets.
GROUPS: dict[str, tuple[dict[str, Any], dict[str, tuple[dict[str, Any], float | None]]]] = {
    "flocking": (
        {},
        {
            "between walls": ({"grid.x.boundary": "reflecting"}, 1.3),
            "with inflow": (INFLOW, None),
            "with alpha in t": ({"model.alpha": "1 + sin(t)/2"}, 1.3),
            "with D in t": ({"model.diffusion": "0.2 + sin(t)/10"}, None),
        },
    ),
    "friction": (
        FRICTION,
        {
            "between walls": ({"grid.x.boundary": "reflecting"}, 1.3),
            "with a factor in t": ({"model.drift": "w * (1 + sin(t)/2)"}, 1.3),
            "with a force in t": ({"model.drift": "w - sin(t)/2"}, 1.3),
            "with a force in x and t": ({"model.drift": "w - sin(0.2*pi*x) * cos(t)"}, 1.3),
            "with a profile in w and t": ({"model.drift": "w - sin(w - t)/2"}, None),
        },
    ),
}


def seconds(changes: dict[str, Any], steps: int) -> float:
    overrides = {"method": {"nodes": 1}, "time": {"end": steps * 0.02, "step": 0.02}, **changes}
    start = time.perf_counter()
    kinuq_hpc.run("flocking", overrides=overrides | NO_ESTIMATE)
    return time.perf_counter() - start


def main() -> None:
    logging.getLogger("kinuq_hpc").setLevel(logging.ERROR)
    for name, (plain, variants) in GROUPS.items():
        for label, (changes, target) in variants.items():
            # In turns, and the best of each, since a busy moment would spoil a difference. Short runs give the set-up.
            runs = list(product((plain | changes, plain), (10 + STEPS, 10)))
            long, short, plain_long, plain_short = np.min(
                [[seconds(*run) for run in runs] for _ in range(ROUNDS)], axis=0
            )
            ratio = (long - short) / (plain_long - plain_short)
            print(f"{ratio:.2f} times a periodic step{f' (target {target})' if target else ''}: {name} {label}")


if __name__ == "__main__":
    main()
