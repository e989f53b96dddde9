"""The paths of jobs/setup.sh that install nothing. CI takes the others for real."""

import shutil

import pytest

from .support import ROOT, execute

SETUP = [shutil.which("bash"), ROOT / "jobs/setup.sh"]


@pytest.mark.parametrize(("route", "advice"), [("--system", "--wheels"), ("--source", "module load")])
def test_a_system_without_apt_is_told_what_to_do(tmp_path, route, advice):
    for tool in ("cat", "cksum", "dirname", "ls"):
        (tmp_path / tool).symlink_to(shutil.which(tool))
    done = execute([*SETUP, route], PATH=str(tmp_path), KINUQ_VENV=str(tmp_path / "venv"))
    assert done.returncode == 1
    assert advice in done.stderr
    assert not (tmp_path / "venv").exists()


def test_somebody_elses_folder_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    done = execute([*SETUP, "--wheels"], KINUQ_VENV=str(tmp_path))
    assert "was not made by this script" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]
