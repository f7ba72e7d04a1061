"""The links that stand for retired files: `MOUNT/.retired/ID/NAME` names a content, not a place."""

import contextlib
import os
from pathlib import Path

from fqfs.custody.bookkeeping.records import FileRecord, Standing
from fqfs.custody.layout import RETIRED, joined
from fqfs.custody.ledger import Ledger


def target_for(mountpoint: Path, record: FileRecord) -> Path:
    return mountpoint / RETIRED / record.id / record.holder.member


def id_in(target: str) -> str | None:
    parts = target.rsplit("/", 3)
    return parts[2] if len(parts) == 4 and parts[1] == RETIRED else None


def mountpoint_of(target: str, record: FileRecord) -> Path:
    inside = joined(RETIRED, record.id, record.name) if id_in(target) else record.path_link
    return Path(target).parents[inside.count("/")]


def stands_for(target: str, record: FileRecord) -> bool:
    if id_in(target):
        return id_in(target) == record.id
    return bool(record.path_link) and target.endswith(f"/{record.path_link}")


def link_of(ledger: Ledger, record: FileRecord) -> str | None:
    """Return the target of a file's link, if that is still where it was last seen."""
    with contextlib.suppress(OSError):
        target = os.readlink(f"{ledger.path_of(ledger.folders[record.at.folder])}/{record.name}")  # noqa: PTH115
        return target if stands_for(target, record) else None
    return None


def is_in_its_place(ledger: Ledger, record: FileRecord) -> bool:
    """Return whether a file, or else its link, is where it was last seen."""
    if record.standing is not Standing.KEPT:
        return link_of(ledger, record) is not None
    try:
        status = ledger.path_of(record).lstat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError:
        return True
    return record.stamp is not None and (status.st_size, status.st_mtime_ns) == record.stamp.of_content
