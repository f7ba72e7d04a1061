"""Loads compiled kernels into this process, after having any missing ones compiled."""

import contextlib
import ctypes
import fcntl
import functools
import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from fqfs.errors import CompileError, file_errors
from fqfs.jit import cache, target

log = logging.getLogger(__name__)

# numba's calling convention: status = function(&result, &exception, arguments...).
Result = ctypes.c_int64 * 1
Entry = Callable[[Any, Any, bytes], int]
_SIGNATURE = (ctypes.c_int32, Result, Result, ctypes.c_char_p)
_MAX_COMPILERS = 4  # each takes about 300 MB

_lock = threading.RLock()


def compile_missing() -> int:
    """Compile every kernel module that the cache lacks, and return how many there were."""
    with _lock:
        missing = _missing()
        if missing:
            with _turn_to_compile():
                if missing := _missing():
                    _compile_all(missing)
        cache.prune()
        return len(missing)


def load_all() -> None:
    """Load every kernel now, so that no later call waits, or meets the sources of an upgrade."""
    with _lock:
        for module in cache.kernel_modules():
            _engine(module)


def _missing() -> list[str]:
    return [module for module in cache.kernel_modules() if cache.read(module) is None]


@contextlib.contextmanager
def _turn_to_compile() -> Iterator[None]:
    """Of several first runs, one compiles and the others wait."""
    path = cache.folder() / "lock"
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

    log.warning("compiling kernels for this processor. This happens once, and takes about a minute.")
    count = min(len(modules), thread_count(None), _MAX_COMPILERS)
    with ThreadPoolExecutor(count) as pool:
        list(pool.map(_compile, [modules[first::count] for first in range(count)]))


def _compile(modules: list[str]) -> None:
    """Run the compiler as a process of its own, so that numba's memory never becomes ours."""
    import subprocess

    jobs = [part for module in modules for part in (module, str(cache.path_of(module)))]
    done = subprocess.run(
        [sys.executable, "-P", "-m", "fqfs.jit.compiler", *jobs],
        env={**os.environ, "NUMBA_OPT": "0", "NUMBA_DISABLE_JIT": "0"},  # we optimise once, after linking
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        last_line = (done.stderr.strip().splitlines() or [f"exit status {done.returncode}"])[-1]
        remedy = "Check this folder's free space, or reinstall numba."
        error = CompileError(f"the kernels did not compile ({last_line}). {remedy}", cache.folder())
        error.add_note(done.stderr)
        raise error


@functools.cache
def _engine(module: str) -> Any:
    from llvmlite import binding

    code = cache.read(module)
    if code is None:
        compile_missing()
        code = cache.read(module)
    if code is None:
        raise CompileError(
            "compiled kernels do not stay private here. Set NUMBA_CACHE_DIR to a folder on a local disk.",
            cache.folder(),
        )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target.machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def entry(module: str, name: str, keeps_gil: bool) -> Entry:
    """Return the machine code of a kernel, as a function."""
    prototype = (ctypes.PYFUNCTYPE if keeps_gil else ctypes.CFUNCTYPE)(*_SIGNATURE)
    with _lock:
        return prototype(_engine(module).get_function_address(f"fqfs_{name}"))
