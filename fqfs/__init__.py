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
    from fqfs.api.archive import Archive, Record, RecordBatch, open
    from fqfs.api.cat import cat
    from fqfs.api.check import Checked, check
    from fqfs.api.compress import compress
    from fqfs.api.decompress import decompress
    from fqfs.api.forget import forget
    from fqfs.api.info import info
    from fqfs.api.repack import repack
    from fqfs.api.restore import restore
    from fqfs.api.salvage import Salvaged, salvage
    from fqfs.api.verify import verify
    from fqfs.archive.format.metadata import Member

__version__ = VERSION
__all__ = [
    "Archive",
    "ArchiveError",
    "Checked",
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
    "check",
    "compress",
    "decompress",
    "forget",
    "info",
    "open",
    "repack",
    "restore",
    "salvage",
    "verify",
]

# These load on first use, so that `fqfs --help` does not wait for numpy.
_MODULES = {
    "Archive": "api.archive",
    "Checked": "api.check",
    "Member": "archive.format.metadata",
    "Record": "api.archive",
    "RecordBatch": "api.archive",
    "Salvaged": "api.salvage",
    "cat": "api.cat",
    "check": "api.check",
    "compress": "api.compress",
    "decompress": "api.decompress",
    "forget": "api.forget",
    "info": "api.info",
    "open": "api.archive",
    "repack": "api.repack",
    "restore": "api.restore",
    "salvage": "api.salvage",
    "verify": "api.verify",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'fqfs' has no attribute '{name}'")
    return getattr(importlib.import_module(f"fqfs.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
