"""Sweep files, and sweeps that run here."""

import csv
import io
import signal
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray

from kinuq_hpc import InputError, load
from kinuq_hpc.case.sweep import read_sweep
from kinuq_hpc.spreadsheet import write_csv

from ..support import ROOT, kinuq, method, solve, started, wait_until


@pytest.fixture(autouse=True)
def _beside_the_case(case_file, monkeypatch):
    monkeypatch.chdir(case_file.parent)


def write(text):
    Path("study.toml").write_text(f'case = "small.toml"\n{text}')
    return "study.toml"


def sweep(action, *arguments, **options):
    done = kinuq("sweep", action, "study.toml", *arguments, **options)
    assert "Traceback" not in done.stderr
    return done


def collected():
    return xarray.open_datatree("study.sweep/collected.h5", engine="h5netcdf").load()


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("{ start = 0, stop = 0.5, step = 0.1 }", [0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        ("{ start = 0.3, stop = -0.35, step = -0.3 }", [0.3, 0.0, -0.3]),
        ("{ start = 10, stop = 30, count = 3 }", [10, 20, 30]),
        ("{ start = 1e-3, stop = 1e20, count = 2, spacing = 'log' }", [1e-3, 1e20]),
        ("{ start = 8, stop = 64, count = 4, spacing = 'log' }", [8, 16, 32, 64]),
        ("['theta', 2]", ["theta", 2]),
    ],
)
@pytest.mark.parametrize("key", ["model.alpha", '"model.alpha"'])
def test_lists_and_ranges(key, text, values):
    assert read_sweep(write(f"[vary]\n{key} = {text}")).dimensions == [{"model.alpha": values}]


def test_products_zips_and_repeats_combine():
    text = """
        set = ["method = { name = 'mc', samples = 2, seed = 5 }", "model.diffusion = 1 + theta/2"]
        repeats = 2
        [vary]
        model.alpha = [0, 1]
        [[zip]]
        grid.x.cells = [8, 16, 32]
        grid.w.cells = [10, 20, 40]
    """
    points = list(read_sweep(write(text)).points())
    assert len(points) == 12
    assert points[-1].values == {"model.alpha": 1, "grid.x.cells": 32, "grid.w.cells": 40, "method.seed": 6}
    assert points[0].tables["model"]["diffusion"] == "1 + theta/2"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "nothing is swept"),
        ("[vray]", "vray: unknown key.*'vary'"),
        ("[vary]\nmodel.alpha = 1", "vary.model.alpha: expected a list"),
        ("[vary]\nmodel.alpha = []", "expected a list"),
        ("[vary]\nmodel.alpha = [1, 1.0]", "listed twice"),
        ("[vary]\nmodel.alpha = { start = 0, stop = 1 }", "either `count` or"),
        ("[vary]\nmodel.alpha = { start = 0, stop = 1, step = -1 }", "step: it must lead from 0 to 1"),
        ("[vary]\nmodel.alpha = { start = 0, stop = 1, step = 1e-300 }", "step: it must lead"),
        ("[vary]\nmodel.alpha = { start = 0, stop = 1, count = 3, spacing = 'log' }", "no logarithmic range"),
        ("repeats = 1000\n[vary]\nmodel.alpha = { start = 0, stop = 1, count = 1000 }", "1,000,000 points.*limit"),
        ("repeats = 2\n[vary]\nmethod.seed = [1, 2]", "method.seed: it is swept twice"),
        ("[vary]\n'grid.w' = [{}]\n'grid.w.cells' = [2]", "swept twice, also as part of grid.w"),
        ("[[zip]]\na = [1]\nb = [1, 2]", "equally long, but a has 1, b has 2"),
        ("repeats = 2\n[set]\na = 1", "set: expected a list of texts"),
    ],
)
def test_a_bad_sweep_names_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read_sweep(write(text))


def test_the_base_case_is_found_beside_the_sweep(tmp_path, monkeypatch):
    write("repeats = 2")
    monkeypatch.chdir(ROOT)
    assert read_sweep(tmp_path / "study.toml").base["grid"]["w"]["cells"] == 18
    with pytest.raises(InputError, match="this is a case, not a sweep"):
        read_sweep(tmp_path / "small.toml")


def test_every_point_is_validated_before_any_runs():
    write('[vary]\nmodel.diffusion = [1, "1 + theta", "theta", "sin(", 2]')
    done = sweep("run", ranks=2)
    assert done.returncode == 2
    assert "2 of 5 points to run are invalid" in done.stderr
    assert "with model.diffusion = 'theta': model.diffusion: is negative" in done.stderr
    assert not Path("study.sweep").exists()


@pytest.mark.parametrize(("ranks", "per_point"), [(None, 1), (3, 1), (4, 2)])
@pytest.mark.slow_cases
def test_a_sweep_runs_in_groups_and_collects_itself(ranks, per_point):
    write("set = ['method = { name = \"mc\", samples = 3 }']\nrepeats = 2\n[vary]\nmodel.alpha = [0.5, 0, 0.25]")
    done = sweep("run", f"--ranks={per_point}", ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count(") done") == 6
    data, expected = collected(), solve(method("mc", samples=3, seed=1), {"model.alpha": 0.25})
    at = {"model.alpha": 0.25, "method.seed": 1}
    assert data["mean"].dims == ("model.alpha", "method.seed", "t", "x", "w")
    np.testing.assert_allclose(data["stderr"].sel(at), expected.stderr, rtol=0, atol=1e-12)
    np.testing.assert_allclose(data["observables/w_variance/mean"].sel(at), expected.observables["w_variance"].mean)
    assert load(Path("study.sweep", data["file"].sel(at).item())).attrs["ranks"] == per_point
    with Path("study.sweep/observables.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 6 * 3
    assert (rows[-1]["model.alpha"], rows[-1]["method.seed"], rows[-1]["t"]) == ("0.25", "1", "1.0")
    assert float(rows[-1]["w_variance_mean"]) == pytest.approx(expected.observables["w_variance"].mean[-1], rel=1e-12)


def test_a_failed_point_stops_no_other_and_a_second_run_does_only_what_is_left():
    overflowing = "1 + 1e308*(theta > 0.5)"
    write(f'[vary]\nmodel.diffusion = [0.5, "{overflowing}", 1]')
    assert sweep("run", ranks=2).returncode == 1
    status = sweep("status").stdout
    assert "3 point(s): 2 done, 1 failed" in status
    assert f"model.diffusion = '{overflowing}': by t = " in status
    assert collected()["state"].values.tolist() == ["done", "failed", "done"]
    assert np.isnan(collected()["mean"]).any(["t", "x", "w"]).values.tolist() == [False, True, False]
    assert "point 1 of 1 (model.diffusion = '1 + 1e308" in sweep("run").stderr

    before = {path: path.stat().st_mtime_ns for path in Path("study.sweep/points").glob("*.h5")}
    write("[vary]\nmodel.diffusion = [2, 1.0, 0.5]")
    done = sweep("run")
    assert (done.returncode, done.stderr.count(") done")) == (0, 1)
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in before.items())


def test_status_tells_running_from_stopped_and_killed():
    write("set = ['time = { end = 1e7, step = 0.1 }']\n[vary]\nmodel.alpha = [0, 0.1, 0.2]")
    solve()
    for ending, expected in ((signal.SIGUSR1, "1 stopped, 2 missing"), (signal.SIGKILL, "was killed")):
        with started("sweep", "run", "study.toml", "--checkpoint-every=0.05") as process:
            wait_until(lambda: f"running  model.alpha = 0: process {process.pid} on" in sweep("status").stdout)
            wait_until(lambda: any(Path("study.sweep/points").glob("*.checkpoint")))
            process.send_signal(ending)
            assert process.wait(60) == (75 if ending == signal.SIGUSR1 else -9)
        assert expected in sweep("status").stdout


def test_a_sweep_that_is_out_of_time_goes_on_where_it_stopped():
    write("[vary]\nmodel.alpha = [0, 0.1]")
    assert sweep("run", "--max-time=1e-9", ranks=2).returncode == 75
    assert "2 stopped" in sweep("status").stdout
    assert sweep("run").returncode == 0
    np.testing.assert_allclose(collected()["mean"][1], solve({"model.alpha": 0.1}).mean, rtol=0, atol=1e-12)


def test_short_points_leave_the_job_its_margin():
    """The sweep is held until a sixth of its time is left, so the verdict does not depend on how fast it is."""
    write("set = ['method = { name = \"mc\", samples = 2 }']\nrepeats = 100")
    solve()
    end = int(time.time()) + 10
    with started("sweep", "run", "study.toml", SLURM_JOB_END_TIME=str(end)) as process:
        assert any("point 1 of 100" in line for line in process.stderr)
        process.send_signal(signal.SIGSTOP)
        time.sleep(max(0, 5 / 6 * (end - time.time())))
        finished = len(list(Path("study.sweep/points").glob("*.h5")))
        process.send_signal(signal.SIGCONT)
        assert "stopped by the end of the Slurm job" in process.stderr.read()
        assert process.wait(60) == 75
    assert len(list(Path("study.sweep/points").glob("*.h5"))) <= finished + 1


def test_a_requeued_job_does_not_retry_its_own_failures():
    write('[vary]\nmodel.diffusion = [0.5, "1 + 1e308*(theta > 0.5)"]')
    limit = {"SLURM_JOB_END_TIME": str(int(time.time()) + 10**5)}
    for job, restarts, retries in (
        ("7", {}, 1),
        ("7", {"SLURM_RESTART_COUNT": "1"}, 0),
        ("8", {"SLURM_RESTART_COUNT": "1"}, 1),
    ):
        done = sweep("run", SLURM_JOB_ID=job, **restarts, **limit, OMPI_MCA_ras="^slurm", OMPI_MCA_plm="^slurm")
        assert (done.returncode, done.stderr.count(") failed: ")) == (1, retries)


def test_bad_petsc_options_are_refused_before_any_point():
    write("[vary]\nmodel.alpha = [0]")
    assert sweep("run", "--petsc=-pc_type nonsense").returncode == 2
    assert not Path("study.sweep").exists()


def test_points_may_differ_in_grid_times_method_and_observables():
    write("""
        [vary]
        method = [{ name = "collocation", nodes = 2 }, { name = "mc", samples = 2 }]
        [[zip]]
        grid.w.cells = [12, 20]
        time.end = [0.5, 2]
        observables = [{}, { "q r" = "w" }]
    """)
    assert sweep("run").returncode == 0
    data = collected()
    assert "mean" not in data
    assert data["t"].values.tolist() == [0, 0.5, 2]
    assert data.to_dataset().coords["time.end"].dims == ("grid.w.cells",)
    assert np.isfinite(data["observables/q r/stderr"]).sum("t").values.tolist() == [[0, 0], [0, 3]]
    assert np.isfinite(data["observables/mass/mean"]).sum("t").values.tolist() == [[2, 3], [2, 3]]
    assert tomllib.loads(data["case"][1, 1].item())["method"]["name"] == "mc"


def test_a_damaged_point_is_named_and_left_out():
    write("[vary]\nmodel.alpha = [0, 0.1]")
    sweep("run")
    damaged = min(Path("study.sweep/points").glob("*.h5"))
    damaged.write_bytes(damaged.read_bytes()[:5000])
    assert f"{damaged.name}: the file is damaged" in sweep("collect").stderr
    assert sorted(collected()["state"].values) == ["done", "failed"]
    assert sweep("run").returncode == 1


def test_text_never_turns_into_a_formula():
    stream = io.StringIO()
    write_csv(stream, [["=1+1", " @SUM(A1)", "-w", "+w", "\t=2", "a;=3", "a\n=4", "w - 1", -1.5, ""]])
    assert stream.getvalue() == "'=1+1,'@SUM(A1),'-w,'+w,'=2,\"a,=3\",a =4,w - 1,-1.5,\n"


@pytest.mark.exhaustive
def test_the_bundled_sweep_maps_the_flocking_transition():
    assert kinuq("sweep", "run", "flocking-transition", "-o", "study.sweep", ranks=2).returncode == 0
    speed = collected()["observables/w_mean/mean"].isel(t=-1).sel({"model.alpha": 1})
    known = {0.1: 0.941091, 0.2: 0.851479, 0.3: 0.705495, 0.4: 0.447106, 0.5: 0, 0.7: 0}
    np.testing.assert_allclose(speed.sel({"model.diffusion": list(known)}), list(known.values()), atol=1e-6)
