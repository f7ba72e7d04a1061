"""Brings archives along when their files move, so that a renamed run is not stored twice."""

import contextlib
import logging
import os
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from fqfs.custody.layout import joined, parent_of, publishing
from fqfs.custody.ledger import Ledger
from fqfs.custody.links import is_in_its_place
from fqfs.custody.locator import Locator
from fqfs.custody.records import FileRecord, FolderRecord, Standing
from fqfs.daemon.store.paths import Place
from fqfs.daemon.watch.sources import starts_with
from fqfs.errors import file_errors, printable
from fqfs.util.durable import sync_folder
from fqfs.util.stamps import Stamp

log = logging.getLogger(__name__)


def _move(place: Place, archive: str, name: str) -> bool:
    """Move an archive into a place's mirror, unless the name is taken there."""
    old, new = place.archive_dir / archive, place.archives / name
    place.make_mirror()
    with publishing(place.archive_dir), file_errors(old):
        if os.path.lexists(new) or not old.is_file():
            return False
        old.rename(new)
        sync_folder(new.parent)
        sync_folder(old.parent)
    log.info("%s: its files have moved, so it is now %s", printable(old), printable(new))
    return True


def _remove_empty_mirrors(ledger: Ledger, mirror: str) -> None:
    with contextlib.suppress(OSError):
        while mirror and not any(ledger.path_of(folder).is_dir() for folder in ledger.folders_at(mirror)):
            (ledger.archive_dir / mirror).rmdir()
            mirror = parent_of(mirror)


def _may_move(record: FileRecord, folder: FolderRecord) -> bool:
    """Links that name a place need it, and an archive that someone has put elsewhere stays there."""
    is_as_named = record.at == (folder.id, record.holder.member or record.name)
    return is_as_named and not record.has_path_link and parent_of(record.holder.archive) == record.mirror


def follow_files(
    ledger: Ledger, place: Place, folder: FolderRecord, present: dict[str, Stamp], archived: Collection[str]
) -> bool:
    """Fetch the archives of the files that the ledger has in this folder. Return whether any came."""
    strays, locator = defaultdict[str, list[FileRecord]](list), Locator(ledger)
    for record in ledger.files_in(folder):
        if record.mirror != place.mirror and (holder := locator.find(record)):
            ledger.update("found", record, holder=holder)
            strays[holder.archive].append(record)
    arrived = []
    for archive, records in strays.items():
        name, mates = Path(archive).name, ledger.files_held_by(archive)
        if parent_of(archive) == place.mirror or (
            all(_may_move(mate, folder) and mate.name not in archived for mate in mates)
            and _move(place, archive, name)
        ):
            arrived += [
                (record, record.holder._replace(archive=joined(place.mirror, name))) for record in records
            ]
    left = {record.mirror for record, _ in arrived}
    with ledger.writing():
        for record, holder in arrived:
            came_too = record.standing is Standing.GONE and present.get(record.name) == record.stamp
            standing = Standing.KEPT if came_too and record.stamp else record.standing
            ledger.update("moved", record, holder=holder, mirror=place.mirror, standing=standing)
    for mirror in left:
        _remove_empty_mirrors(ledger, mirror)
    return bool(arrived)


def fetch_by_content(ledger: Ledger, place: Place, sources: dict[str, Stamp], name: str) -> bool:
    """Fetch the archive of files that have left another folder, if these are they. Return whether it came.

    This is for a run that was moved to another disk, or copied and removed. It reads the files.
    """
    first, stamp = next(iter(sources.items()))
    for record in ledger.namesakes(first, stamp.size):
        archive = record.holder.archive
        if parent_of(archive) == place.mirror or record.holder.is_superseded:
            continue
        mates = ledger.files_held_by(archive)
        if (
            len(mates) == record.holder.members
            and record.holder.is_current(Locator(ledger).stamp(archive))
            and all(_has_come_here(ledger, mate, place, sources) for mate in mates)
            and _move(place, archive, name)
        ):
            _remove_empty_mirrors(ledger, parent_of(archive))
            return True
    return False


def _has_come_here(ledger: Ledger, record: FileRecord, place: Place, sources: dict[str, Stamp]) -> bool:
    name = record.holder.member
    if record.retired_at or name not in sources or sources[name].size != record.size:
        return False
    return not is_in_its_place(ledger, record) and starts_with(
        place.sources / name, record.size, record.digest
    )
