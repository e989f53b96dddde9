"""The command, in real processes under a real launcher."""

import csv
import json
import os
import pty
import re
import subprocess
import sys
import tomllib
from contextlib import suppress

import pytest

from kinuq_hpc import load
from kinuq_hpc.cli.main import main
from kinuq_hpc.study.progress import ProgressLog, SlowStartNote

from ..support import BUNDLED, KINUQ, assert_same_statistics, environment, execute, kinuq, launcher, method, solve

ENDLESS = ["--set", "time.end=1e7"]


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def messages(done):
    assert "Traceback" not in done.stderr
    return [line for line in done.stderr.splitlines() if line.startswith("kinuq: error")]


@pytest.mark.parametrize("ranks", [None, 3])
def test_run_writes_beside_the_user_and_reports_once(case_file, ranks):
    done = kinuq("run", case_file, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("worst mass error") == done.stderr.count("3 solve(s)") == 1
    assert "\r" not in done.stderr
    result = load("small.h5")
    assert (result.attrs["ranks"], result.attrs["hdf5_driver"]) == (ranks or 1, "mpio")
    assert_same_statistics(result, solve())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        pytest.param(["--set", "model.alpa=1"], "did you mean 'alpha'", marks=pytest.mark.exhaustive),
        (["--set", "model.diffusion=0.5 - theta"], "model.diffusion: is negative"),
        pytest.param(["--set", "model.initial=9**9**9"], "model.initial", marks=pytest.mark.exhaustive),
        (["-o", "small.toml"], "output"),
        (["--petsc=-ksp_type nonsense"], "--petsc"),
        (["--forse"], "unrecognized arguments"),
    ],
)
@pytest.mark.slow_cases
def test_bad_input_on_three_ranks_gives_status_2_and_one_message(case_file, arguments, cause):
    done = kinuq("run", case_file, *ENDLESS, *arguments, ranks=3)
    (message,) = messages(done)
    assert cause in message
    assert done.returncode == 2
    assert list(case_file.parent.iterdir()) == [case_file]


def test_a_nan_on_one_rank_ends_a_job_that_would_run_for_hours(case_file):
    done = kinuq("run", case_file, *ENDLESS, "--set", "model.diffusion=1 + 1e308*(theta > 0.5)", ranks=3)
    (message,) = messages(done)
    assert "node 2 (theta = 0.774596669)" in message
    assert done.returncode == 1
    assert list(case_file.parent.iterdir()) == [case_file]


def test_a_rank_that_leaves_on_its_own_aborts_the_job():
    program = """
from mpi4py import MPI
from kinuq_hpc.parallel.communicator import connect
with connect() as comm:
    comm.any(1 / comm.rank > 0)
"""
    done = execute([sys.executable, "-c", program], ranks=2)
    assert done.returncode == 1
    assert "rank 0 ends the job: ZeroDivisionError" in done.stderr


@pytest.mark.parametrize("variable", ["PMI_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_copies_started_by_a_foreign_launcher_are_refused(case_file, variable):
    done = kinuq("run", case_file, **{variable: "4"})
    assert done.returncode == 2
    assert "started 4 processes" in messages(done)[0]
    assert kinuq("doctor", **{variable: "4"}).returncode == 1


def test_a_limit_on_the_process_counts_as_memory(case_file):
    large = ["--set", "grid.x.cells=4000", "--set", "grid.w.cells=8000"]
    done = execute(["bash", "-c", 'ulimit -v 4000000; exec "$@"', "-", *KINUQ, "run", case_file, *large])
    assert done.returncode == 2
    assert "does not fit in memory" in messages(done)[0]


def test_a_limit_on_file_size_is_found_before_the_run(case_file):
    large = ["--set", "grid.x.cells=2000", "--set", "grid.w.cells=2000", *ENDLESS, "--set", "time.step=1"]
    done = execute(["bash", "-c", 'ulimit -f 100000; exec "$@"', "-", *KINUQ, "run", case_file, *large])
    assert done.returncode == 2
    assert "cannot be written: File too large" in messages(done)[0]
    assert list(case_file.parent.iterdir()) == [case_file]


@pytest.mark.exhaustive
@pytest.mark.parametrize("first_cold_rank", [0, 1], ids=["shared", "on-another-node"])
def test_a_cold_cache_has_one_writer_and_then_serves_any_options(case_file, tmp_path, first_cold_rank):
    choose_cache = f'((OMPI_COMM_WORLD_RANK < {first_cold_rank})) || export NUMBA_CACHE_DIR=$PWD/cache; exec "$@"'
    command = ["bash", "-c", choose_cache, "-", *KINUQ, "run", case_file, "--petsc=-pc_type lu"]
    done = execute(command, ranks=first_cold_rank + 2, NUMBA_DEBUG_CACHE="1")
    saved = re.findall(r"data saved to '(.*?)'", done.stdout)
    assert done.stderr.count("compiling") == 1
    assert len(saved) == len(set(saved)) > 0
    again = kinuq("run", case_file, "--force", NUMBA_CACHE_DIR=str(tmp_path / "cache"), NUMBA_DEBUG_CACHE="1")
    assert "data loaded" in again.stdout
    assert "saved" not in again.stdout


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_terminal_gets_a_bar_with_the_time_left(case_file, ranks):
    screen, terminal = pty.openpty()
    command = [*(launcher(ranks) if ranks else []), *KINUQ, "run", case_file, "--set", "time.end=3000"]
    shown = b""
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=terminal, stderr=terminal, env=environment()
    ) as job:
        os.close(terminal)
        with suppress(OSError):  # the job has closed its end
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert job.returncode == 0
    assert b"% |" in shown
    assert b" left" in shown


def test_a_log_gets_few_lines_however_long_the_run(monkeypatch, capsys):
    now = 0
    monkeypatch.setattr("kinuq_hpc.study.progress.time.monotonic", lambda: now)
    log = ProgressLog(total=20_000)
    for now in range(10_000):
        log.update(done=now, dropped=10_000)
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "kinuq: 0% after 10.0 s, 2 h 46 min left"
    assert len(lines) < 15


def test_a_slow_start_is_noted_once(monkeypatch, caplog):
    now = 0
    monkeypatch.setattr("kinuq_hpc.study.progress.time.monotonic", lambda: now)
    caplog.set_level("INFO", "kinuq_hpc")
    note = SlowStartNote()
    for now in range(100):
        note.update(done=0, dropped=0)
        assert len(caplog.records) == (now > 5)


def test_a_bundled_case_prints_ready_to_check(tmp_path):
    assert [line.split()[0] for line in kinuq("cases").stdout.splitlines()] == [
        *sorted([*BUNDLED, "flocking-2d"]),
        "flocking-transition",
    ]
    (tmp_path / "mine.toml").write_text(kinuq("cases", "swarming").stdout)
    report = dict(line.split()[:2] for line in kinuq("check", "mine.toml", ranks=2).stdout.splitlines())
    assert (report["solves"], report["steps"]) == ("50", "7500")
    assert kinuq("check", "mine.toml", "--set", "model.diffusion=theta").returncode == 2
    assert [path.name for path in tmp_path.iterdir()] == ["mine.toml"]


def test_show_gives_the_same_numbers_in_every_form(capsys):
    result = solve({"observables.right": "w > 0.5"}, method("mc", samples=4), output="out.h5")

    def show(*form):
        assert main(["show", "out.h5", *form]) == 0
        return capsys.readouterr().out

    right = result.observables["right"]
    assert f"{right.mean[-1]:.8g}" in show()
    assert json.loads(show("--json"))["observables"]["right"]["variance"] == right.variance.tolist()
    assert [float(row["right_stderr"]) for row in csv.DictReader(show("--csv").splitlines())] == right.stderr.tolist()
    assert tomllib.loads(show("--case"))["method"]["samples"] == 4


def test_doctor_finds_the_whole_stack():
    done = kinuq("doctor", ranks=2)
    assert done.returncode == 0, done.stdout
    assert done.stdout.count("2 rank(s)") == done.stdout.count("driver mpio") == 1
    assert "note" not in done.stdout
