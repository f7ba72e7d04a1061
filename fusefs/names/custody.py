"""What the ledger adds to the mount of a daemon's folder: each file's own access, and the retired files.

A link leads to `.retired/ID/NAME`, which is a symlink to `.in/.in/NAME`. There is one `.in` for each folder
above the original that does not let everyone through, with that folder's access. So it is the kernel that
decides who may pass, just as it did for the original.
"""

import contextlib
import errno
import os
import stat
from dataclasses import replace

from fqfs.custody.bookkeeping.records import FileRecord, Standing
from fqfs.custody.gates import Gates, gates_of, narrowed
from fqfs.custody.layout import RETIRED, joined
from fqfs.custody.locator import holds
from fqfs.custody.remote import locator_of
from fqfs.errors import Error
from fqfs.fastq.input.compression import Compression
from fqfs.fusefs.log import complain
from fqfs.fusefs.names.nodes import Node, Presentation, Version, member_node, signature
from fqfs.fusefs.names.source import SourceTree, os_error
from fqfs.util.access import READ, SEARCH, Access, access_from

_INNER = ".in"
_OPEN_TO_ALL = access_from(0, 0, 0o111)
_NO_VERSION = Version(0, 0)
_MOST_KEPT = 1024  # members that were found lately


def _with_access(node: Node, access: Access) -> Node:
    mode = stat.S_IFMT(node.mode) | access.mode
    acl = access.acl() if access.has_acl else b""
    return replace(node, mode=mode, uid=access.uid, gid=access.gid, acl=acl, packed=b"", shown=None)


def _folder(access: Access) -> Node:
    return _with_access(
        Node("", Presentation.PASSED, _NO_VERSION, stat.S_IFDIR, 0, 0, 0, 0), access.only(SEARCH)
    )


class Custody:
    """Any thread may call it. Paths are the mount's."""

    def __init__(self, source: SourceTree) -> None:
        self._source, self._ledger = source, source.ledger
        self._gates = Gates(self._ledger, source.mountpoint, is_mount=True)
        self._members: dict[str, tuple[tuple[int, ...], Node]] = {}  # by id, with their archives' signatures

    def refresh(self) -> None:
        """Without its ledger the mount still shows the archives, under their own access."""
        source = self._source
        if (ledger := source.ledger) is not self._ledger:
            self._gates, self._members = Gates(ledger, source.mountpoint, is_mount=True), {}
            self._ledger = ledger
        if source.only:
            return
        known, failure = ledger.id, None
        try:
            ledger.refresh()
        except Error as error:
            failure = error
        if failure or ledger.id != known:  # it is read by its path, so may be the first sign of another disk
            source.keep_up()
        if source.ledger is not ledger:
            self.refresh()
        elif failure and not isinstance(failure.__cause__, PermissionError):
            complain(str(failure))

    def covers(self, path: str) -> bool:
        return bool(self._ledger.id) and f"{path}/".startswith(f"/{RETIRED}/")

    def shown(self, path: str, node: Node) -> Node:
        """Return a node with the access of the file or folder that it stands for."""
        ledger = self._ledger
        if not ledger.id:
            return node
        if node.shown and node.shown[0] == ledger.revision and path.count("/") > 1:
            return node.shown[1] or node
        with ledger.lock:
            access = self._access(path, node)
            shown = _with_access(node, access) if access else None
            node.shown = ledger.revision, shown
        return shown or node

    def _access(self, path: str, node: Node) -> Access | None:
        if self.covers(path):
            if not node.member_name:
                return None
            record = self._ledger.files.get(path.split("/")[2])
            return ((record and record.access) or self._as_archived(path, node)).only(READ)
        if stat.S_ISDIR(node.mode):
            access = self._gates.of_folder(path[1:])
            if not path and not access:  # what lies in it is guarded instead
                return self._own(path, node).with_rights_for_all(SEARCH)
        else:
            access = self._of_file(path, node)
        if not access and path.count("/") == 1 and not stat.S_ISLNK(node.mode):
            return self._as_archived(path, node)
        return access

    def _as_archived(self, path: str, node: Node) -> Access:
        """Return the access of what the ledger has none for: that which it has within SOURCE."""
        top = self._source.top_access()
        return narrowed(self._own(path, node), [] if top.lets_all(SEARCH) else [top])

    def _own(self, path: str, node: Node) -> Access:
        acl = self._source.acl_of(
            path.rpartition("/")[0] if node.home is None else node.home, node.file or "."
        )
        return access_from(node.uid, node.gid, node.mode, acl)

    def _of_file(self, path: str, node: Node) -> Access | None:
        archive = joined(path.rpartition("/")[0][1:], node.file)
        if node.member_name:
            namesakes = self._ledger.namesakes(node.member_name, node.source_size)
            records = [one for one in namesakes if (one.holder.archive, one.digest) == (archive, node.digest)]
        else:
            records = [one for one in self._ledger.files_held_by(archive) if one.is_side_file]
        if not records:
            return None
        record = next((record for record in records if record.standing is Standing.KEPT), records[-1])
        return self._gates.of_file(record, record.access or self._as_archived(path, node)).only(READ)

    def find(self, path: str) -> Node:
        """Return a node of a path that it `covers`."""
        _, _, *parts = path.split("/")
        if not parts:
            return _folder(_OPEN_TO_ALL)
        with self._ledger.lock:
            record, gates = self._record(parts[0])
        *folders, name = parts[1:] or [_INNER]
        if any(folder != _INNER for folder in folders):
            raise os_error(errno.ENOENT)
        if name == _INNER:  # the first stands for the topmost gate
            return _folder(
                gates[len(folders)] if len(parts) > 1 and len(folders) < len(gates) else _OPEN_TO_ALL
            )
        if name != record.holder.member or 0 < len(folders) < len(gates):
            raise os_error(errno.ENOENT)
        if folders:
            return self._member(record)
        size = len(os.fsencode(self.link_target(path)))
        return Node("", Presentation.PASSED, _NO_VERSION, stat.S_IFLNK | 0o777, 0, 0, size, 0)

    def link_target(self, path: str) -> str:
        with self._ledger.lock:
            record, gates = self._record(path.split("/")[2])
        return f"{_INNER}/" * max(len(gates), 1) + record.holder.member

    def _record(self, key: str) -> tuple[FileRecord, list[Access]]:
        ledger = self._ledger
        if (
            not (record := ledger.files.get(key))
            or record.standing is Standing.FORGOTTEN
            or record.is_side_file
        ):
            raise os_error(errno.ENOENT)
        gates = reversed(gates_of(ledger, ledger.folders[record.at.folder]))
        return record, list(dict.fromkeys(gate.access.only(SEARCH) for gate in gates))

    def _member(self, record: FileRecord) -> Node:
        known, node = self._members.get(record.id, ((), None))
        if node and node.home is not None:
            with contextlib.suppress(OSError), self._source.folder(node.home) as folder:
                if signature(folder.status_of(node.file)) == known:
                    return node
        for _ in range(2):  # the daemon may be putting another archive in its place
            with self._ledger.lock:
                holder = locator_of(self._ledger).find(record, everywhere=True)
            with contextlib.suppress(FileNotFoundError):
                if holder and (found := self._open(record, holder.archive)):
                    self._members = dict([*self._members.items()][-_MOST_KEPT:]) | {record.id: found}
                    return found[1]
            self.refresh()
        message = "its archive is missing or damaged, so its link gives no data. Run fqfs check."
        raise Error(message, self._ledger.path_of(record))

    def _open(self, record: FileRecord, archive: str) -> tuple[tuple[int, ...], Node] | None:
        home, _, name = f"/{archive}".rpartition("/")
        with self._source.folder(home) as folder, contextlib.closing(folder.open(name)) as file:
            status, reader = file.status(), file.archive()
        number = reader.contents.roster.numbers.get(record.holder.member)
        if number is None or not holds(member := reader.members[number], record):
            return None
        form = Presentation.TEXT if member.wrapping is Compression.PLAIN else Presentation.BGZF
        form = Presentation.ORIGINAL if member.recipe else form
        return signature(status), replace(member_node(name, status, number, member, form, True), home=home)
