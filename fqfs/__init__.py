"""fqfs compresses FASTQ, and reads the archives at any offset. docs/python.md describes this API."""

import importlib
from typing import TYPE_CHECKING, Any

from fqfs.errors import (
    ArchiveError,
    DamagedError,
    Error,
    FileError,
    InputError,
    MismatchError,
    MissingReferenceError,
    RecipeError,
    UnsealedError,
    UnsupportedError,
    UsageError,
)
from fqfs.version import VERSION

if TYPE_CHECKING:
    from fqfs.archive.metadata import Member
    from fqfs.compression import compress
    from fqfs.description import info
    from fqfs.extraction import decompress
    from fqfs.reading import Archive, Record, RecordBatch, open
    from fqfs.repacking import repack
    from fqfs.salvaging import Salvaged, salvage
    from fqfs.streaming import cat
    from fqfs.verification import verify

__version__ = VERSION
__all__ = [
    "Archive",
    "ArchiveError",
    "DamagedError",
    "Error",
    "FileError",
    "InputError",
    "Member",
    "MismatchError",
    "MissingReferenceError",
    "RecipeError",
    "Record",
    "RecordBatch",
    "Salvaged",
    "UnsealedError",
    "UnsupportedError",
    "UsageError",
    "cat",
    "compress",
    "decompress",
    "info",
    "open",
    "repack",
    "salvage",
    "verify",
]

# These load on first use, so that `fqfs --help` does not wait for numpy.
_MODULES = {
    "Archive": "reading",
    "Member": "archive.metadata",
    "Record": "reading",
    "RecordBatch": "reading",
    "Salvaged": "salvaging",
    "cat": "streaming",
    "compress": "compression",
    "decompress": "extraction",
    "info": "description",
    "open": "reading",
    "repack": "repacking",
    "salvage": "salvaging",
    "verify": "verification",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'fqfs' has no attribute '{name}'")
    return getattr(importlib.import_module(f"fqfs.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
