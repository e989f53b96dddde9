"""The command line's grammar."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from ..errors import InputError
from ..version import __version__

# Their values are options themselves, which argparse would take for ours.
_TAKE_OPTIONS = ("--petsc", "--sbatch")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    words = iter(arguments)
    return _parser().parse_args([f"{word}={next(words, '')}" if word in _TAKE_OPTIONS else word for word in words])


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def _command(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    # No abbreviations: a later option could make a script's ambiguous.
    parser: argparse.ArgumentParser = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
    return parser


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="kinuq", description="Uncertainty quantification of kinetic models.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"kinuq-hpc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    run = _command(commands, "run", "solve a case and write its result")
    check = _command(commands, "check", "validate a case, and print what it will cost")
    for reader in (run, check):
        reader.add_argument("case", metavar="CASE", help="a TOML file, or the name of a bundled case")
        reader.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="change one key, as in time.end=6"
        )
    run.add_argument("-o", "--output", metavar="OUT.h5", help="by default the case's name, in this folder")
    run.add_argument("--force", action="store_true", help="replace the output if it exists")
    run.add_argument("--resume", action="store_true", help="go on from the checkpoint, if there is one")
    _add_run_options(run)
    _add_split(check)
    check.add_argument("--ranks", type=_count, metavar="N", help="plan for a job of this many ranks")

    cases = _command(commands, "cases", "list the bundled cases and sweeps, or print one to start from")
    cases.add_argument("name", nargs="?", metavar="NAME")

    show = _command(commands, "show", "summarise a result")
    show.add_argument("result", metavar="RESULT")
    forms = show.add_mutually_exclusive_group()
    forms.add_argument("--json", action="store_true", help="the summary and the observables as JSON")
    forms.add_argument("--csv", action="store_true", help="the observables as CSV")
    forms.add_argument("--case", action="store_true", help="the case, ready to run again")

    _add_drawing(commands)
    reproduce = _command(commands, "reproduce", "run the paper's experiments, draw its figures and judge its claims")
    reproduce.add_argument(
        "names", nargs="*", metavar="NAME", help="collocation, monte-carlo, galerkin, opinion, wealth or swarming"
    )
    reproduce.add_argument("--full", action="store_true", help="the paper's sizes and numbers of realisations")
    reproduce.add_argument("-o", "--output", default="paper", metavar="FOLDER", help="by default paper")
    reproduce.add_argument("--force", action="store_true", help="also replace files that kinuq did not write")

    _add_sweep_actions(_command(commands, "sweep", "many cases, here or as a Slurm array"))
    _command(commands, "doctor", "say which MPI, PETSc and HDF5 are in use, and how to mend a mismatch")
    return parser


def _add_drawing(commands: Any) -> None:
    report = _command(commands, "report", "write one self-contained HTML page on a result or a collected sweep")
    plot = _command(commands, "plot", "draw one figure of a result or a collected sweep")
    for parser, output in ((report, "OUT.html"), (plot, "OUT.png|pdf|svg")):
        parser.add_argument("result", metavar="RESULT", help="a result file, or a sweep's folder or collected.h5")
        parser.add_argument("-o", "--output", metavar=output, help="by default named after RESULT, in this folder")
        parser.add_argument("--force", action="store_true", help="also replace a file that kinuq did not draw")
    report.add_argument("--title", help="by default RESULT's name")
    plot.add_argument(
        "figure",
        nargs="?",
        metavar="FIGURE",
        help="mean (the default), maps, observables, errors, sobol, samples or checks; for a sweep, phase",
    )
    plot.add_argument("--time", type=float, metavar="T", help="the output nearest to it; by default the last")
    plot.add_argument(
        "--at", action="append", default=[], metavar="NAME=VALUE", help="cut at this coordinate, or hold a swept key"
    )
    plot.add_argument("--observable", action="append", default=[], metavar="NAME", help="show this one; repeatable")


def _add_split(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ranks-per-sample", type=_count, default=1, metavar="N", help="split each sample's space")


def _add_run_options(parser: argparse.ArgumentParser) -> None:
    _add_split(parser)
    parser.add_argument("--checkpoint-every", type=float, metavar="SECONDS", help="by default 300")
    parser.add_argument("--max-time", type=float, metavar="SECONDS", help="then stop with a checkpoint and status 75")
    parser.add_argument(
        "--petsc", action="append", default=[], metavar="OPTIONS", help='as in --petsc="-pc_type lu -log_view"'
    )


def _add_sweep_actions(sweep: argparse.ArgumentParser) -> None:
    actions = sweep.add_subparsers(dest="action", required=True, metavar="ACTION")
    run = _command(actions, "run", "run what is left to do on these ranks, and collect")
    submit = _command(actions, "submit", "submit what is left to do as Slurm arrays, and a job that collects")
    status = _command(actions, "status", "say which points are done, running or failed, and why")
    collect = _command(actions, "collect", "write one HDF5 file and one CSV of the points that are done")
    for action in (run, submit, status, collect):
        action.add_argument("sweep", metavar="SWEEP", help="a TOML file, or the name of a bundled sweep")
        action.add_argument("-o", "--output", metavar="FOLDER", help="by default SWEEP.sweep, in this folder")
    point = _command(actions, "point", "run one point of a folder, as an array's task does")
    point.add_argument("folder", metavar="FOLDER")
    point.add_argument("name", metavar="NAME")
    for action in (run, submit):
        action.add_argument("--ranks", type=_count, default=1, metavar="N", help="ranks for each point; by default 1")
    for action in (run, submit, point):
        _add_run_options(action)
    submit.add_argument("--throttle", type=_count, metavar="N", help="the most points that run at once")
    submit.add_argument("--sbatch", action="append", default=[], metavar="OPTIONS", help='as in --sbatch="--mem=4G"')
    submit.add_argument("--dry-run", action="store_true", help="print what would be submitted")


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"expected a positive whole number, found {text!r}")
    return int(text)
