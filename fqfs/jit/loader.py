"""Loads compiled kernels into this process, after having any missing ones compiled."""

import ctypes
import fcntl
import functools
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from fqfs.errors import CompileError, file_errors
from fqfs.jit import cache, target

log = logging.getLogger(__name__)

# numba's calling convention: status = function(&result, &exception, arguments...).
Result = ctypes.c_int64 * 1
Entry = Callable[[Any, Any, bytes], int]
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int32, Result, Result, ctypes.c_char_p)
_MAX_COMPILERS = 4  # each takes about 300 MB

_lock = threading.RLock()


def compile_missing() -> int:
    """Compile every kernel module that the cache lacks, and return how many there were."""
    with _lock, file_errors(cache.folder()), (cache.folder() / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # of several first runs, one compiles and the others wait
        missing = [module for module in cache.kernel_modules() if cache.read(module) is None]
        if missing:
            log.warning("compiling kernels for this processor. This happens once, and takes about a minute.")
            count = min(len(missing), os.cpu_count() or 1, _MAX_COMPILERS)
            with ThreadPoolExecutor(count) as pool:
                list(pool.map(_compile, [missing[first::count] for first in range(count)]))
        return len(missing)


def _compile(modules: list[str]) -> None:
    """Run the compiler as a process of its own, so that numba's memory never becomes ours."""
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
        error = CompileError(f"the kernels did not compile ({last_line}). Reinstall numba.", cache.folder())
        error.add_note(done.stderr)
        raise error


@functools.cache
def _engine(module: str) -> Any:
    from llvmlite import binding

    code = cache.read(module)
    if code is None:
        compile_missing()
        code = cache.read(module)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target.machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def entry(module: str, name: str) -> Entry:
    """Return the machine code of a kernel, as a function that releases the GIL."""
    with _lock:
        return _PROTOTYPE(_engine(module).get_function_address(f"fqfs_{name}"))
