"""Settings that several commands share, and their defaults."""

import os
import re
from collections.abc import Iterable
from enum import StrEnum

from fqfs.errors import StrPath, UsageError
from fqfs.util.machine import usable_cores, usable_memory

DEFAULT_MEMORY = 2 << 30  # the same on every machine, since it can change an archive's bytes
LEAST_MEMORY = 256 << 20
_SIZE = re.compile(r"(\d{1,19}(?:\.\d+)?)\s*(?:([kmgt])(i?))?(b?)", re.IGNORECASE)


class Level(StrEnum):
    FAST = "fast"
    DEFAULT = "default"
    MAX = "max"


def as_list(paths: StrPath | Iterable[StrPath]) -> list[StrPath]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


def parse_level(level: str) -> Level:
    try:
        return Level(level)
    except ValueError:
        raise UsageError(f"'{level}' is not a level. Use fast, default or max.") from None


def parse_size(size: int | str) -> int:
    """Return the bytes in `512M`, `2GiB` or `1.5GB`. Only `kB`, `MB`, `GB` and `TB` are powers of ten."""
    found = _SIZE.fullmatch(str(size).strip())
    if not found:
        raise UsageError(f"'{size}' is not a size. Write it like 512MiB or 2GiB.")
    number, prefix, binary, unit = found.groups()
    base: int = 1000 if unit and not binary else 1024
    return int(float(number) * base ** ("kmgt".index(prefix.lower()) + 1 if prefix else 0))


def parse_memory(memory: int | str | None) -> int:
    """Return a ceiling on memory for compressing, in bytes. `auto` is half of what this process may use."""
    if str(memory).strip().lower() == "auto":
        return max(usable_memory() // 2, LEAST_MEMORY)
    size = DEFAULT_MEMORY if memory is None else parse_size(memory)
    if size < LEAST_MEMORY:
        raise UsageError(f"a memory ceiling of {memory} is too low. Allow at least 256MiB.")
    return size


def thread_count(threads: int | None) -> int:
    """Return `threads`, or else the number of cores that this process may use."""
    if threads is None:
        return usable_cores()
    if threads < 1:
        raise UsageError(f"{threads} is not a number of threads. Use 1 or more.")
    return threads
