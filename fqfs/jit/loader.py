"""Loads compiled kernels into this process, after having any missing ones compiled."""

import contextlib
import ctypes
import fcntl
import functools
import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from fqfs.errors import CompileError, file_errors
from fqfs.jit import cache, sources
from fqfs.jit.linker import Engine, link
from fqfs.util import cache_dir

log = logging.getLogger(__name__)

# numba's calling convention: status = function(&result, &exception, arguments...).
Result = ctypes.c_int64 * 1
Entry = Callable[[Any, Any, bytes], int]
_SIGNATURE = (ctypes.c_int32, Result, Result, ctypes.c_char_p)
_MAX_COMPILERS = 4  # each takes about 300 MB

# These are part of the cache's key. numba's other variables would change the code unnoticed.
_KEYED_VARIABLES = ("NUMBA_BOUNDSCHECK", "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES")
# Python trusts bytecode whose source has the same size and second, so the compiler gets none of ours.
_START_COMPILER = (
    "import numba, os, sys; sys.pycache_prefix = os.devnull; from fqfs.jit import compiler; compiler.main()"
)

_lock = threading.RLock()
# A thread that reads ahead may be loading a kernel. A child must not inherit the lock that it holds.
os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def compile_missing() -> int:
    """Compile every kernel module that the cache lacks, and return how many there were."""
    return _compile_missing(sources.kernel_modules())


def _compile_missing(modules: Sequence[str]) -> int:
    with _lock:
        missing = _missing(modules)
        if missing:
            with _turn_to_compile():
                if missing := _missing(missing):
                    _compile_all(missing)
        cache_dir.prune()
        return len(missing)


def load_all() -> None:
    """Load every kernel now, so that no later call waits, or meets the sources of an upgrade."""
    with _lock:
        for module in sources.kernel_modules():
            _engine(module)


def _missing(modules: Sequence[str]) -> list[str]:
    return [module for module in modules if cache.read(module) is None]


@contextlib.contextmanager
def _turn_to_compile() -> Iterator[None]:
    """Of several first runs, one compiles and the others wait."""
    path = cache_dir.folder() / "lock"
    with file_errors(path), os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as lock:
        with contextlib.suppress(OSError):  # some cluster file systems have no locks: then each compiles
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                log.warning("waiting for another fqfs, which is compiling the kernels.")
                fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _compile_all(modules: list[str]) -> None:
    from concurrent.futures import ThreadPoolExecutor

    from fqfs.options import thread_count

    log.warning("compiling kernels for this processor. This happens once, and takes a minute or two.")
    count = min(len(modules), thread_count(None), _MAX_COMPILERS)
    with ThreadPoolExecutor(count) as pool:
        list(pool.map(_compile, [modules[first::count] for first in range(count)]))


def _compile(modules: list[str]) -> None:
    """Run the compiler as a process of its own, so that numba's memory never becomes ours."""
    import subprocess

    environment = {
        name: value
        for name, value in os.environ.items()
        if name in _KEYED_VARIABLES or not name.startswith("NUMBA_")
    }
    done = subprocess.run(
        [sys.executable, "-P", "-B", "-c", _START_COMPILER, *(str(cache.path_of(name)) for name in modules)],
        env={**environment, "NUMBA_OPT": "0", "NUMBA_DISABLE_JIT": "0"},  # we optimise once, after linking
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        raise _failure(done.returncode, done.stdout, done.stderr)
    if _missing(modules):
        raise _not_private()


def _failure(status: int, explanation: str, errors: str) -> CompileError:
    """Return the error for a compiler that failed. The last line of its output says what that means."""
    cause = (errors.strip().splitlines() or [f"exit status {status}"])[-1]
    meaning = (explanation.strip().splitlines() or ["Reinstall numba."])[-1]
    error = CompileError(f"the kernels did not compile ({cause}). {meaning}", cache_dir.folder())
    error.add_note(errors)
    return error


def _not_private() -> CompileError:
    return CompileError(
        "compiled kernels do not stay private here. Set NUMBA_CACHE_DIR to a folder on a local disk.",
        cache_dir.folder(),
    )


@functools.cache
def _engine(module: str) -> Engine:
    code = cache.read(module)
    if code is None:
        _compile_missing(list(dict.fromkeys([*sources.kernel_modules(), module])))
        code = cache.read(module)
    if code is None:
        raise _not_private()
    return link(code)


def engine_of(module: str) -> Engine:
    """Return the engine that holds a module's kernels, compiling them first if need be."""
    with _lock:
        return _engine(module)


def address(engine: Engine, symbol: str) -> int:
    with _lock:
        found = engine.get_function_address(symbol)
    if not found:
        raise CompileError(f"{symbol} was not compiled. Define the kernel at the top level of its module.")
    return found


def entry(engine: Engine, name: str, keeps_gil: bool) -> Entry:
    """Return the machine code of a kernel, as a function."""
    return (ctypes.PYFUNCTYPE if keeps_gil else ctypes.CFUNCTYPE)(*_SIGNATURE)(
        address(engine, f"fqfs_{name}")
    )
