"""Arguments, messages and exit statuses."""

import gc
import importlib
import logging
import os
import sys
import time
from collections.abc import Sequence
from contextlib import nullcontext

from ..errors import InputError, RunError, Stopped
from ..parallel.launcher import is_first_process
from ..parallel.stop import noting_signals
from .arguments import parse

DONE, FAILED, BAD_INPUT, STOPPED, INTERRUPTED = 0, 1, 2, 75, 130
# The module whose `execute(options)` carries out a command and returns its exit status. It is imported only when
# needed, so that `show` and `cases` never start MPI.
_COMMANDS = {
    "run": ".run",
    "check": ".check",
    "cases": ".cases",
    "show": ".show",
    "report": ".draw",
    "plot": ".draw",
    "reproduce": ".reproduce",
    "doctor": ".doctor",
    "sweep status": ".sweep",
    "sweep collect": ".sweep",
    "sweep run": ".sweep_run",
    "sweep submit": ".sweep_run",
    "sweep point": ".sweep_run",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Carry out the command in `arguments`, by default those of the process, and return its exit status."""
    # The ranks already fill the cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Importing numba makes many long-lived objects; scanning them again and again slows the start.
    gc.set_threshold(100_000)
    handler, log = logging.StreamHandler(), logging.getLogger("kinuq_hpc")
    handler.setFormatter(_Formatter())
    log.handlers = [handler]
    log.setLevel(logging.INFO)
    try:
        options = parse(sys.argv[1:] if arguments is None else arguments)
        command = f"sweep {options.action}" if options.command == "sweep" else options.command
        # Already during the imports, a signal must not kill a run.
        with noting_signals() if command in ("run", "sweep run", "sweep point") else nullcontext():
            status: int = importlib.import_module(_COMMANDS[command], __package__).execute(options)
        sys.stdout.flush()
        return status
    except InputError as error:
        return _fail(error, BAD_INPUT)
    except RunError as error:
        return _fail(error, FAILED)
    except Stopped as stop:
        return _fail(stop, STOPPED, label="")
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    finally:
        gc.freeze()  # nor need they be scanned at exit


def _fail(message: object, status: int, label: str = "error: ") -> int:
    if is_first_process():
        print(f"kinuq: {label}{message}", file=sys.stderr, flush=True)
    else:
        time.sleep(1)  # a launcher kills all ranks when one exits, so let the first one speak
    return status


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"kinuq: {'warning: ' if record.levelno >= logging.WARNING else ''}{record.getMessage()}"
