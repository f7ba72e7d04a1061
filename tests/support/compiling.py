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
    path, path_of = folder / "kernels.o", cache.path_of
    subprocess.run(
        [sys.executable, "-P", "-m", "fqfs.jit.compiler", module.__name__, path],
        env={**os.environ, "PYTHONPATH": str(ROOT / "tests"), "NUMBA_OPT": "0"},
        check=True,
    )
    with mock.patch.object(cache, "path_of", lambda name: path if name == module.__name__ else path_of(name)):
        yield
