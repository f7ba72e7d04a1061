"""Moves one file to or from the second copy, and reads it again to be sure."""

import os
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import BinaryIO

import xxhash

from fqfs.custody.bookkeeping.records import Copy
from fqfs.custody.ledger import Ledger
from fqfs.errors import DamagedError
from fqfs.storage import Store, StoredFile
from fqfs.util.durable import new_file


def place_in(store: Store, path: str) -> str:
    return f"{store.location}/{path}"


def stored_digest(store: Store, path: str, into: BinaryIO | None = None) -> str:
    digest = xxhash.xxh3_128()
    for chunk in store.read(path):
        digest.update(chunk)
        if into:
            into.write(chunk)
    return digest.hexdigest()


def verified(store: Store, stored: StoredFile, digest: str) -> StoredFile:
    if stored_digest(store, stored.path) != digest:
        raise DamagedError(
            "it does not read back as it was written, so it does not count. Check that storage.",
            place_in(store, stored.path),
        )
    return stored


def record_copy(ledger: Ledger, stored: StoredFile, mtime_ns: int, digest: str, **more: object) -> None:
    """`mtime_ns` is that of the file in the archive folder."""
    fields = Copy(stored.size, mtime_ns, digest, stored.version, ledger.journal.bookmark.offset)
    ledger.add("sent", copy_of=stored.path, fields=fields, **more)


def fetch(store: Store, path: str, copy: Copy, target: Path, lock: AbstractContextManager[object]) -> None:
    """Put a file of the copy in a local one's place, if it is sound. It gets its name under the `lock`."""
    with ExitStack() as locked, new_file(target, overwrite=True, private=True) as file:
        if stored_digest(store, path, file) != copy.digest:
            raise DamagedError("this copy is damaged too. Look for a backup.", place_in(store, path))
        file.flush()
        os.utime(file.fileno(), ns=(copy.mtime_ns, copy.mtime_ns))
        locked.enter_context(lock)
