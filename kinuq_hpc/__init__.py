"""Uncertainty quantification of Vlasov-Fokker-Planck equations. The names below are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, RunError, Stopped
from .version import __version__

if TYPE_CHECKING:
    from .api import forward, run
    from .storage.reader import load
    from .storage.result import Result

__all__ = ["InputError", "Result", "RunError", "Stopped", "__version__", "forward", "load", "run"]

# Imported on first use: the command must limit BLAS's threads before NumPy loads.
_HOMES = {"run": ".api", "forward": ".api", "load": ".storage.reader", "Result": ".storage.result"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
