"""Brings archives along when their files move, so that a renamed run is not stored twice."""

import contextlib
import logging
import os
from collections import defaultdict
from pathlib import Path

from fqfs.custody.bookkeeping.records import FileRecord, FolderRecord, Standing
from fqfs.custody.layout import joined, parent_of
from fqfs.custody.ledger import Ledger
from fqfs.custody.links import is_in_its_place
from fqfs.custody.locator import Locator
from fqfs.custody.locks import publishing
from fqfs.daemon.store.catalog import Catalog
from fqfs.daemon.store.paths import Place
from fqfs.daemon.store.superseded import keep_superseded, name_before
from fqfs.daemon.watch.sources import require_unchanged, starts_with
from fqfs.errors import file_errors, printable
from fqfs.util.durable import sync_folder
from fqfs.util.stamps import Stamp

log = logging.getLogger(__name__)


def _move(place: Place, archive: str, name: str) -> bool:
    """Move an archive into a place's mirror, unless the name is taken there, or that is another disk."""
    old, new = place.archive_dir / archive, place.archives / name
    place.make_mirror()
    with publishing(place.archive_dir), file_errors(old):
        if os.path.lexists(new) or not old.is_file() or old.stat().st_dev != new.parent.stat().st_dev:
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
    is_in_its_mirror = parent_of(record.holder.archive) == record.mirror and not record.path_link
    is_as_named = record.at == (folder.id, record.holder.member or record.name)
    return is_as_named and (is_in_its_mirror or record.holder.is_superseded)


def _make_way(
    ledger: Ledger, place: Place, folder: FolderRecord, catalog: Catalog, name: str, members: list[str]
) -> bool:
    """Set apart the archives of a folder that has left, where they have the names that are wanted.

    Two folders may have swapped their names. The other one then fetches its archives from there.
    """
    holders = [known for member in members for known in catalog.finished.get(member, [])]
    in_the_way = {known.name: known for known in (*holders, catalog.archives.get(name)) if known}
    theirs = {other: ledger.files_held_by(joined(place.mirror, other)) for other in in_the_way}
    if not all(theirs.values()) or any(
        record.at.folder == folder.id or record.path_link for records in theirs.values() for record in records
    ):
        return False
    for known in in_the_way.values():
        with publishing(place.archive_dir), file_errors(place.archives / known.name):
            require_unchanged(place.archives / known.name, known.stamp)
            kept = str(keep_superseded(place, known).relative_to(place.archive_dir))
            (place.archives / known.name).unlink()
        with ledger.writing():
            for record in theirs[known.name]:
                ledger.update("found", record, holder=record.holder._replace(archive=kept))
    if in_the_way:
        catalog.refresh()
    return True


def follow_files(
    ledger: Ledger, place: Place, folder: FolderRecord, present: dict[str, Stamp], catalog: Catalog
) -> bool:
    """Fetch the archives of the files that the ledger has in this folder. Return whether any came."""
    strays, locator = defaultdict[str, list[FileRecord]](list), Locator(ledger)
    with ledger.writing():
        for record in ledger.files_in(folder):
            if record.mirror != place.mirror and (holder := locator.find(record)):
                ledger.update("found", record, holder=holder)
                strays[holder.archive].append(record)
    arrived, taken = list[tuple[FileRecord, str]](), set[str]()
    for archive, records in sorted(strays.items(), key=lambda stray: stray[1][0].holder.is_superseded):
        is_superseded = records[0].holder.is_superseded
        name = name_before(archive) if is_superseded else Path(archive).name
        members = [member.name for member in locator.members_of(archive)]
        if parent_of(archive) == place.mirror or (
            all(_may_move(mate, folder) for mate in ledger.files_held_by(archive))
            and taken.isdisjoint(members)
            and _make_way(ledger, place, folder, catalog, name, members)
            and _move(place, archive, name)
        ):
            taken.update(members)
            arrived += [(record, joined(place.mirror, name)) for record in records]
        elif is_superseded:  # it really is: this folder has newer files of those names
            arrived += [(record, archive) for record in records]
    left = {record.mirror for record, _ in arrived}
    with ledger.writing():
        for record, archive in arrived:
            came_too = record.standing is Standing.GONE and present.get(record.name) == record.stamp
            standing = Standing.KEPT if came_too and record.stamp else record.standing
            holder = record.holder._replace(archive=archive)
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
