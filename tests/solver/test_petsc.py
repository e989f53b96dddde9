import re
import sys

import pytest

from kinuq_hpc import InputError, RunError, load

from ..support import LOPSIDED, assert_same_statistics, execute, kinuq, solve

EMPTY_REGIONS = {"model.initial": "(x < 1) * (abs(w - 1) < 0.5)", "model.kernel": "local"}
FOURTH = {"scheme.order": 4, "time.step": 0.25}
LINEAR = {"model.name": "linear", "model.temperature": "0.3 + 0.1*theta"}


@pytest.mark.parametrize(
    "options",
    [
        "-pc_type lu",
        "-ksp_type gmres -pc_type ilu",
        "-ksp_type gmres",
        "-ksp_type richardson",
        "-KSP_type preonly",
        "-ksp_monitor_true_residual :/dev/null",
        "-pc_type jacobi",
        "-ksp_type bcgs -pc_type sor",
    ],
)
@pytest.mark.parametrize(
    "case", [LOPSIDED, EMPTY_REGIONS, LINEAR, {"scheme.flux": "entropic"}, LOPSIDED | FOURTH, LINEAR | FOURTH]
)
def test_other_solvers_agree_with_the_default(options, case):
    result = solve(case, petsc=options)
    assert result.attrs["linear_solver"] == "petsc"
    assert result.mass_error.max() < 1e-12
    assert result.f_min.min() >= 0
    assert_same_statistics(result, solve(case), tolerance=1e-11)


@pytest.mark.parametrize(
    "options",
    [
        "-ksp_type gmres -pc_type none -ksp_max_it 2",
        "-ksp_type preonly -pc_type jacobi",  # PETSc itself calls these two converged
        "-ksp_type richardson -pc_type jacobi -ksp_max_it 1 -ksp_norm_type none",
        "-pc_type none -ksp_max_it 1 -ksp_error_if_not_converged",
    ],
)
def test_a_solve_that_does_not_converge_is_an_error_and_leaves_no_trace(options, tmp_path):
    with pytest.raises(RunError, match=r"converge.* node 0 \(theta = -0.77"):
        solve(petsc=options, output=tmp_path / "out.h5")
    assert not list(tmp_path.iterdir())
    assert solve().mass_error.max() < 1e-14


def test_a_loose_tolerance_is_obeyed_and_its_cost_reported():
    assert any("mass is off" in warning for warning in solve(petsc="-pc_type none -ksp_rtol 1e-3").warnings)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-pc_type nonsense", "nonsense"),
        ("pc_type lu", "dash"),
        ("-pc_type 'lu", "quotation"),
        ("-options_file absent", "not a file"),
        ("-log_view :absent/log.txt", "cannot be written"),
        ("-log_view log.txt", "takes a colon"),
        ("-LOG_view :absent/log.txt", "cannot be written"),
        ("-fp_trap", "would stop a sound run"),
    ],
)
def test_bad_options_are_bad_input(options, cause):
    with pytest.raises(InputError, match=f"--petsc.*{cause}"):
        solve(petsc=options)


def test_an_options_file_counts_for_one_run(tmp_path):
    (tmp_path / "options").write_text("# too few iterations\n-pc_type none\n-ksp_max_it 2\n")
    with pytest.raises(RunError, match="gmres with none"):
        solve(petsc=f"-options_file {tmp_path}/options")
    assert solve().mass_error.max() < 1e-14


@pytest.mark.parametrize(
    ("options", "inherited"),
    [
        ("-log_view :absent/log.txt", ""),
        ("-options_file small.toml", ""),
        ("", "-log_view :absent/log.txt"),
        ("", "-options_file absent"),  # PETSc itself finds this one, on one rank
    ],
)
@pytest.mark.slow_cases
def test_a_file_that_petsc_cannot_use_leaves_no_rank_waiting(case_file, options, inherited):
    done = kinuq("run", case_file, f"--petsc={options}", ranks=2, cwd=case_file.parent, PETSC_OPTIONS=inherited)
    assert done.returncode == 2
    assert done.stderr.count("kinuq: error") == 1
    assert list(case_file.parent.iterdir()) == [case_file]


# A quadrature would add a batch of check points.
ONE_BATCH = "--set=method.name=mc", "--set=method.samples=3"


def event_count(report, event):
    found = re.search(rf"^{event} +(\d+)", report, re.MULTILINE)
    return int(found[1]) if found else 0


@pytest.mark.parametrize(("options", "factorisations"), [("-log_view", 0), ("-pc_type lu -log_view", 20)])
@pytest.mark.slow_cases
def test_log_view_shows_that_petsc_does_every_solve(case_file, options, factorisations):
    solve()  # filling a cold cache would add solves of its own
    done = kinuq("run", case_file, "--set=time.step=0.1", *ONE_BATCH, "--petsc", options, ranks=2, cwd=case_file.parent)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("PETSc Performance Summary") == 1
    assert event_count(done.stdout, "KSPSolve") == 20
    assert factorisations <= event_count(done.stdout, "MatLUFactorNum") <= 1.1 * factorisations


def test_petsc_factors_a_constant_matrix_once(case_file):
    settings = "--set=model.name=linear", "--set=scheme.stepper=semi-implicit", "--set=time.step=0.1"
    done = kinuq("run", case_file, *settings, "--petsc=-pc_type lu -log_view", cwd=case_file.parent)
    assert done.returncode == 0, done.stderr
    assert event_count(done.stdout, "KSPSolve") >= 10
    assert event_count(done.stdout, "MatLUFactorNum") <= 2  # to try the options, and for the rates


def test_an_assembled_solve_leaves_a_central_flux_its_negative_values():
    steep = {"scheme.flux": "central", "model.diffusion": 0.05}
    result = solve(steep, petsc="-pc_type lu")
    assert result.f_min.min() < -1e-4
    assert_same_statistics(result, solve(steep))


@pytest.mark.parametrize(("model", "factorisations"), [("linear", 1), ("swarming", 10)])
@pytest.mark.slow_cases
def test_petsc_solves_galerkins_blocks_and_factors_them_only_when_they_change(case_file, model, factorisations):
    solve({"method.name": "galerkin"})
    settings = f"--set=model.name={model}", "--set=method.name=galerkin", "--set=time.step=0.1"
    settings += ("--set=model.mean=theta",) * (model == "linear")
    systems = 2  # the expansion's, and that of the points which check it
    for options, expected in (("-log_view", 0), ("-pc_type lu -log_view", 1 + systems * factorisations)):
        done = kinuq("run", case_file, *settings, "--force", f"--petsc={options}", cwd=case_file.parent)
        assert event_count(done.stdout, "KSPSolve") == systems * 20
        assert event_count(done.stdout, "MatLUFactorNum") == expected


@pytest.mark.parametrize("name", ["collocation", "galerkin"])
@pytest.mark.slow_cases
def test_without_petsc_the_same_kernel_gives_the_same_result(case_file, name):
    hiding = "import sys; sys.modules['petsc4py'] = None; from kinuq_hpc.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", hiding, "run", case_file, f"--set=method.name={name}"]
    done = execute(command, ranks=2, cwd=case_file.parent)
    assert done.stderr.count("PETSc is not installed") == 1
    result = load(case_file.with_suffix(".h5"))
    assert result.attrs["linear_solver"] == "builtin"
    assert_same_statistics(result, solve({"method.name": name}), tolerance=1e-15)
    assert execute([*command, "--force", "--petsc=-log_view"], cwd=case_file.parent).returncode == 2
