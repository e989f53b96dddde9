"""The ways in which a run can end without a result. Each is raised on every rank of the run."""

# What to do when an installed library does not load.
MEND_ENVIRONMENT = "load the modules that were loaded at set-up, or delete the environment and run jobs/setup.sh"


class InputError(ValueError):
    """Something the user gave is wrong. Nothing was computed and no file was touched."""


class RunError(RuntimeError):
    """The computation started and could not finish."""


class Stopped(Exception):
    """The run was asked to stop early, and did so without loss. It can be resumed."""
