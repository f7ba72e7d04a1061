"""Runs kernels that only tests define, through the product's own compiler and loader."""

import contextlib
import os
import subprocess
import sys
from unittest import mock

from fqfs.jit import cache
from support.parts import ROOT


@contextlib.contextmanager
def compiled(module, folder):
    path, read = folder / "kernels.o", cache.read
    subprocess.run(
        [sys.executable, "-P", "-m", "fqfs.jit.compiler", module.__name__, path],
        env={**os.environ, "PYTHONPATH": str(ROOT / "tests"), "NUMBA_OPT": "0"},
        check=True,
    )
    code = path.read_bytes()[cache._CHECKSUM_BYTES :]
    with mock.patch.object(cache, "read", lambda name: code if name == module.__name__ else read(name)):
        yield
