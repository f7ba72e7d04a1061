"""The real parts that tests use: the fqfs command, other tools, and the shared data."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED_DATA = ROOT.parent / "shared" / "data"
FQFS = str(Path(sys.executable).with_name("fqfs"))


def missing(what):
    """Skip the test for want of a part, or fail it under CI."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{what} is missing")


def tool(name):
    return shutil.which(name) or missing(name)


def shared_files(pattern):
    """Return public data files as test parameters. They are no part of the project, so may be absent."""
    found = sorted(SHARED_DATA.glob(pattern))
    absent = pytest.param(None, marks=pytest.mark.skip(reason="the shared data is absent"))
    return [pytest.param(path, id=path.name) for path in found] or [absent]


def fqfs(*arguments, status=0, env=None, **options):
    """Run the command and check its exit status. Output is bytes."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "timeout": 300, **options}
    done = subprocess.run(
        [FQFS, *map(str, arguments)], env={**os.environ, **(env or {})}, check=False, **options
    )
    assert done.returncode == status, done.stderr
    return done


def error_line(*arguments, status=1, **options):
    """Run a command that must fail with one line, and return that line."""
    (line,) = fqfs(*arguments, status=status, **options).stderr.decode().splitlines()
    assert line.startswith("fqfs: ")
    return line
