"""`kinuq reproduce`, whole and on two ranks, and the measures that its verdicts rest on."""

import csv

import numpy as np
import pytest
from matplotlib.image import imread

from kinuq_hpc.cli.main import main
from kinuq_hpc.paper import EXPERIMENTS
from kinuq_hpc.paper.measures import decay

from ..support import KINUQ, ROOT, execute

FALSE_AS_PRINTED = [
    "f tends to the steady state as printed",
    "The global Maxwellian is a stable steady state (tried at alpha = 1)",
    "M3C's estimate of a positive quantity is positive",
]
QUICK = "collocation", "wealth"


def claims_in(folder, name):
    with (folder / f"{name}.csv").open(newline="") as file:
        return [(row["The paper's claim"], row["Holds"]) for row in csv.DictReader(file)]


@pytest.mark.exhaustive
@pytest.mark.timeout(900)
def test_every_figure_is_drawn_and_every_claim_judged(tmp_path):
    done = execute([*KINUQ, "reproduce"], ranks=2, cwd=tmp_path, timeout=880)
    assert done.returncode == 0, done.stderr
    figures = sorted((tmp_path / "paper").glob("*.png"), key=lambda path: path.stem[-2:])
    assert [int(path.stem[-2:]) for path in figures] == list(range(1, 16))
    assert all(imread(path).std() > 0.05 for path in figures)
    claims = [claim for name in EXPERIMENTS for claim in claims_in(tmp_path / "paper", name)]
    assert [statement for statement, holds in claims if holds != "yes"] == FALSE_AS_PRINTED
    assert done.stdout.count(f"{len(claims) - 3} of {len(claims)} claims hold") == 1
    page = (ROOT / "docs/paper.md").read_text()
    assert [statement for statement, _ in claims if f"| {statement} |" not in page] == []


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.slow_cases
def test_a_quick_experiment_judges_its_claims_as_the_manual_says(name, tmp_path):
    assert main(["reproduce", name, "-o", str(tmp_path)]) == 0
    assert {statement for statement, holds in claims_in(tmp_path, name) if holds != "yes"} <= set(FALSE_AS_PRINTED)
    assert list(tmp_path.glob("*.png"))


def test_one_experiment_runs_alone_beside_a_users_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "linear").write_text("not the bundled case")
    (tmp_path / "galerkin.csv").write_text("somebody else's")
    assert main(["reproduce", "galerkin", "-o", "."]) == main(["reproduce", "galerkn"]) == 2
    assert "expected one of collocation, monte-carlo" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["galerkin.csv", "linear"]
    assert main(["reproduce", "galerkin"]) == main(["reproduce", "galerkin", "--full"]) == 0
    assert [holds for _, holds in claims_in(tmp_path / "paper", "galerkin")] == ["yes", "yes"]


def test_only_an_exponential_decay_passes_for_one():
    n = np.arange(1.0, 16)
    assert decay(n, np.exp(-2 * n) + 1e-11, floor=1e-11) == (pytest.approx(2, rel=0.01), True)
    for other in (n**-2, n**-6, np.exp(-n / 10), np.exp(n), 1 + n % 2):
        assert not decay(n, other)[1]
