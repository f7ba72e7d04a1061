"""The ledger in memory: what its lines add up to, and the way to add more."""

import contextlib
import itertools
import os
import secrets
import threading
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import xxhash

from fqfs.archive.format.metadata import Member
from fqfs.custody import journal
from fqfs.custody.journal import Journal, Line, ReplacedError
from fqfs.custody.layout import LEDGER, keeper, locked
from fqfs.custody.records import Address, FileRecord, FolderRecord, Holder, Standing, fields_in, written
from fqfs.errors import FileError, file_errors
from fqfs.util.durable import new_file
from fqfs.util.stamps import Stamp

_DEEPEST = 2048  # folders above a file: half of the longest path


class AbsentError(FileError):
    """A disk or a share is not there, or is not the one that was."""


class Finding(NamedTuple):
    """What a proof or a verification found in an archive or a reference."""

    time: float
    stamp: Stamp
    damage: str = ""
    digest: str = ""  # of the whole file
    proved_by: str = ""  # the version of fqfs that compared it with its sources


def _id_for(taken: Collection[str], *facts: object) -> str:
    """Two writers who see the same thing give it the same id."""
    ids = (xxhash.xxh3_64_hexdigest(ascii((number, *facts)).encode()) for number in itertools.count())
    return next(found for found in ids if found not in taken)


class Ledger:
    """A ledger that is not `writable` keeps new lines in memory only. Threads share it under `lock`."""

    def __init__(self, archive_dir: Path, *, writable: bool) -> None:
        self.archive_dir, self.writable, self.lock = archive_dir, writable, threading.RLock()
        self.id = ""  # of the archive folder
        self.revision = 0  # counts lines
        self.shape = 0  # counts those about folders
        self._batch: contextlib.ExitStack | None = None
        self._descriptor, self._time = -1, ""
        self._clear()

    def _clear(self) -> None:
        self.journal = Journal(self.archive_dir)
        self.files: dict[str, FileRecord] = {}
        self.folders: dict[str, FolderRecord] = {}
        self.shares: dict[str, str] = {}  # the identity of each watched folder, by its path
        self.accepted: set[str] = set()  # the identities that an administrator vouched for
        self.watches: list[dict[str, Any]] = []  # the settings that the daemon last ran with
        self.findings: dict[str, Finding] = {}  # the latest, by path within the archive folder
        self.damaged: dict[tuple[int, int], Finding] = {}  # by size and mtime, which a move keeps
        self.audit_bytes = 0  # of the audit log that are taken in
        self._in_folder = defaultdict[str, dict[str, FileRecord]](dict)
        self._in_archive = defaultdict[str, dict[str, FileRecord]](dict)
        self._namesakes = defaultdict[tuple[str, int], list[FileRecord]](list)
        self._path_linked = defaultdict[str, dict[str, FileRecord]](dict)
        self._by_identity = defaultdict[str, list[FolderRecord]](list)
        self._by_mirror = defaultdict[str, list[FolderRecord]](list)
        self._paths: dict[str, Path] = {}
        self.shape += 1

    @property
    def exists(self) -> bool:
        return os.path.lexists(self.archive_dir / LEDGER)

    def create(self) -> None:
        """Start the file, which makes the folder an archive folder with an identity."""
        first = {"time": journal.now(), "event": "begun", "id": secrets.token_hex(16)}
        with locked(self.archive_dir, "ledger"):
            if not self.exists:
                with new_file(self.journal.path, overwrite=False, private=True) as file:
                    file.write(journal.encoded(first))
                    with contextlib.suppress(OSError):
                        os.fchmod(file.fileno(), 0o640)
                        if owner := keeper(self.archive_dir):
                            os.fchown(file.fileno(), owner, self.archive_dir.stat().st_gid)
        self.refresh()

    def refresh(self) -> None:
        """Take in what others have appended. Raise if the archive folder is no longer the same one."""
        with self.lock:
            if not self.exists:
                if self.id or self.writable:
                    raise AbsentError(
                        "its ledger is not there. Mount the archive disk; the work then resumes.",
                        self.archive_dir,
                    )
                return
            if self.journal.has_changed():
                try:
                    self._read()
                except ReplacedError:
                    self._clear()
                    self._read()

    def _read(self) -> None:
        for line in self.journal.new_lines():
            if line["event"] == "begun" and self.id not in ("", line.get("id")):
                self._clear()
                raise AbsentError(
                    "it is another archive folder than before. Mount the right disk, or start fqfs again.",
                    self.archive_dir,
                )
            with contextlib.suppress(KeyError, TypeError, ValueError, IndexError):  # it builds on a lost line
                self._apply(line)

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Sync the lines of this block together, at its end. Nothing is locked before the first."""
        with self.lock:
            if self._batch:
                yield
                return
            try:
                with contextlib.ExitStack() as self._batch:
                    yield
            finally:
                self._batch, self._descriptor = None, -1

    def _start_batch(self, batch: contextlib.ExitStack) -> None:
        self.refresh()  # before the lock's file is made, which must not be on an empty mount point
        batch.enter_context(locked(self.archive_dir, "ledger"))
        self.refresh()
        self._descriptor = batch.enter_context(self.journal.opened(os.O_WRONLY | os.O_APPEND))
        batch.callback(self._sync)
        self._time = journal.now()
        if self.journal.is_torn:
            self.journal.append(self._descriptor, {"time": self._time, "event": journal.TORN})

    def _sync(self) -> None:
        with file_errors(self.journal.path):
            os.fsync(self._descriptor)

    def add(self, event: str, **fields: Any) -> None:
        with self.writing():
            assert self._batch
            if self.writable and self._descriptor < 0:
                self._start_batch(self._batch)
            line = {"time": self._time or journal.now(), "event": event, **written(fields)}
            if self.writable:
                self.journal.append(self._descriptor, line)
            self._apply(line)

    def add_folder(self, at: Address, **fields: Any) -> FolderRecord:
        new = _id_for(self.folders, *at)
        self.add("folder", folder=new, path=str(self._path_at(at)), at=at, **fields)
        return self.folders[new]

    def add_file(self, event: str, at: Address, digest: str, id: str = "", **fields: Any) -> FileRecord:
        path = self._path_at(at)
        new = id or _id_for(self.files, str(path), digest)
        self.add(event, file=new, path=str(path), at=at, digest=digest, **fields)
        return self.files[new]

    def update(self, event: str, record: FileRecord | FolderRecord, **fields: Any) -> bool:
        """Record those of the fields that differ, and return whether any did."""
        changes = {key: value for key, value in fields.items() if getattr(record, key) != value}
        if changes:
            path = self._path_at(changes.get("at", record.at))
            kind = "file" if isinstance(record, FileRecord) else "folder"
            self.add(event, **{kind: record.id}, path=str(path), **changes)
        return bool(changes)

    def _apply(self, line: Line) -> None:
        self.revision += 1
        if "file" in line:
            self._apply_to_file(line["file"], fields_in(line))
        elif "folder" in line:
            self._apply_to_folder(line["folder"], fields_in(line))
        elif "stored" in line:
            self._apply_finding(line)
        elif line["event"] == "begun":
            self.id = line["id"]
        elif line["event"] == "settings":
            self.watches = line["watch"]
        elif line["event"] == "share":
            self.shares[line["path"]] = line["identity"]
        elif line["event"] == "accepted":
            self.accepted.update(line["identities"])
            self.journal.damaged = self.audit_bytes = 0
        elif line["event"] == "imported":
            self.audit_bytes = line["audit_bytes"]

    def _apply_to_file(self, key: str, fields: dict[str, Any]) -> None:
        if "at" in fields and fields["at"].folder not in self.folders:
            return
        if record := self.files.get(key):
            del self._in_folder[record.at.folder][key], self._in_archive[record.holder.archive][key]
            if fields.get("at", record.at) != record.at:
                record.former += (record.at,)
            self._carry_finding(record.holder, fields.get("holder", record.holder))
            for name, value in fields.items():
                setattr(record, name, value)
        else:
            record = self.files[key] = FileRecord(key, **fields)
            self._namesakes[record.holder.member, record.size].append(record)
        self._in_folder[record.at.folder][key] = self._in_archive[record.holder.archive][key] = record
        if record.has_path_link:
            self._path_linked[record.holder.member][key] = record

    def _carry_finding(self, old: Holder, new: Holder) -> None:
        """What was found in an archive stays true when the archive is moved."""
        finding = self.findings.get(old.archive)
        if finding and old.archive != new.archive and finding.stamp.of_content == new.stamp.of_content:
            self.findings[new.archive] = self.findings.pop(old.archive)

    def _apply_to_folder(self, key: str, fields: dict[str, Any]) -> None:
        if "at" in fields and fields["at"].folder and fields["at"].folder not in self.folders:
            return
        if record := self.folders.get(key):
            self._by_identity[record.identity].remove(record)
            if record.mirror is not None:
                self._by_mirror[record.mirror].remove(record)
            if fields.get("at", record.at) != record.at:
                record.former.append(record.at)
                self._paths.clear()
            for name, value in fields.items():
                setattr(record, name, value)
        else:
            record = self.folders[key] = FolderRecord(key, **fields)
        self._by_identity[record.identity].append(record)
        if record.mirror is not None:
            self._by_mirror[record.mirror].append(record)
        self.shape += 1

    def _apply_finding(self, line: Line) -> None:
        stamp, damage, digest = Stamp(*line["stamp"]), line.get("damage", ""), line.get("digest", "")
        earlier = self.findings.get(line["stored"])
        proved_by = line.get("version", "")
        if earlier and not (damage or digest) and earlier.stamp.of_content == stamp.of_content:
            digest, proved_by = earlier.digest, earlier.proved_by
        finding = Finding(journal.seconds_of(line["time"]), stamp, damage, digest, proved_by)
        self.findings[line["stored"]] = finding
        if damage:
            self.damaged[stamp.of_content] = finding
        else:
            self.damaged.pop(stamp.of_content, None)

    def chain(self, folder: FolderRecord) -> list[FolderRecord]:
        """Return a folder, then each above it."""
        found = [folder]
        while found[-1].at.folder and len(found) < _DEEPEST:
            found.append(self.folders[found[-1].at.folder])
        return found

    def path_of(self, record: FileRecord | FolderRecord) -> Path:
        """Return where a file or folder is, or was last."""
        if isinstance(record, FileRecord):
            return self._path_at(record.at)
        if record.id not in self._paths:
            self._paths[record.id] = Path("/", *(above.at.name for above in reversed(self.chain(record))))
        return self._paths[record.id]

    def _path_at(self, at: Address) -> Path:
        return self.path_of(self.folders[at.folder]) / at.name if at.folder else Path("/")

    def files_in(self, folder: FolderRecord) -> list[FileRecord]:
        return _remembered(self._in_folder.get(folder.id, {}).values())

    def files_held_by(self, archive: str) -> list[FileRecord]:
        return _remembered(self._in_archive.get(archive, {}).values())

    def namesakes(self, member: str, size: int) -> list[FileRecord]:
        """Return the files of this name and size, in any folder."""
        return _remembered(self._namesakes.get((member, size), []))

    def files_like(self, member: Member) -> list[FileRecord]:
        """Return the files that have a member's name and content, in any folder."""
        return [one for one in self.namesakes(member.name, member.source_size) if one.digest == member.digest]

    def path_linked(self, name: str) -> list[FileRecord]:
        """Return the files of this name whose links were made to a place in the mount."""
        return _remembered(self._path_linked.get(name, {}).values())

    def all_files(self) -> list[FileRecord]:
        return _remembered(self.files.values())

    def folders_known_as(self, identity: str) -> list[FolderRecord]:
        return list(self._by_identity.get(identity, []))

    def folders_at(self, mirror: str) -> list[FolderRecord]:
        """Return the folders whose archives go to this one. The last is the one that was seen last."""
        return list(self._by_mirror.get(mirror, []))


def _remembered(records: Collection[FileRecord]) -> list[FileRecord]:
    return [record for record in records if record.standing is not Standing.FORGOTTEN]


_shared: dict[Path, Ledger] = {}


def share(ledger: Ledger) -> None:
    _shared.clear()
    _shared[ledger.archive_dir] = ledger


def shared_ledger(archive_dir: Path) -> Ledger:
    """Return an archive folder's ledger, up to date. A process reads it once, for all of its jobs."""
    ledger = _shared.get(archive_dir) or Ledger(archive_dir, writable=True)
    ledger.refresh()
    share(ledger)
    return ledger
