"""Our solver as a user calls it. `forward` is timed, and `run` gives the f that `forward` does not return."""

import logging

import numpy as np

import kinuq_hpc

from .problem import DIFFUSION, END, NODES, WEIGHTS, Answer, Prepared, Problem, Setting, from_cells, stretches

logging.getLogger("kinuq_hpc").setLevel(logging.ERROR)  # coarse grids are what is wanted here


def _steps(setting: Setting) -> object:
    """Return `time.step`: a schedule, so that our steps are tuned as the peers' are."""
    lengths, counts = np.transpose(stretches(setting))
    starts = np.cumsum(lengths * counts) - lengths * counts
    return np.column_stack([starts, lengths]).tolist() if setting.halvings else setting.dt


def prepare(problem: Problem, setting: Setting) -> Prepared:
    overrides = {
        "model.alpha": problem.alpha,
        "model.diffusion": f"{DIFFUSION} + {problem.spread}*theta",
        "model.kernel": f"exp(-{problem.sharpness}*r**2/2)" if problem.sharpness else 1,
        "model.initial": f"exp(-8*(x-5)**2) * (exp(-2*(w-1.5)**2) + {problem.backward}*exp(-2*(w+1.5)**2))",
        "grid.x.cells": setting.x_cells,
        "grid.w": {"min": setting.w_min, "max": setting.w_max, "cells": setting.w_cells},
        "time": {"end": END, "step": _steps(setting)},
        "scheme.order": setting.order,
        "method.nodes": len(NODES),
        "observables": {},
        "accuracy.estimate": False,
    }
    model = kinuq_hpc.forward("flocking", overrides=overrides)

    def answer() -> Answer:
        result = kinuq_hpc.run("flocking", overrides=overrides)
        timed = np.average(model(theta=NODES).observables["w_variance"], axis=0, weights=WEIGHTS)
        np.testing.assert_allclose(timed, result.observables["w_variance"].mean, rtol=1e-11)  # the same solves
        return from_cells(result.mean[-1], setting)._replace(least=result.f_min[-1])

    return Prepared(lambda diffusions: model(theta=(diffusions - DIFFUSION) / problem.spread), answer)
