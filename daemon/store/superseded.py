"""Keeps the earlier archive of a source that was replaced by other content."""

import os
import shutil
from pathlib import Path

import xxhash

from fqfs.archive.read.reader import SUFFIX
from fqfs.daemon.store.catalog import Known
from fqfs.daemon.store.paths import ASIDE, Place, fitted, make_folder, sync_upwards
from fqfs.errors import file_errors
from fqfs.util.durable import copy_access, new_file


def keep_aside(place: Place, known: Known) -> Path:
    """Give an archive a second name, where nothing replaces it. Doing so twice changes nothing."""
    tag = xxhash.xxh3_64_hexdigest(ascii([(member.name, member.digest) for member in known.members]).encode())
    path = place.archives / known.name
    kept = place.archive_dir / ASIDE / place.relative / fitted(path.stem, f".{tag}{SUFFIX}")
    make_folder(place.archive_dir / ASIDE, archive_dir=place.archive_dir)
    with file_errors(kept):
        for above in reversed(place.lineage()):
            make_folder(place.archive_dir / ASIDE / above.relative, above.archives.stat(), place.archive_dir)
        if not kept.exists():
            try:
                os.link(path, kept)
            except OSError:  # the file system has no hard links
                with path.open("rb") as original, new_file(kept, overwrite=False, private=True) as copy:
                    shutil.copyfileobj(original, copy)
                    copy_access(copy.fileno(), [path.stat()])
        sync_upwards(kept.parent, place.archive_dir)
    return kept


def kept_aside(archive_dir: Path) -> list[Path]:
    return sorted(
        Path(folder, name)
        for folder, _, names in os.walk(archive_dir / ASIDE)
        for name in names
        if name.endswith(SUFFIX)
    )
