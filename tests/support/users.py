"""Other users, without a process for each question."""

import contextlib
import ctypes
import os
import subprocess
import tempfile
from pathlib import Path

from support.parts import FQFS, missing, tool

INSTRUMENT, GROUP, CUSTOMER, COLLEAGUE, STRANGER = range(54321, 54326)
PEOPLE = {
    "instrument": (INSTRUMENT, GROUP),
    "colleague": (COLLEAGUE, GROUP),
    "customer": (CUSTOMER, CUSTOMER),
    "stranger": (STRANGER, STRANGER),
}
EVERYONE = set(PEOPLE)
_libc = ctypes.CDLL(None)


def need_root():
    if os.geteuid():
        missing("root, to act as other users,")


@contextlib.contextmanager
def open_folder():
    """Yield a temporary folder that other users can reach, which pytest's own are not."""
    with tempfile.TemporaryDirectory(prefix="fqfs-test-", dir="/tmp") as name:
        Path(name).chmod(0o755)
        yield Path(name)


def readers(path):
    """Return who can read a file."""
    found = set()
    for name, (uid, gid) in PEOPLE.items():
        _libc.setfsgid(gid)
        _libc.setfsuid(uid)
        try:
            with contextlib.suppress(PermissionError), path.open("rb", 0) as file:
                file.read(1)
                found.add(name)
        finally:
            _libc.setfsuid(0)
            _libc.setfsgid(0)
    return found


def setfacl(path, entries):
    subprocess.run([tool("setfacl"), "-m", entries, path], check=True)


def unprivileged(*capabilities):
    """Root without capabilities is an ordinary user that can still reach this Python, wherever it is."""
    kept = "".join(f",+{name}" for name in capabilities)
    return [tool("setpriv"), f"--bounding-set=-all{kept}", "--inh-caps=-all", f"--groups={GROUP}", FQFS]
