"""Records which files of a folder are archived, who may read them, and what became of those that left."""

import contextlib
import os
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from typing import Any

from fqfs.archive.format.metadata import Member
from fqfs.custody.bookkeeping.folders import is_in_place
from fqfs.custody.bookkeeping.records import Address, FileRecord, FolderRecord, Holder, Standing
from fqfs.custody.layout import joined, parent_of
from fqfs.custody.ledger import Ledger
from fqfs.custody.links import is_in_its_place
from fqfs.custody.locator import Locator, holds, is_exact
from fqfs.daemon.store.catalog import Catalog, Known
from fqfs.daemon.store.paths import Place
from fqfs.util.access import access_of
from fqfs.util.durable import sync_folder
from fqfs.util.stamps import Stamp, identify, stamp_of


class FileRegister:
    """One pass over a folder. `folder` gives its record, which is made only when a file needs it."""

    def __init__(
        self, ledger: Ledger, place: Place, folder: Callable[[], FolderRecord], present: Mapping[str, Stamp]
    ) -> None:
        self._ledger, self._place, self._folder, self._present = ledger, place, folder, present
        self._mirror, self._locator = place.mirror, Locator(ledger)
        self.current: dict[str, FileRecord] = {}  # of the files that are there, and archived as they are
        self.touched: set[str] = set()  # the archives whose access may have to follow

    def update(
        self, catalog: Catalog, archived: Mapping[str, Known], busy: Collection[str], may_link: bool
    ) -> None:
        ledger, by_name = self._ledger, defaultdict[str, list[FileRecord]](list)
        for record in ledger.files_in(self._folder()) if archived else []:
            by_name[record.name].append(record)
        for name, known in archived.items():
            if name not in busy:
                with contextlib.suppress(FileNotFoundError):
                    self._note_archived(name, known, by_name[name])
        for folder in ledger.folders_at(self._mirror):
            others = [
                record
                for record in ledger.files_in(folder)
                if self.current.get(record.name) is not record and record.name not in busy
            ]
            if others and (
                ledger.path_of(folder) == self._place.real_sources or not is_in_place(ledger, folder)
            ):
                is_here = is_in_place(ledger, folder)
                for record in others:
                    self._note_whereabouts(record, catalog)
                    if not record.is_side_file:
                        self._note_fate(record, is_here, may_link)
        for known in catalog.archives.values():
            for member in () if known.is_live else known.members:
                if member.name not in self._present and member.name not in busy:
                    self._note_orphan(known, member)

    def _holder(self, known: Known, name: str) -> Holder:
        return Holder(
            joined(self._mirror, known.name), name, known.stamp, len(known.members), known.reference
        )

    def _update(self, event: str, record: FileRecord, **fields: Any) -> None:
        holder = fields.get("holder")
        if holder and holder.archive == record.holder.archive and record.holder.is_current(holder.stamp):
            del fields["holder"]
        if self._ledger.update(event, record, **fields):
            self.touched.add(record.holder.archive)

    def _displaced(self, member: Member, holder: Holder) -> FileRecord | None:
        """Return the record of this content, if it has left its place and has no other archive."""
        for record in self._ledger.files_like(member):
            found = self._locator.find(record)
            if (not found or found.archive == holder.archive) and not is_in_its_place(self._ledger, record):
                return record
        return None

    def _note_archived(self, name: str, known: Known, namesakes: list[FileRecord]) -> None:
        member, stamp, holder = known.member(name), self._present[name], self._holder(known, name)
        record = next(
            (one for one in namesakes if (one.holder.member, one.digest) == (name, member.digest)), None
        )
        fields: dict[str, Any] = {"holder": holder, "mirror": self._mirror, "is_exact": is_exact(member)}
        if record and record.standing is Standing.KEPT and record.stamp == stamp:
            self._update("changed", record, **fields)
        else:
            path, at = self._place.sources / name, Address(self._folder().id, name)
            fields |= {"access": access_of(path), "identity": identify(path).key, "stamp": stamp}
            if stamp_of(path.lstat()) != stamp:
                return
            if record := record or self._displaced(member, holder):
                is_back = record.standing is not Standing.KEPT or record.identity != fields["identity"]
                fields |= {"at": at, "standing": Standing.KEPT} | (
                    {"returned_at": time.time()} if is_back else {}
                )
                self._update("returned" if is_back else "changed", record, **fields)
            else:
                record = self._ledger.add_file(
                    "archived", at, member.digest, size=member.source_size, standing=Standing.KEPT, **fields
                )
                self.touched.add(holder.archive)
        self.current[name] = record

    def _note_whereabouts(self, record: FileRecord, catalog: Catalog) -> None:
        folder, _, name = record.holder.archive.rpartition("/")
        known = catalog.archives.get(name) if folder == self._mirror else None
        if not (known and record.holder.is_current(known.stamp)) and (found := self._locator.find(record)):
            self._update("found", record, holder=found)

    def _note_fate(self, record: FileRecord, is_here: bool, may_link: bool) -> None:
        """Its name is free, or has another content, or one that is yet to be compared with the archive."""
        is_absent = not is_here or record.name not in self._present or record.name in self.current
        path = self._place.sources / record.name
        if record.standing is Standing.RETIRING and is_absent:
            if record.link and may_link and is_here and not os.path.lexists(path):
                path.symlink_to(record.link)
                sync_folder(path.parent)
            self._update("retired", record, standing=Standing.RETIRED)
        elif record.standing is Standing.KEPT and is_absent:
            self._update("gone", record, standing=Standing.GONE)
        elif record.standing is Standing.KEPT and self._present[record.name] != record.stamp:
            with contextlib.suppress(FileNotFoundError):
                if identify(path).key == record.identity:
                    self._update("changed", record, access=access_of(path))

    def _note_orphan(self, known: Known, member: Member) -> None:
        """An archive may be older than the ledger, or have been put here by hand."""
        ledger, holder = self._ledger, self._holder(known, member.name)
        alike = ledger.files_like(member)
        if any(record.holder.archive == holder.archive for record in alike):
            return
        for record in alike:
            found = self._locator.find(record)
            if found.archive == holder.archive if found else holds(member, record):
                self._update("found", record, holder=holder)
                return
            if found and record.mirror == self._mirror and parent_of(found.archive) == self._mirror:
                return  # one archive is about to take the place of the other
        for record in ledger.forgotten_like(member):  # its archive is back, so its links must work again
            if holds(member, record):
                standing = Standing.RETIRED if record.retired_at else Standing.GONE
                self._update("found", record, holder=holder, standing=standing)
                return
        at = Address(self._folder().id, member.name)
        fields: dict[str, Any] = {
            "size": member.source_size,
            "holder": holder,
            "mirror": self._mirror,
            "is_exact": is_exact(member),
        }
        ledger.add_file("found", at, member.digest, standing=Standing.GONE, **fields)
