"""Arguments, messages and exit statuses."""

import argparse
import gc
import importlib
import logging
import os
import sys
import time
from collections.abc import Sequence
from typing import NoReturn

from ..errors import InputError, RunError
from ..parallel.launcher import is_first_process
from ..version import __version__

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    # The ranks already fill the cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Importing numba makes many long-lived objects; sweeping them again and again slows the start.
    gc.set_threshold(100_000)
    _log_to_stderr()
    try:
        options = _parser().parse_args(_attach_petsc_value(sys.argv[1:] if arguments is None else arguments))
        # Each command imports only what it needs; `show` and `cases` never start MPI.
        status: int = importlib.import_module(f".{options.command}", __package__).execute(options)
        sys.stdout.flush()
        return status
    except InputError as error:
        return _fail(error, BAD_INPUT)
    except RunError as error:
        return _fail(error, FAILED)
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    finally:
        gc.freeze()  # nor need they be swept at exit


def _fail(message: object, status: int) -> int:
    if is_first_process():
        print(f"kinuq: error: {message}", file=sys.stderr, flush=True)
    else:
        time.sleep(1)  # a launcher kills all ranks when one exits, so let the first one speak
    return status


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"kinuq: {'warning: ' if record.levelno >= logging.WARNING else ''}{record.getMessage()}"


def _log_to_stderr() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    log = logging.getLogger("kinuq_hpc")
    log.handlers = [handler]
    log.setLevel(logging.INFO)


def _attach_petsc_value(arguments: Sequence[str]) -> list[str]:
    """argparse would take the value in `--petsc -log_view` for an option of ours."""
    words = iter(arguments)
    return [f"--petsc={next(words, '')}" if word == "--petsc" else word for word in words]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def _parser() -> argparse.ArgumentParser:
    # No abbreviations: a later option could make a script's ambiguous.
    parser = _Parser(prog="kinuq", description="Uncertainty quantification of kinetic models.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"kinuq-hpc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    run = command("run", "solve a case and write its result")
    check = command("check", "validate a case, and print what it will cost")
    for reader in (run, check):
        reader.add_argument("case", metavar="CASE", help="a TOML file, or the name of a bundled case")
        reader.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="change one key, as in time.end=6"
        )
    run.add_argument("-o", "--output", metavar="OUT.h5", help="by default the case's name, in this folder")
    run.add_argument("--force", action="store_true", help="replace the output if it exists")
    run.add_argument(
        "--petsc", action="append", default=[], metavar="OPTIONS", help='as in --petsc="-pc_type lu -log_view"'
    )

    cases = command("cases", "list the bundled cases, or print one to start from")
    cases.add_argument("name", nargs="?", metavar="NAME")

    show = command("show", "summarise a result")
    show.add_argument("result", metavar="RESULT")
    forms = show.add_mutually_exclusive_group()
    forms.add_argument("--json", action="store_true", help="the summary and the observables as JSON")
    forms.add_argument("--csv", action="store_true", help="the observables as CSV")
    forms.add_argument("--case", action="store_true", help="the case, ready to run again")

    command("doctor", "say which MPI, PETSc and HDF5 are in use, and how to mend a mismatch")
    return parser
