"""The job scripts and Slurm arrays, on a real one-node Slurm that these tests start and stop."""

import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest
import tomli_w
import xarray

from kinuq_hpc import load

from ..support import KINUQ, ROOT, assert_same_statistics, execute, lasting, method, solve, wait_until

LAUNCHERS = ["srun --mpi=pmix", "mpirun --oversubscribe --bind-to none"]
LONG = method("m3c", samples=12), {"grid.x.cells": 64, "grid.w.cells": 64, "time": {"end": 100}}
AWKWARD = 'it\'s a "$(touch x) `touch y`" 100%j; study'


class Slurm:
    def __init__(self, folder):
        self._variables = {"SLURM_CONF": str(folder / "slurm.conf"), "KINUQ_VENV": str(Path(KINUQ[0]).parent.parent)}

    def __call__(self, *command, status=0, **variables):
        done = execute(command, **self._variables, **variables)
        assert done.returncode == status, done.stderr
        return done.stdout

    def submit(self, *arguments, launcher=LAUNCHERS[0]):
        return self(ROOT / "jobs/submit.sh", *arguments, KINUQ_LAUNCHER=launcher)

    def wait_for_all(self):
        """Starts the jobs that would wait for long. A requeued one must wait a moment, or its node rejects it."""

        def is_empty():
            jobs = self("squeue", "--noheader", "--array", "--format=%i %S", SLURM_TIME_FORMAT="%s").splitlines()
            for job, start in map(str.split, jobs):
                if start.isdecimal() and int(start) > time.time() + 30:
                    execute(["scontrol", "update", f"job={job}", "StartTime=now+2"], **self._variables)
            return not jobs

        wait_until(is_empty, seconds=200, pause=0.3)


@pytest.fixture(scope="module")
def slurm():
    if not (shutil.which("sbatch") and shutil.which("slurmctld", path=f"{os.environ['PATH']}:/usr/sbin")):
        assert not os.environ.get("KINUQ_REQUIRE_SLURM")
        pytest.skip("Slurm's daemons are not installed: run jobs/private-slurm.sh install")
    solve()  # so that no job has to compile
    with tempfile.TemporaryDirectory(prefix="slurm") as folder:  # pytest's own are too long for a socket
        started = execute([ROOT / "jobs/private-slurm.sh", "start", folder])
        assert started.returncode == 0, started.stderr
        yield Slurm(Path(folder))
        assert execute([ROOT / "jobs/private-slurm.sh", "stop", folder]).returncode == 0


@pytest.fixture(autouse=True)
def _beside_the_case(case_file, long_run, monkeypatch):
    monkeypatch.chdir(case_file.parent)
    Path("long.toml").write_text(tomli_w.dumps(long_run[0]))


@pytest.fixture(scope="module")
def long_run():
    return lasting(3, *LONG)


def logs(folder="."):
    return "".join(path.read_text() for path in Path(folder).rglob("*.log"))


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_a_job_on_two_ranks(slurm, launcher):
    slurm.submit("run", "small.toml", "-o", f"{AWKWARD}.h5", launcher=launcher)
    slurm.wait_for_all()
    result = load(f"{AWKWARD}.h5")
    assert (result.attrs["ranks"], result.attrs["hdf5_driver"]) == (2, "mpio")
    assert_same_statistics(result, solve())


@pytest.mark.parametrize(
    ("launcher", "target"), [(LAUNCHERS[0], ()), (LAUNCHERS[0], ("--batch",)), (LAUNCHERS[1], ("--batch",))]
)
@pytest.mark.slow_cases
def test_a_signalled_job_requeues_itself_and_finishes(slurm, long_run, launcher, target):
    job = slurm.submit("--parsable", "until-done", "long.toml", "--checkpoint-every=0.2", launcher=launcher).strip()
    wait_until(Path("long.h5.checkpoint").exists)
    slurm("scancel", "--signal=USR1", *target, job)
    slurm.wait_for_all()
    assert "stopped by SIGUSR1" in logs()
    assert load("long.h5").attrs["restarts"] == 1
    assert_same_statistics(load("long.h5"), long_run[1])


def test_a_cancelled_job_stays_cancelled_and_leaves_a_checkpoint(slurm):
    job = slurm.submit("--parsable", "until-done", "long.toml", "--set=time.end=1e5").strip()
    wait_until(lambda: "rank(s)" in logs())
    slurm("scancel", job)
    slurm.wait_for_all()
    assert "JobState=CANCELLED" in slurm("scontrol", "show", "job", job)
    assert Path("long.h5.checkpoint").exists()


def test_a_job_sees_its_time_limit_coming(slurm):
    """The limit is a minute, which is Slurm's least; the run starts when most of it has gone."""
    script = f"sleep 50; exec {KINUQ[0]} -m kinuq_hpc run long.toml --set=time.end=1e5"
    slurm("sbatch", "--wait", "--time=1", "--output=job.log", f"--wrap={script}", status=75)
    assert "stopped by the end of the Slurm job" in logs()


def speeds(folder):
    data = xarray.open_datatree(Path(folder, "collected.h5"), engine="h5netcdf").load()
    return data["observables/w_variance/mean"].isel(t=-1)


def test_an_array_sweep_is_split_throttled_and_collected(slurm):
    values = [0.2, 0.3, "1 + 1e308*(theta > 0.5)", 0.5, 0.6, 0.7]
    Path(f"{AWKWARD}.toml").write_text(tomli_w.dumps({"case": "small.toml", "vary": {"model.diffusion": values}}))
    array = "--comment=it's $HOME", "--begin=now+1hour", "array", f"{AWKWARD}.toml", "--ranks=2", "--throttle=2"

    planned = slurm.submit("--dry-run", *array)
    assert ("--array=0-3%2" in planned, "--array=0-1%2" in planned) == (True, True)
    assert "--dependency=afterany:JOB1 " in planned
    assert not Path(f"{AWKWARD}.sweep").exists()
    assert not slurm("squeue", "--noheader")

    assert [line.partition(": ")[2] for line in slurm.submit(*array).splitlines()] == [
        "4 point(s)",
        "2 point(s)",
        "collects them",
    ]
    assert "sbatch" not in slurm.submit(*array, "--dry-run"), "points in the queue were offered again"
    assert "queued" in slurm(*KINUQ, "sweep", "status", f"{AWKWARD}.toml")
    slurm.wait_for_all()

    assert "5 done, 1 failed" in slurm(*KINUQ, "sweep", "status", f"{AWKWARD}.toml")
    expected = [
        np.nan if isinstance(D, str) else solve({"model.diffusion": D}).observables["w_variance"].mean[-1]
        for D in values
    ]
    np.testing.assert_allclose(speeds(f"{AWKWARD}.sweep"), expected, rtol=1e-12)
    assert "--array=0-0%2" in slurm.submit("--dry-run", *array)
    assert "2 rank(s)" in logs(f"{AWKWARD}.sweep")
    assert not [*Path().rglob("x"), *Path().rglob("y")]


@pytest.mark.parametrize(
    ("kind", "launcher"),
    [
        ("array", LAUNCHERS[1]),
        ("sweep", LAUNCHERS[0]),
        pytest.param("sweep", LAUNCHERS[1], marks=pytest.mark.exhaustive),
    ],
)
@pytest.mark.slow_cases
def test_a_sweep_that_runs_out_of_time_requeues_itself_until_it_is_collected(slurm, kind, launcher):
    settings = ["time = { end = 1, outputs = [0.5] }", "method = { name = 'galerkin', degree = 1 }"]
    Path("study.toml").write_text(
        tomli_w.dumps({"case": "small.toml", "set": settings, "vary": {"model.alpha": [0, 0.1]}})
    )
    solve(method("galerkin"))
    slurm.submit(kind, "study.toml", "--max-time=1e-9", launcher=launcher)
    slurm.wait_for_all()
    assert "stopped by --max-time" in logs()
    expected = [
        solve(method("galerkin", degree=1), {"model.alpha": alpha}).observables["w_variance"].mean[-1]
        for alpha in (0, 0.1)
    ]
    np.testing.assert_allclose(speeds("study.sweep"), expected, rtol=1e-12)


def test_queued_jobs_keep_the_sweep_as_it_was_submitted(slurm):
    Path("study.toml").write_text('case = "small.toml"\n[vary]\nmodel.alpha = [0]')
    Path("options").write_text("-pc_type lu")
    submit = "array", "study.toml", "--petsc=-options_file options"
    slurm.submit("--begin=now+1hour", *submit)
    original = Path("small.toml").read_text()
    Path("small.toml").write_text(original.replace("0.3 + ", "0.9 + "))
    slurm.wait_for_all()
    np.testing.assert_allclose(speeds("study.sweep"), [solve().observables["w_variance"].mean[-1]], rtol=1e-11)
    Path("small.toml").write_text(original)
    Path("study.sweep/collected.h5").unlink()
    assert "1 done" in slurm.submit(*submit)
    assert Path("study.sweep/collected.h5").exists()


def test_a_refusal_by_sbatch_is_passed_on(slurm):
    Path("study.toml").write_text('case = "small.toml"\n[vary]\nmodel.alpha = [0]')
    slurm(*KINUQ, "sweep", "submit", "study.toml", "--sbatch=--partition=absent", status=2)
    assert "1 missing" in slurm(*KINUQ, "sweep", "status", "study.toml")
