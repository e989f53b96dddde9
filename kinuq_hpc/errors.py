"""The two ways in which a run can fail. Both are raised on every rank of the run."""


class InputError(ValueError):
    """Something the user gave is wrong. Nothing was computed and no file was touched."""


class RunError(RuntimeError):
    """The computation started and could not finish."""
