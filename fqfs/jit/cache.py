"""Where compiled kernels are kept: one object file a module, named for all that went into it."""

import atexit
import functools
import importlib.util
import os
import re
import shutil
import stat
import tempfile
from pathlib import Path

import xxhash

from fqfs.jit import target

_KERNEL_PACKAGES = ("fqfs.fastq", "fqfs.codecs")
_IMPORT = re.compile(rb"^from (fqfs[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 16


@functools.cache
def _sources() -> dict[str, bytes]:
    """Return the source of every module that can end up in a kernel."""
    sources = {}
    for package in ("fqfs.jit", *_KERNEL_PACKAGES):
        spec = importlib.util.find_spec(package)
        assert spec and spec.origin
        root = Path(spec.origin).parent
        for file in sorted(root.rglob("*.py")):
            name = ".".join([package, *file.relative_to(root).with_suffix("").parts])
            sources[name.removesuffix(".__init__")] = file.read_bytes()
    return sources


def kernel_modules() -> list[str]:
    """Return the modules that hold kernels, the longest first."""
    names = [name for name, source in _sources().items() if b"\n@kernel\n" in source]
    return sorted(names, key=lambda name: -len(_sources()[name]))


def _ingredients(module: str, found: set[str]) -> set[str]:
    """Add `module` and all that it imports: a helper or constant of theirs may be compiled in."""
    if module in _sources() and module not in found:
        found.add(module)
        for parent, names in _IMPORT.findall(_sources()[module]):
            _ingredients(parent.decode(), found)
            for name in re.findall(r"\w+", names.decode()):
                _ingredients(f"{parent.decode()}.{name}", found)
    return found


@functools.cache
def path_of(module: str) -> Path:
    import llvmlite

    key = xxhash.xxh3_64(repr((target.current(), llvmlite.__version__)).encode())
    for name in sorted(_ingredients(module, {name for name in _sources() if name.startswith("fqfs.jit")})):
        key.update(_sources()[name])
    return folder() / f"{module}-{key.hexdigest()}.o"


def _is_private(path: Path) -> bool:
    """Create `path` if need be. Return whether we can write there and no other user can."""
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.lstat()
    except OSError:
        return False
    ours = stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid()
    return ours and not status.st_mode & 0o022 and os.access(path, os.W_OK)


@functools.cache
def folder() -> Path:
    """Return the first usable cache folder. Its files are run as code, so it must be ours alone."""
    home = os.environ.get("HOME")
    bases = [os.environ.get("NUMBA_CACHE_DIR"), os.environ.get("XDG_CACHE_HOME"), home and f"{home}/.cache"]
    candidates = [Path(base, "fqfs").absolute() for base in bases if base]
    for candidate in [*candidates, Path(tempfile.gettempdir(), f"fqfs-kernels-{os.geteuid()}")]:
        if _is_private(candidate):
            return candidate
    temporary = tempfile.mkdtemp(prefix="fqfs-kernels-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return Path(temporary)


def read(module: str) -> bytes | None:
    """Return a module's object code, or None if it is absent or torn."""
    try:
        stored = path_of(module).read_bytes()
    except FileNotFoundError:
        return None
    code = stored[_CHECKSUM_BYTES:]
    return code if xxhash.xxh3_128_digest(code) == stored[:_CHECKSUM_BYTES] else None


def write(path: Path, code: bytes) -> None:
    path.write_bytes(xxhash.xxh3_128_digest(code) + code)
