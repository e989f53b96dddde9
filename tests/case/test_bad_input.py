"""Bad input names its key and cause, and touches no file. A failure later on names its sample."""

import numpy as np
import pytest

import kinuq_hpc
from kinuq_hpc import InputError, RunError

from ..support import SMALL, method, small, solve

MANY_INPUTS = {f"random.a{k}": {"distribution": "uniform", "low": 0, "high": 1} for k in range(30)}
UNIT = {"grid": {"w": {"min": -1, "max": 1, "cells": 20}}}
OPINION = UNIT | {"model": {"name": "opinion", "sigma2": 0.2, "initial": 1}}
CUSTOM = {"model": {"name": "custom", "diffusion": 1, "initial": 1}}
EXACT = {"scheme.quadrature": "exact"}
HUGE_GRID = {"grid.x.cells": 9000, "grid.w.cells": 9000}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.difusion": 1}, "model.difusion: unknown key.*did you mean 'diffusion'"),
        ({"modle.name": "swarming"}, "modle: unknown key.*did you mean 'model'"),
        ({"model": {"nam": "swarming"}}, "model.nam: unknown key.*did you mean 'name'"),
        ({"grid.x.cell": 4}, "grid.x.cell: unknown key.*'cells'"),
        ({"method.name": "M3C"}, "method.name: unknown value.*'m3c'"),
        ({"scheme.transport": "upwind"}, "scheme.transport: .*choose from semi-lagrangian, weno"),
        ({"time": {}}, "time.end: this key is required"),
        ({"time": 5}, "time: expected a table"),
        ({"grid.w.min": 4}, "grid.w.min: the bounds are reversed"),
        ({"random.theta.low": 2}, "random.theta.low: the bounds are reversed"),
        ({"random.theta": {"distribution": "normal", "mean": 0, "std": 0}}, "random.theta.std: must be positive"),
        ({"random.w": SMALL["random"]["theta"]}, "random.w: .*already has a meaning"),
        ({"grid.w.cells": 10.5}, "grid.w.cells: expected a whole number"),
        ({"grid.w.cells": True}, "grid.w.cells: expected a number"),
        ({"grid.x.max": 1e300}, "grid.x: .*out of range"),
        ({"time.end": float("nan")}, "time.end: expected a finite number"),
        ({"time.outputs": [2]}, "time.outputs: 2 lies outside"),
        ({"time.every": 1e-9}, "time.every: .*limit"),
        ({"time.step": 1e-320}, "time.step: .*more than"),
        ({"time": {"end": 1e20, "step": 1e19}}, "time.step: agents would cross"),
        ({"observables": {"a/b": "w"}}, "observables.a/b: a name takes"),
        ({"observables": {"=1+1": "w"}}, "a name takes"),
        ({"observables.mass": "w"}, "observables.mass: .*always computed"),
        ({"observables.x": "x"}, "observables.x: .*name of an axis"),
        ({"observables.q": "1/(t - 0.5)", **method("m3c", samples=2)}, r"observables.q: is not finite .* t = 0.5$"),
        ({"observables.entropy": "log(w)"}, "observables.entropy: is not finite.* at w = -2.8"),
        ({"model.diffusion": "0.1 + theta"}, r"model.diffusion: is negative.* node 0 \(theta = -0.77"),
        ({"model.diffusion": "0.999 - theta", **method("mc", samples=10**5)}, "model.diffusion: is negative.* sample"),
        ({"model.diffusion": "0.5 - t"}, "model.diffusion: is negative.* at t = 0.62"),
        ({"model.diffusion": "0.95 + theta", **method("m3c", samples=2)}, "model.diffusion: is negative.*probability"),
        ({"model.kernel": "1 - r"}, "model.kernel: is negative.* at r = 1.33"),
        ({"model.kernel": 0}, "model.kernel: is zero at every distance"),
        ({"model.initial": "w"}, "model.initial: is negative"),
        ({"model.initial": "w > 10"}, "model.initial: has no mass"),
        ({"model.initial": "theta < 0.5"}, "model.initial: has no mass.* node 2"),
        ({"model.initial": lambda w: np.ones(5)}, "model.initial: the callable raised ValueError"),
        ({"model.initial": lambda w: 1j * w}, "model.initial: the callable raised TypeError"),
        ({"model.diffusion": lambda theta: max(0.1, theta)}, "model.diffusion: the callable must work on NumPy arrays"),
        (OPINION | {"grid.w.max": 1.5}, r"grid.w.max: opinions lie in \[-1, 1\].*max = 1, or the custom model"),
        (OPINION | {"grid.w.min": -2}, "grid.w.min: opinions lie in.*min = -1"),
        (OPINION | {"model.name": "wealth"}, "grid.w.min: wealth is not negative.*min = 0"),
        (OPINION | {"model.sigma2": "theta"}, "model.sigma2: is negative.* node 0"),
        (OPINION | {"model.sigma2": "w"}, "model.sigma2: unknown name 'w'"),
        (OPINION | {"model.interaction": "theta"}, "model.interaction: is negative.* node 0"),
        (OPINION | {"model.interaction": "w*ws"}, "model.interaction: is negative.* at w = -0.9, ws = "),
        (OPINION | {"model.interaction": "abs(w - wstar) < 1"}, "model.interaction: unknown name 'wstar'.*ws"),
        (OPINION | {"model.interaction": "1 - 50*(abs(w - 0.29) < 0.03)", "grid.w.cells": 100}, "is negative"),
        (OPINION | {"model.interaction": "theta * (abs(w - ws) < 0.1)"}, "model.interaction: is negative.* node 0"),
        (OPINION | {"model.interaction": "1 + x"}, "model.interaction: unknown name 'x'"),
        (OPINION | {"model.kernel": 1}, "model.kernel: unknown key for opinion"),
        (OPINION | {"random.ws": SMALL["random"]["theta"]}, "random.ws: .*already has a meaning"),
        (OPINION | EXACT | {"model.interaction": "abs(w - ws) < 0.5"}, "scheme.quadrature: .*closed form.*gauss"),
        (CUSTOM | EXACT, "scheme.quadrature: .*closed form.*gauss"),
        (EXACT | {"model.diffusion": "1 + w**2"}, "scheme.quadrature: .*closed form.*gauss"),
        ({"model": {"name": "linear", "temperature": -1, "initial": 1}}, "model.temperature: is negative"),
        ({"model": {"name": "custom", "drift": "w", "initial": 1}}, "model.diffusion: this key is required"),
        (CUSTOM | {"model.kernel": 1}, "model.kernel: it has nothing to weigh"),
        (CUSTOM | {"model.drift": "w - ws"}, "model.drift: unknown name 'ws'"),
        (CUSTOM | {"model.potential": "w**2"}, "model.potential: unknown name 'w'.*z"),
        (CUSTOM | {"model.potential": "1/abs(z)"}, "model.potential: has no principal value"),
        (CUSTOM | {"model.interaction": "xs", "model.kernel": "local"}, "model.kernel: .*nothing to act on"),
        (CUSTOM | {"model.interaction": "ws", "grid.w.cells": 10**5}, "model.interaction: .*the limit is 1e.08"),
        (CUSTOM | {"model.interaction": "xs*ws", "grid.x.cells": 10**3}, "model.interaction: .*limit.*model.kernel"),
        ({"scheme.stepper": "ssprk2", "time.step": 0.5}, "time.step: 0.5 is above the bound of 0.0.*patankar2"),
        ({"scheme.stepper": "euler", "model.diffusion": 1e12}, "time.step: .*more than.*bound for euler"),
        (method("mc", samples=1), "method.samples: must be from 2"),
        (method("mc", samples=10**12), "method.samples: must be from 2 to 100,000,000"),
        (method("mc", samples=5, seed=-1), "method.seed"),
        (method("m3c", samples=5, equilibrium_samples=4), "method.equilibrium_samples: must be from 5"),
        (MANY_INPUTS, "method.nodes: the tensor rule.*sampling method"),
        (MANY_INPUTS | method("m3c", samples=5), "method.equilibrium_samples: with 31 random inputs"),
        ({"grid.x.cells": 10**6, "grid.w.cells": 10**6}, "grid: .*memory"),
        (HUGE_GRID | {"time.every": 1e-5}, "grid: the job does not fit in memory"),
        (HUGE_GRID | {"model.name": "linear", "time.every": 1e-5}, "grid: the job does not fit in memory"),
        (CUSTOM | {"model.interaction": "ws < theta", "grid.w.cells": 5000} | method("fm3c", samples=10**6), "memory"),
        (HUGE_GRID | method("fm3c", samples=10**7), "does not fit in memory.*m3c"),
    ],
)
def test_bad_cases_are_refused_and_leave_the_old_result(changes, message, tmp_path):
    output = tmp_path / "out.h5"
    output.write_text("the old result")
    with pytest.raises(InputError, match=message):
        solve(changes, output=output, force=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["the old result"]


def leaves(table, path=""):
    for name, value in table.items():
        yield path + name
        if isinstance(value, dict):
            yield from leaves(value, f"{path}{name}.")


@pytest.mark.parametrize("key", [*leaves(small(method("fm3c", samples=3, seed=0, min_samples=2), {"time.step": 0.5}))])
def test_no_value_under_any_key_gives_a_traceback(key):
    outcomes = set()
    for value in (None, True, "", "?", -1, 0, 1e-320, 1e308, 10**400, float("inf"), [], [[1]], {}, {"a": {}}, len):
        try:
            result = solve(method("fm3c", samples=3), {"time.step": 0.5}, {key: value})
            assert np.isfinite(result.mean).all()
        except InputError:
            outcomes.add("refused")
        except RunError as error:
            assert "is NaN or overflows for" in str(error)  # noqa: PT017
    assert "refused" in outcomes


@pytest.mark.parametrize(
    ("name", "value"), [("case", 7), ("comm", "world"), ("output", 7), ("overrides", ["a=1"]), ("petsc", ["-log_view"])]
)
def test_an_argument_of_the_wrong_type_is_named(name, value):
    with pytest.raises(InputError, match=f"^{name}: expected"):
        kinuq_hpc.run(**{"case": SMALL, name: value})


@pytest.mark.parametrize(
    ("name", "force", "cause"),
    [
        ("small.toml", True, "the case file itself"),
        ("taken.h5", False, "exists.*--force"),
        (".", True, "a folder or a device"),
        ("absent/", False, "names a folder"),
        ("absent/out.h5", False, "does not exist"),
        ("taken.h5/out.h5", False, "cannot be written"),
        ("long" * 100, False, "cannot be written"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_a_bad_output_is_refused_first(case_file, name, force, cause):
    folder = case_file.parent
    (folder / "taken.h5").write_text("the old result")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(InputError, match=f"^output: .*{cause}"):
        kinuq_hpc.run(case_file, output=f"{folder}/{name}", force=force, overrides={"time.end": 1e7})
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.diffusion": "1 + 1e308*(theta > 0.5)"}, r"f is NaN or overflows for node 2 \(theta = 0.77[0-9]*\)$"),
        ({"observables.big": "1e200*(theta > 0.5)"}, "an observable is NaN or overflows for node 2"),
        ({"model.diffusion": "0.5 - (0.3 < t < 0.35)*theta"}, "model.diffusion: is negative.* for node 2"),
    ],
)
def test_a_failure_during_the_run_names_the_sample(changes, message):
    with pytest.raises(RunError, match=message):
        solve(changes, {"time.step": 0.02})
