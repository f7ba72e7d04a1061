"""The cache of compiled kernels: one object file a module, named by a hash of all that went into it.

Finding a module's inputs means parsing them, which is too slow for every start. So their names are kept
in a `.inputs` file, as a C compiler keeps a dependency file. That list is only a hint. An object file's
name covers the names and the text of its true inputs, so a list that is out of date leads to no file.
"""

import contextlib
import functools
from collections.abc import Iterable
from pathlib import Path

import xxhash

from fqfs.errors import Error
from fqfs.jit import sources, target
from fqfs.util import cache_dir

_CHECKSUM_BYTES = 16  # they come last, so that tools such as objdump read an object file as it is


@functools.cache
def _toolchain() -> bytes:
    return repr(target.toolchain()).encode()


def _key(inputs: Iterable[str]) -> str:
    key = xxhash.xxh3_128(_toolchain())
    for name in inputs:
        text = sources.text_of(name) or b""
        key.update(f"\0{name}\0{len(text)}\0".encode())
        key.update(text)
    return key.hexdigest()


def _object_name(module: str, inputs: Iterable[str]) -> str:
    return f"{module}-{_key(inputs)}.o"


def file_name(module: str) -> str:
    """Return the name of a module's object file."""
    return _object_name(module, sources.inputs_of(module))


def path_of(module: str) -> Path:
    """Return where a module's object code is to be written."""
    return cache_dir.folder() / file_name(module)


def _read_file(name: str) -> bytes | None:
    for folder in cache_dir.readable_folders():
        with contextlib.suppress(OSError), cache_dir.opened(folder / name) as file:
            data = file.read()
            content, checksum = data[:-_CHECKSUM_BYTES], data[-_CHECKSUM_BYTES:]
            if xxhash.xxh3_128_digest(content) == checksum:
                return content
    return None


def read(module: str) -> bytes | None:
    """Return a module's object code, or None if it is absent, out of date, torn or not to be trusted."""
    hint_name = f"{module}-{_key([module])}.inputs"
    hint = _read_file(hint_name)
    if hint and (code := _read_file(_object_name(module, hint.decode().split()))):
        return code
    inputs = sources.inputs_of(module)
    if code := _read_file(_object_name(module, inputs)):
        with contextlib.suppress(Error, OSError):  # without the hint, the next start is only slower
            write(cache_dir.folder() / hint_name, "\n".join(inputs).encode())
    return code


def write(path: Path, content: bytes) -> None:
    from fqfs.util.durable import new_file

    with new_file(path, overwrite=True, private=True) as file:
        file.write(content + xxhash.xxh3_128_digest(content))
