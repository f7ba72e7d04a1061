"""Puts archives of given text into a folder, as `compress` and the daemon do."""

import os
import tempfile
from pathlib import Path

import fqfs
from fqfs.archive.format.frames import HEAD_SIZE, Kind
from fqfs.archive.read.reader import ArchiveReader

MTIME_NS = 1_700_000_000_123_456_789


def records(count, tag="read"):
    return b"".join(b"@%b.%d\nACGTACGTAC\n+\nIIIIIFFFFF\n" % (tag.encode(), n) for n in range(count))


def shelve(archive, files, mtime_ns=MTIME_NS, **options):
    """Write or replace an archive of `{name: bytes}`."""
    archive.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as work:
        for name, data in files.items():
            Path(work, name).write_bytes(data)
            Path(work, name).chmod(0o644)
            os.utime(Path(work, name), ns=(mtime_ns, mtime_ns))
        fqfs.compress(
            [Path(work, name) for name in files], archive, force=True, **{"level": "fast", **options}
        )
    return archive


def stages(archive):
    """Return each length at which an archive ends on a block, with its first member's size by then."""
    with ArchiveReader(archive) as reader:
        entries = [reader.index[block] for block in range(reader.index.blocks)]
        return [
            (e.offset + HEAD_SIZE + len(reader.frames.payload(e.offset, Kind.BLOCK)), e.ends[0].size)
            for e in entries
        ]


def grow(path, data, length=None):
    """Append to a file until it is the first `length` bytes of `data`."""
    with path.open("ab") as file:
        file.write(data[file.tell() : length])
