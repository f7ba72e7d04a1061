"""Copies small side files, such as sample sheets and checksums, into the archive tree as they are."""

import contextlib
import os
from collections.abc import Mapping
from typing import Any

import xxhash

from fqfs.archive.read.reader import SUFFIX
from fqfs.custody.bookkeeping.records import Address, FolderRecord, Holder, Standing
from fqfs.custody.layout import fitted, joined
from fqfs.custody.ledger import Ledger
from fqfs.custody.locator import Locator
from fqfs.daemon.store.paths import Place
from fqfs.daemon.store.superseded import set_apart
from fqfs.errors import Error, file_errors
from fqfs.util.access import access_of, set_access, shared_access
from fqfs.util.durable import new_file, open_no_link
from fqfs.util.stamps import Stamp, stamp_of

LARGEST = 64 << 20


def copy_side_files(
    ledger: Ledger, place: Place, folder: FolderRecord, files: Mapping[str, Stamp]
) -> list[Error]:
    """Bring the copies up to date, and return the problems."""
    records = {record.name: record for record in ledger.files_in(folder) if record.is_side_file}
    problems, locator = [], Locator(ledger)
    for name, stamp in files.items():
        record = records.get(name)
        if record and record.stamp == stamp and record.mirror == place.mirror and locator.find(record):
            continue
        try:
            fields = _copy(place, name)
        except Error as error:
            if not isinstance(error.__cause__, FileNotFoundError):
                problems.append(error)
            continue
        if record and record.digest == fields["digest"]:
            ledger.update("copied", record, **fields)
            continue
        for earlier in ledger.files_held_by(joined(place.mirror, name)):
            ledger.update("replaced", earlier, standing=Standing.FORGOTTEN)
        ledger.add_file("copied", Address(folder.id, name), standing=Standing.KEPT, **fields)
    return problems


def _copy(place: Place, name: str) -> dict[str, Any]:
    path, copy = place.sources / name, place.archives / name
    with file_errors(path), open_no_link(path) as file:
        stamp, access = stamp_of(os.fstat(file.fileno())), access_of(file.fileno())
        if stamp.size > LARGEST or name.endswith(SUFFIX):
            raise Error(
                f"also_copy takes no archive, and no file over {LARGEST >> 20} MiB. Exclude it.", path
            )
        data = file.read(stamp.size)
    place.make_mirror()
    with file_errors(copy):
        with contextlib.suppress(FileNotFoundError):
            if not data.startswith(before := copy.read_bytes()):  # it may describe files that are retired
                set_apart(place, name, fitted(name, f".{xxhash.xxh3_64_hexdigest(before)}"))
        with new_file(copy, overwrite=True, private=True) as new:
            new.write(data)
            new.flush()
            set_access(new.fileno(), shared_access([place.access_for(access)]))
            os.utime(new.fileno(), ns=(stamp.mtime_ns, stamp.mtime_ns))
        holder = Holder(joined(place.mirror, name), "", stamp_of(copy.stat()))
    digest = xxhash.xxh3_128_hexdigest(data)
    return {
        "digest": digest,
        "size": len(data),
        "stamp": stamp,
        "access": access,
        "holder": holder,
        "mirror": place.mirror,
    }
