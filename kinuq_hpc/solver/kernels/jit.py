"""How kernels are compiled, and where the machine code is kept."""

import fcntl
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, singledispatch
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.extending import overload, register_jitable

if TYPE_CHECKING:
    from functools import _SingleDispatchCallable

Value = TypeVar("Value")
Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add only: full fastmath would drop NaNs and reorder the sums that keep f positive.
# The NumPy error model removes the test for zero that stops a division from vectorising.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", "_nrt": True}
# Without numba's runtime a function cannot allocate or return an array, and counts no references to those in its
# records. On a small grid that counting would cost as much as the step.
_WITHOUT_RUNTIME = _OPTIONS | {"_nrt": False}

_WORK_IN_HAND: list[str] = []  # under the cache's lock


def processor() -> tuple[str, str]:
    """The name and the features of the one that numba compiles for."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten() if numba.config.ENABLE_AVX else ""
    return name or llvmlite.binding.get_host_cpu_name(), features


@cache
def cache_folder() -> Path | None:
    """A writable folder for exactly this source, compiler and processor, if there is one.

    numba's own key misses edits to a callee in another file, and the package may be read-only.
    """
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes() + repr((str(source), source.stat().st_mtime)).encode())
    digest.update(repr((sys.prefix, sys.version, numba.__version__, processor())).encode())
    for base in _cache_bases():
        folder = base / "kinuq-hpc" / digest.hexdigest()[:16]
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _cache_bases() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable])
    with suppress(RuntimeError):  # a batch job may have no home
        yield Path.home() / ".cache"


@contextmanager
def _our_cache() -> Iterator[bool]:
    """numba reads its cache folder while decorating; other users of numba keep theirs."""
    folder = cache_folder()
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        yield folder is not None
    finally:
        numba.config.CACHE_DIR = theirs


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, through the cache."""
    with _our_cache() as usable:
        return cast(Function, numba.njit(cache=usable, no_cfunc_wrapper=True, **_WITHOUT_RUNTIME)(function))


def c_callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function` now, through the cache, for C code to call at its `address`."""
    with _our_cache() as usable:
        return numba.cfunc(signature, cache=usable, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A piece of a kernel that LLVM merges into its caller, so that the caller's loop vectorises."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def pasted(function: Function) -> Function:
    """Like `inlined`, but numba does the merging. A large piece then compiles sooner, as it is not built twice."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def by_record(function: Callable[..., Value]) -> "_SingleDispatchCallable[Value]":
    """`functools.singledispatch` for kernels, on the class of a named tuple. The choice is made when they compile."""
    generic = singledispatch(function)
    overload(generic, jit_options=_WITHOUT_RUNTIME, strict=False)(
        lambda record, *rest: generic.dispatch(record.instance_class)
    )
    return generic


def is_cached(work: str) -> bool:
    """Whether `sole_compiler` has finished the work of this name."""
    folder = cache_folder()
    return folder is not None and (folder / f"{work}.ready").exists()


@contextmanager
def sole_compiler(work: str) -> Iterator[None]:
    """Keep other jobs out of the cache, which is not safe for two writers, while compiling. It may be nested."""
    folder = cache_folder()
    if folder is None:
        yield
        return
    with (folder / "lock").open("w") as lock, ExitStack() as held:
        if not _WORK_IN_HAND:  # a second lock would wait for our own
            with suppress(OSError):  # some cluster file systems cannot lock
                fcntl.flock(lock, fcntl.LOCK_EX)
        _WORK_IN_HAND.append(work)
        held.callback(_WORK_IN_HAND.pop)
        yield
        (folder / f"{work}.ready").touch()
