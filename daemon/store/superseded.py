"""Keeps the earlier archive of a source that was replaced by other content."""

import contextlib
import os
import re
import shutil
from pathlib import Path

import xxhash

from fqfs.archive.read.reader import SUFFIX
from fqfs.custody.layout import SUPERSEDED, fitted, make_own_folder, sync_upwards
from fqfs.daemon.store.catalog import Known
from fqfs.daemon.store.paths import Place
from fqfs.errors import file_errors
from fqfs.util.access import copy_access
from fqfs.util.durable import new_file


def keep_superseded(place: Place, known: Known) -> Path:
    """Give an archive a second name, where nothing replaces it. Doing so twice changes nothing."""
    tag = xxhash.xxh3_64_hexdigest(ascii([(member.name, member.digest) for member in known.members]).encode())
    return set_apart(place, known.name, fitted(known.name.removesuffix(SUFFIX), f".{tag}{SUFFIX}"))


def name_before(superseded: str) -> str:
    return re.sub(rf"\.[0-9a-f]{{16}}(?={re.escape(SUFFIX)}\Z)", "", Path(superseded).name)


def set_apart(place: Place, name: str, new_name: str) -> Path:
    """Only the daemon's user may enter that folder. Others read what is there through the mount."""
    path, top = place.archives / name, place.archive_dir / SUPERSEDED
    kept = top / place.mirror / new_name
    with file_errors(kept):
        for folder in reversed(kept.relative_to(top).parents):
            make_own_folder(place.archive_dir, top / folder, 0o700)
        with contextlib.suppress(OSError):  # format 1's daemon left it open
            top.chmod(0o700)
        if not kept.exists():
            try:
                os.link(path, kept)
            except OSError:  # the file system has no hard links
                with path.open("rb") as original, new_file(kept, overwrite=False, private=True) as copy:
                    shutil.copyfileobj(original, copy)
                    copy_access(copy.fileno(), [path])
        sync_upwards(kept.parent, place.archive_dir)
    return kept
