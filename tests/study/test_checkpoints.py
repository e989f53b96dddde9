"""Stopping, being killed, and resuming."""

import resource
import shutil
import signal
import sys
import time
from functools import partial

import h5py
import numpy as np
import pytest
import tomli_w

import kinuq_hpc
from kinuq_hpc import InputError, Stopped
from kinuq_hpc.points import Points, blaming

from ..support import (
    EVERY_METHOD,
    HOMOGENEOUS,
    ROOT,
    assert_same_statistics,
    execute,
    family,
    kill,
    kinuq,
    lasting,
    method,
    solve,
    solve_in_stages,
    started,
    wait_until,
)

ENDLESS = "--set=time.end=1e7", "--set=time.step=0.1"


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def checkpoint(tmp_path):
    with pytest.raises(Stopped, match=r"--max-time.*out\.h5\.checkpoint.*--resume"):
        solve(output="out.h5", max_time=1e-9)
    return tmp_path / "out.h5.checkpoint"


@pytest.mark.parametrize("keys", EVERY_METHOD, ids=lambda keys: keys["method"]["name"])
@pytest.mark.parametrize(
    "problem",
    [
        {"time": {"end": 4, "every": 1.5}, "scheme.stepper": "ssprk2"},
        HOMOGENEOUS | {"grid.w": {"min": -2, "max": 4, "cells": 4000}, "time": {"end": 3, "every": 1, "step": 0.5}},
    ],
    ids=["explicit", "batches"],
)
@pytest.mark.slow_cases
def test_a_run_stopped_again_and_again_gives_the_same(keys, problem, tmp_path):
    whole, staged = solve(problem, keys), solve_in_stages(problem, keys, output="out.h5")
    assert staged.attrs["restarts"] == staged.attrs["checkpoints"] >= 1
    assert_same_statistics(staged, whole)
    np.testing.assert_array_equal(staged.f_min, whole.f_min)
    assert staged.warnings == whole.warnings
    if whole.sample_history:
        assert staged.sample_history.count.tolist() == whole.sample_history.count.tolist()
    assert [path.name for path in tmp_path.iterdir()] == ["out.h5"]


@pytest.mark.parametrize("name", ["mc", "fm3c"])
@pytest.mark.slow_cases
def test_a_solve_can_stop_after_any_step(name):
    case = {"model.diffusion": "0.3 + 0.1*theta*cos(t + w)", "time": {"end": 2, "step": 0.1}}, method(name, samples=3)
    staged = solve_in_stages(*case, output="out.h5")
    assert staged.attrs["restarts"] == 19
    assert_same_statistics(staged, solve(*case), tolerance=1e-15)


@pytest.mark.parametrize(
    ("seed", "changes"),
    [
        (0, method("m3c", samples=24) | {"time": {"end": 50, "every": 2}}),
        pytest.param(1, method("fm3c", samples=60) | {"time": {"end": 40, "every": 2}}, marks=pytest.mark.exhaustive),
        pytest.param(
            2, method("galerkin", degree=4) | {"time": {"end": 100, "every": 2}}, marks=pytest.mark.exhaustive
        ),
    ],
)
def test_seven_kills_each_at_random_moments_lose_nothing(seed, changes, tmp_path):
    case, expected = lasting(2, changes, {"grid.x.cells": 64, "grid.w.cells": 64})
    (tmp_path / "case.toml").write_text(tomli_w.dumps(case))
    rng, torn, ranks = np.random.default_rng(seed), 0, 1
    run = "run", "case.toml", "--resume", "--checkpoint-every=0.02"
    for attempt in range(7):
        ranks = 1 + (ranks + int(rng.integers(2))) % 3
        with started(*run, ranks=ranks) as process:
            assert any("rank(s)" in line for line in process.stderr)
            processes = family(process)
            if attempt:  # otherwise most kills would come while the kernels load
                wait_until(
                    partial(has_changed, tmp_path / "case.h5.checkpoint", last_change(tmp_path / "case.h5.checkpoint")),
                    pause=0.002,
                )
            time.sleep(rng.uniform(0, 0.05))
            if attempt % 2:
                wait_until(lambda: any(size > 0 for size in sizes_of(tmp_path.glob("*.partial"))), pause=0)
            kill(processes)
        assert not (tmp_path / "case.h5").exists()
        torn += any(tmp_path.glob("*.checkpoint.*.partial"))
    assert torn >= 1
    assert kinuq(*run[:3], ranks=1 + seed % 2).returncode == 0
    result = kinuq_hpc.load("case.h5")
    assert result.attrs["restarts"] >= 6
    assert_same_statistics(result, expected)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["case.h5", "case.toml"]


def last_change(path):
    return path.stat().st_mtime_ns if path.exists() else None


def has_changed(path, since):
    return last_change(path) != since


def sizes_of(paths):
    for path in paths:
        try:
            yield path.stat().st_size
        except FileNotFoundError:
            continue


@pytest.mark.parametrize(
    ("number", "ranks", "target"),
    [
        (signal.SIGUSR1, None, -1),
        (signal.SIGTERM, None, -1),
        (signal.SIGINT, None, -1),
        (signal.SIGUSR1, 3, -1),  # the launcher passes it on
        (signal.SIGTERM, 3, 1),  # one rank alone
    ],
)
@pytest.mark.slow_cases
def test_a_signal_stops_the_run_with_a_checkpoint(case_file, number, ranks, target):
    solve()
    with started("run", case_file, *ENDLESS, ranks=ranks) as process:
        assert any("rank(s)" in line for line in process.stderr)
        family(process)[target].send_signal(number)
        assert process.wait(60) == 75
        assert process.stderr.read().count(f"kinuq: stopped by {number.name}. The checkpoint is") == 1
    assert sorted(path.name for path in case_file.parent.iterdir()) == ["small.h5.checkpoint", "small.toml"]


def test_a_signal_before_the_first_solve_stops_the_checks(case_file):
    many = "--set=method.name=mc", "--set=method.samples=100000000"
    with started("run", case_file, *many) as process:
        wait_until(case_file.with_name("small.h5.lock").exists)
        process.terminate()
        assert process.wait(20) == 75
    assert list(case_file.parent.iterdir()) == [case_file]


def test_python_gets_its_signal_handlers_back(checkpoint):
    assert signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL


def test_the_end_of_a_slurm_job_stops_the_run(case_file):
    done = kinuq("run", case_file, *ENDLESS, SLURM_JOB_END_TIME=str(int(time.time()) + 3))
    assert done.returncode == 75
    assert "stopped by the end of the Slurm job" in done.stderr


def test_resume_starts_without_a_checkpoint_and_leaves_a_finished_result_alone(tmp_path):
    first = solve(output="out.h5", resume=True)
    before = (tmp_path / "out.h5").stat().st_mtime_ns
    assert_same_statistics(solve(output="out.h5", resume=True), first, tolerance=0)
    with pytest.raises(InputError, match=r"another case: method.nodes is 3 there and 4 here.*--force"):
        solve({"method.nodes": 4}, output="out.h5", resume=True)
    assert (tmp_path / "out.h5").stat().st_mtime_ns == before
    assert solve({"method.nodes": 4}, output="out.h5", resume=True, force=True).samples[0] == 4


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"model.alpha": 0.5}, "model.alpha is 0.0 there and 0.5 here"),
        ({"time.step": 0.01}, "time.step is 0.111"),
        ({"observables.q": "w"}, "observables.q is absent there and 'w' here"),
        (method("mc", samples=3), "method.name is 'collocation' there and 'mc' here"),
    ],
)
def test_a_checkpoint_of_another_case_is_refused_and_kept(checkpoint, changes, named):
    before = checkpoint.read_bytes()
    with pytest.raises(InputError, match=f"of another case: .*{named}"):
        solve(changes, output="out.h5", resume=True, force=True)
    assert checkpoint.read_bytes() == before


def test_a_checkpoint_is_not_lost_by_forgetting_resume(checkpoint):
    with pytest.raises(InputError, match=r"unfinished run.*--resume.*--force"):
        solve(output="out.h5")
    assert solve(output="out.h5", force=True).attrs["restarts"] == 0
    assert not checkpoint.exists()


@pytest.mark.parametrize("nodes", [3, 4])
def test_a_forced_run_resumes_and_still_replaces_the_old_result(nodes):
    solve(output="out.h5")
    with pytest.raises(Stopped):
        solve({"method.nodes": nodes}, output="out.h5", force=True, max_time=1e-9)
    solve_in_stages({"method.nodes": nodes}, output="out.h5")
    result = kinuq_hpc.load("out.h5")
    assert result.samples[0] == nodes
    assert result.attrs["restarts"] >= 1


@pytest.mark.parametrize("share", [0, 0.01, 0.3, 0.9, 0.9999])
def test_a_truncated_checkpoint_is_noticed(checkpoint, share):
    content = checkpoint.read_bytes()
    checkpoint.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match="damaged or cut short"):
        solve(output="out.h5", resume=True)


@pytest.mark.parametrize("dataset", ["solves/f", "solves/step", "solves/index", "state/f_mean", "state/started"])
def test_a_changed_value_in_a_checkpoint_is_noticed(checkpoint, dataset):
    with h5py.File(checkpoint, "r+") as file:
        file[dataset][0] += 1
    with pytest.raises(InputError, match=r"damaged.*checksum"):
        solve(output="out.h5", resume=True)


def test_a_checkpoint_from_a_newer_version_is_refused(checkpoint):
    with h5py.File(checkpoint, "r+") as file:
        file.attrs["checkpoint_version"] = 99
    with pytest.raises(InputError, match=r"version 99.*upgrade"):
        solve(output="out.h5", resume=True)


@pytest.mark.parametrize("name", ["m3c", "fm3c", "mm-galerkin"])
def test_a_stored_checkpoint_of_format_1_resumes(name):
    stored = shutil.copy(ROOT / f"tests/data/checkpoint-1-{name}.h5", "out.h5.checkpoint")
    with h5py.File(stored) as file, open("case.toml", "w") as case:  # noqa: PTH123
        case.write(file.attrs["case"])
    result = kinuq_hpc.run("case.toml", output="out.h5", resume=True)
    assert result.attrs["restarts"] >= 1
    assert_same_statistics(result, kinuq_hpc.run("case.toml"), insights=False)


def test_a_full_disk_is_a_clear_error_and_leaves_the_last_checkpoint_whole(case_file):
    """A limit on the size of files stands for it: the kernel refuses the space just as it would."""
    solve()
    with started("run", case_file, *ENDLESS, "--checkpoint-every=0.05", ranks=2) as process:
        wait_until(case_file.with_name("small.h5.checkpoint").exists)
        for rank in family(process)[:-1]:
            rank.suspend()
        wait_until(lambda: not any(case_file.parent.glob("*.partial")) or nudge(process))
        for rank in family(process)[:-1]:
            rank.rlimit(resource.RLIMIT_FSIZE, (1000, 1000))
            rank.resume()
        assert process.wait(60) == 1
        assert "cannot be written: File too large. The last one is whole" in process.stderr.read()
    assert kinuq("run", case_file, *ENDLESS, "--resume", "--max-time=0.1").returncode == 75


def nudge(process):
    """Let suspended ranks run for a moment."""
    for act in ("resume", "suspend"):
        for rank in family(process)[:-1]:
            getattr(rank, act)()
        time.sleep(0.013)


def test_two_runs_cannot_write_the_same_result(case_file):
    with started("run", case_file, *ENDLESS) as first:
        wait_until(lambda: "process" in "".join(path.read_text() for path in case_file.parent.glob("*.lock")))
        for flags in ((), ("--force",), ("--resume",)):
            second = kinuq("run", case_file, *flags)
            assert second.returncode == 2
            assert f"another run is writing small.h5: process {first.pid} on" in second.stderr
    assert kinuq("run", case_file).returncode == 0  # the first was killed, and its lock with it


def test_without_parallel_hdf5_the_ranks_write_a_checkpoint_in_turn(case_file):
    serial = "import sys, kinuq_hpc.storage.hdf5 as hdf5; hdf5.driver = lambda: 'serial'; "
    command = [sys.executable, "-c", serial + "from kinuq_hpc.cli.main import main; sys.exit(main())", "run", case_file]
    done = execute([*command, "--max-time=1e-9"], ranks=3)
    assert done.returncode == 75
    assert "not parallel" in done.stderr
    assert_same_statistics(solve(output="small.h5", resume=True), solve())


def test_a_result_records_where_its_time_went():
    attrs = solve_in_stages(output="out.h5").attrs
    assert attrs == kinuq_hpc.load("out.h5").attrs
    parts = [attrs[f"{name}_time"] for name in ("compute", "communication", "io")]
    assert min(parts) > 0
    assert sum(parts) == pytest.approx(attrs["wall_time"])
    assert attrs["message_bytes"] > attrs["messages"] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_time": 0}, "max_time: expected a positive number"),
        ({"checkpoint_every": float("nan")}, "checkpoint_every: expected a positive number"),
        ({"checkpoint_every": "60"}, "checkpoint_every: expected a positive number"),
        ({"resume": True, "output": None}, "resume: .*output"),
        ({"max_time": 5, "output": None}, "max_time: .*output"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        solve(**{"output": "out.h5", **options})


def test_a_stop_during_a_solve_is_not_blamed_on_its_point():
    with pytest.raises(Stopped), blaming(Points("trial point", np.arange(1), {}, np.ones(1))):
        raise Stopped
